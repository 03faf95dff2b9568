package call

import (
	"cmp"
	"slices"
	"strings"

	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/mbcp"
	"example.org/mcptt/internal/mcptt"
	"example.org/mcptt/internal/mcptt/sdp"
	"example.org/mcptt/internal/session"
	"example.org/mcptt/internal/user"
)

// This file has a client's call: its checks, its INVITE, and its course on a pre-established session.

const resourcePriority = "Resource-Priority"

var controllingSilent = because(TimedOut, 480, "the controlling function did not answer in time")

func (r *CallRequest) summary() Summary {
	return Summary{CallID: r.CallID, Direction: Originating, Type: r.Type, Peer: r.Targets[0], Since: r.Arrived, Highest: r.Priority}
}

// outgoing is a client's call that has been checked.
type outgoing struct {
	*Call
	to        Address
	content   mcptt.Content
	functions []string // that may take it; none for a rejoin
}

// checkCall judges a client's wish to call, and finds where the INVITE goes and what it holds.
func (st *step) checkCall(r *CallRequest, request Request, publicID string) (outgoing, *mcptt.Refusal) {
	out := outgoing{to: Address{From: publicID}, Call: &Call{
		Summary: r.summary(), Controlling: leg.Leg{ID: r.Controlling}, Phase: Inviting, Request: request, Deadline: st.Now.Add(st.Setup),
		Grounds: Grounds{Priority: r.Priority, RaisedByUser: r.Priority.Raised(), ForcesAnswer: r.ForcesAnswer},
	}}
	out.Caller = st.ID
	named, caller := r.Written[0], st.User.User
	if recent, ok := st.rejoins(r); ok {
		out.to.URI, out.Peer, named = recent.Identity, recent.Group, recent.Group
		// A user who may only hear a group, such as a temporary one, may come back to its call.
		if recent.Inviter != "" && !st.MayUse(recent.Group) && st.MayHear(recent.invitation(), st.Controlling) {
			out.Inviter, out.AssociatedGroup, caller = recent.Inviter, recent.AssociatedGroup, caller.WithGroup(recent.Group)
		}
	} else if r.ToIdentity {
		return out, errNoIdentity
	} else {
		out.functions = st.Controlling.All(r.Targets[0])
		out.to.URI = st.healthiest(out.functions, r.Priority.Raised())
	}
	if refusal := cmp.Or(st.checkOwner(publicID), caller.CheckOutgoingCall(r.Type, out.Peer, len(r.Targets), r.ForcesAnswer)); refusal != nil {
		return out, refusal
	}
	if out.to.URI == "" {
		return out, user.ErrNoControlling
	}

	content := r.Content.OrInfo(mcptt.Info{SessionType: string(mcptt.Prearranged)})
	if r.Type.BetweenUsers() {
		content, named = content.WithRecipients(r.Written...), ""
		content.Headers = slices.Concat(content.Headers, r.AnswerModes)
	} else {
		content = content.WithRecipients()
	}
	// The caller's MCPTT ID is ours to state, whatever the client wrote.
	out.content = st.prioritised(content.WithIdentities(named, st.ID), r.Priority)
	out.ClientID = content.Params().ClientID
	out.ResourcePriority = out.content.Header(resourcePriority)
	return out, st.CheckInfo(out.content.Params(), out.Peer)
}

// checkAnswer judges what the controlling function has made of a client's call, which
// need not be what the client named. It notes a group that is in an emergency already.
func (st *step) checkAnswer(c *Call, info mcptt.Info) *mcptt.Refusal {
	if info.Priority().Raised() {
		c.changePriority(info, false)
	}
	switch answered := info.CallType(); {
	case info.SessionType == "" || answered == mcptt.OtherType || answered.BetweenUsers() == c.Type.BetweenUsers():
		return nil
	case answered.BetweenUsers():
		return st.CheckOutgoingCall(mcptt.Private, c.Peer, 1, false)
	default:
		c.Type = answered
		return st.CheckOutgoingCall(answered, c.Peer, 1, false)
	}
}

// prioritised settles the Resource-Priority (RFC 8101) of a client's request: none for a user
// who may raise no emergency, and otherwise the client's own or else the configured one.
func (st *step) prioritised(c mcptt.Content, p mcptt.Priority) mcptt.Content {
	switch {
	case !st.MayRaiseEmergency():
		return c.Without(resourcePriority)
	case c.Header(resourcePriority) == "":
		return c.With(resourcePriority, st.ResourcePriority.For(p))
	default:
		return c
	}
}

func (out outgoing) invite() SendInvite {
	return SendInvite{Leg: out.Controlling.ID, CallID: out.CallID, To: out.to, Offer: out.Controlling.Local, Content: out.content}
}

// apply is TS 24.379 10.1.1.3.1.2 and TS 24.380 9.3.2.3.2.
func (ev Refer) apply(st *step) {
	s := st.session(ev.Session)
	if s == nil {
		st.refuseCall(ev.Session, ev.Request, ev.summary(), ending{result: Unreachable, refusal: *user.ErrNoSession})
		return
	}
	s.dropForgottenCall(st, &ev)
	switch out, refusal := st.checkCall(&ev.CallRequest, ev.Request, s.PublicID); {
	case refusal != nil:
		st.refuseCall(s.ID, ev.Request, out.Summary, denied(refusal))
	case ev.Offer != nil && len(ev.Offer.Audio.Crypto) > 0:
		st.refuseCall(s.ID, ev.Request, out.Summary, because(NoMedia, 488, errSessionKey.Error()))
	default:
		s.referred(st, ev, out)
	}
}

// referred finds room on the session for a call that is allowed.
func (s *PreEstablished) referred(st *step, ev Refer, out outgoing) {
	stalled := st.stalledAt(s.Call)
	if s.makeRoom(st, out.Call) {
		ev.stalled = stalled
		st.awaitSession(s.ID, ev) // at least until this step has freed the old call's ports
		return
	}
	switch {
	case s.idle():
		out.passOver(st, ev.stalled)
		s.originate(st, out, ev.Offer)
	case st.soonIdle(s):
		st.awaitSession(s.ID, ev)
	case st.needsCheck(s, ev.checked):
		ev.checked = s.Call.Controlling.ID
		st.awaitCheck(s, ev)
	case s.in(Active) && s.repeats(st, out.Call) && !st.seemsDead(s.Call):
		s.confirmAgain(st, out)
	default:
		st.refuseCall(s.ID, ev.Request, out.Summary, inUse)
	}
}

func (s *PreEstablished) originate(st *step, out outgoing, referred *sdp.Description) {
	ports, refusal := st.reserve(PortRequest{Leg: out.Controlling.ID, Peer: out.to.URI, Urgent: st.rank(out.Call).Raised()})
	if refusal != nil {
		st.refuseCall(s.ID, out.Request, out.Summary, noMedia(refusal))
		return
	}
	out.Controlling.Offer(s.forCall(referred), ports)
	if out.Priority.Raised() {
		out.Unconfirmed = new(mcptt.Content{}.With(resourcePriority, out.content.Header(resourcePriority)))
	}
	s.Call = out.Call
	st.writeAhead()
	s.advance(st, session.Refer, ending{})
	st.do(Reply{To: out.Request, Status: 200})
	st.inviteControlling(out)
}

// inviteFailed is TS 24.380 9.3.2.4.11.
func (s *PreEstablished) inviteFailed(st *step, ev Response) {
	why := ev.controllingRefused()
	if why.result == Busy {
		s.Call.Reason = new(mbcp.CauseBusy)
	}
	s.advance(st, session.InviteFailed, why)
}

// controllingRefused is how a failure of our INVITE ends a client's call.
func (ev *Response) controllingRefused() ending {
	why := because(Rejected, 0, ev.describe("the controlling function"))
	switch {
	case ev.Status == 486 || ev.Status == 600:
		why.result = Busy
	case ev.Status == 408:
		why.result = TimedOut
	case ev.Fault != "":
		why.result = Unreachable
	}
	why.peerStatus = ev.peerStatus()
	return why
}

// inviteAnswered is TS 24.380 9.3.2.4.10.
func (s *PreEstablished) inviteAnswered(st *step, ev Response) {
	c, info := s.Call, ev.Content.Params()
	c.enter(Active)
	c.Connect = s.connect(mcptt.CallType(info.SessionType), ev.Contact)
	c.Connect.AnswerState = ev.AnswerState
	c.Connect.Warning = strings.ToValidUTF8(ev.Warning.Text[:min(len(ev.Warning.Text), mbcp.MaxText)], "")
	if len(info.CalledParty) <= mbcp.MaxText && !st.Release13Fields {
		c.Connect.InvitedUser = info.CalledParty
	}
	s.advance(st, session.InviteOK, ending{})
	s.startMedia(st)
	st.reportAnswer(&s.Client)
	if ev.Warning.Code != mcptt.InfoPending { // else an INFO will say what became of the priority
		st.confirmPriority(&s.Client, mcptt.Content{})
	}
}

// confirmPriority tells the caller of a priority call, by re-INVITE (TS 24.379 10.1.1.3.1.2).
func (st *step) confirmPriority(cl *Client, indications mcptt.Content) {
	if c := cl.Call; c.Unconfirmed != nil {
		indications.Headers, c.Unconfirmed = c.Unconfirmed.Headers, nil
		st.offer(&cl.Leg, leg.Offer{Purpose: leg.ConfirmPriority, Content: indications})
	}
}
