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

// PreEstablished is a session that a client keeps open, and that carries one call
// after another (TS 24.379 8). Its machine is that of TS 24.380 9.3.2.
type PreEstablished struct {
	Client
	Machine session.Session
	// OwnModes are the client's. A call may narrow those of the leg, until it ends.
	OwnModes sdp.ModeSet
	// Previous is the session identity of the last call.
	Previous string
	// Unsure says that the session was restored, and has begun no call since.
	Unsure bool

	ownPacketTime *sdp.PacketTime // nil unless a call has changed that of the leg
	// missed is the last call's Disconnect, if none was acknowledged.
	missed *mbcp.Disconnect
}

var (
	inUse          = because(Busy, 486, "the pre-established session is in use")
	errNotAnInvite = mcptt.Refuse(403, "only a controlling function may invite a user to a group call")
)

// apply starts a pre-established session (TS 24.379 8.2.2).
func (ev SessionInvite) apply(st *step) {
	s := &PreEstablished{Client: st.newClient(ev)}
	if st.checkInviter(ev) == nil && st.awaitsRivals(ev) {
		return
	}
	offer, refusal := st.checkSession(s, ev)
	refusal = cmp.Or(refusal, st.checkKey(ev.PublicID, ev.Instance))
	if refusal == nil && st.awaitsPreconditions(ev, PortRequest{Leg: s.ID, Client: true, Remote: offer}) {
		return
	}
	var ports leg.Ports
	if refusal == nil {
		ports, refusal = st.reserve(PortRequest{Leg: s.ID, Client: true, Remote: offer})
	}
	if refusal != nil {
		st.refuse(ev.Request, refusal)
		return
	}
	if rivals := st.rivals(ev); len(rivals) > 0 {
		dispensable(rivals).release(st, "the user has too many sessions")
	}
	if offer == nil {
		s.OfferInResponse(leg.DefaultOffer(), ports)
	} else {
		s.AnswerAlone(*offer, ports)
	}
	s.OwnModes = s.Modes()
	st.Clients = append(st.Clients, s)
	s.advance(st, session.Started, ending{})
	st.answerWhenStored(s, ev)
}

// accept sends the session's 200.
func (s *PreEstablished) accept(st *step, ev SessionInvite) {
	st.do(Reply{To: ev.Request, Status: 200, SDP: st.finalSDP(&s.Leg)})
	st.fillVacancy(&s.Client)
	st.releaseReplaced(ev.Replaces)
	st.checkOlderLegs(&s.Client, func(*Client) bool { return true })
}

// releaseReplaced ends the client leg that an INVITE has named, once that has succeeded (RFC 3891 3).
func (st *step) releaseReplaced(id leg.ID) {
	if old := st.Find(id); old != nil {
		old.release(st, "the client has replaced it")
	}
}

// checkSession returns any offer with the one format that the session will use.
func (st *step) checkSession(s *PreEstablished, ev SessionInvite) (*sdp.Description, *mcptt.Refusal) {
	if refusal := cmp.Or(st.checkInviter(ev), st.checkRoom(st.Server.Sessions, "sessions", !st.hasVacancy(&s.Client))); refusal != nil {
		return nil, refusal
	}
	var offer *sdp.Description
	if ev.Offer != nil {
		fitted, err := fitOffer(s, &s.Leg, *ev.Offer)
		if err != nil {
			return nil, mcptt.Refuse(488, "%v", err)
		}
		offer = &fitted
	}
	if rivals := st.rivals(ev); len(rivals) > 0 && dispensable(rivals) == nil {
		return nil, mcptt.Refuse(486, "the user has %d sessions, and all are in use", len(rivals))
	}
	return offer, nil
}

// checkInviter judges the sender of any first INVITE of a client's.
func (st *step) checkInviter(ev SessionInvite) *mcptt.Refusal {
	if ev.CallingGroup != "" {
		return errNotAnInvite
	}
	return st.checkOwner(ev.PublicID)
}

// rivals returns the sessions of which one must go to make room for another: the
// device's or the user's, if they are at their limit.
func (st *step) rivals(ev SessionInvite) []*PreEstablished {
	all := legs[*PreEstablished](&st.State, nil)
	own := legs(&st.State, func(s *PreEstablished) bool { return s.Instance == ev.Instance && s.PublicID == ev.PublicID })
	switch {
	case st.session(ev.Replaces) != nil:
		return nil
	case ev.Instance != "" && len(own) >= st.SessionLimit(st.SessionsPerDevice):
		return own
	case len(all) < st.SessionLimit(st.SessionsPerUser):
		return nil
	case dispensable(own) != nil: // a radio that keeps restarting must not push out the user's others
		return own
	default:
		return all
	}
}

// dispensable returns the session that a restarted radio has most likely left behind, or nil.
func dispensable(sessions []*PreEstablished) *PreEstablished {
	for _, wanted := range []func(*PreEstablished) bool{
		func(s *PreEstablished) bool { return s.Silent() && s.idle() }, (*PreEstablished).Silent, (*PreEstablished).idle,
	} {
		if i := slices.IndexFunc(sessions, wanted); i >= 0 {
			return sessions[i]
		}
	}
	return nil
}

// idle is false while the client is being moved to other ports, since it would not get a Connect.
func (s *PreEstablished) idle() bool { return s.Call == nil && !s.Offering(leg.MovePorts) }

// soonIdle reports whether a new call may wait for the session.
func (st *step) soonIdle(s *PreEstablished) bool {
	return st.waiter(s.ID) == nil && (s.Call == nil || s.Call.over())
}

func (s *PreEstablished) joined() bool { return s.Machine.State == session.InUse }

func (s *PreEstablished) fitFirstAnswer(answer sdp.Description) (sdp.Description, error) {
	return fitAnswer(s, &s.Call.Controlling, answer)
}

func (s *PreEstablished) badAnswer(st *step, on leg.ID, cause string) {
	if on == s.ID {
		s.release(st, cause)
	} else {
		s.endCall(st, because(NoMedia, 488, cause))
	}
}

// apply is TS 24.379 6.3.2.1.7 and TS 24.380 9.3.2.4.4.
func (ev Leave) apply(st *step) {
	// Before its Connect a client knows no identity of the call, and names the session.
	if ev.Cancels || strings.Contains(ev.Identity, string(ev.Session)) {
		ev.Identity = ""
	}
	s, referWaits := st.session(ev.Session), false
	if p := st.waiter(ev.Session); p != nil {
		referWaits = p.isRefer()
	}
	switch {
	case s == nil:
		st.refuse(ev.Request, user.ErrNoSession)
		return
	case s.Call == nil && !referWaits && !s.Unsure:
		st.refuse(ev.Request, mcptt.Refuse(481, "the pre-established session carries no call"))
		return
	case s.Call != nil && ev.Identity != "" && ev.Identity == s.Previous && ev.Identity != s.Call.Connect.Session.URI:
		st.refuse(ev.Request, mcptt.Refuse(481, "that call has ended, and the session carries another"))
		return
	}
	st.do(Reply{To: ev.Request, Status: 200})
	const left = "the client left the call"
	switch {
	case s.in(Ringing):
		s.withdraw(st, ending{result: Rejected, refusal: *mcptt.UserDeclined.Refusal(480)})
	case s.in(Connecting):
		s.advance(st, session.ReleaseFromClient, because(Rejected, 480, left))
	case s.joined():
		s.advance(st, session.ReleaseFromClient, because(Cancelled, 480, left))
	case referWaits && ev.Identity == "":
		st.refuseWaiter(s.ID, because(Cancelled, 487, left))
	}
}

func (s *PreEstablished) dialogEnded(st *step, ev DialogEnded) {
	switch why := because(Cancelled, 0, ev.Cause); {
	case ev.Leg == s.ID:
		s.stop(st, because(Unreachable, 480, ev.Cause))
	case s.in(Ringing):
		s.withdraw(st, why)
	default: // TS 24.380 9.3.2.4.5
		s.advance(st, session.ReleaseFromControlling, why)
	}
}

func (s *PreEstablished) endCall(st *step, why ending) {
	if s.in(Ringing) {
		s.withdraw(st, why)
	} else {
		s.advance(st, session.ReleaseFromServer, why)
	}
}

// release is TS 24.379 8.4.2.2.
func (s *PreEstablished) release(st *step, cause string) {
	s.releaseFor(st, because(Unreachable, 480, cause))
}

func (s *PreEstablished) releaseFor(st *step, why ending) {
	s.stop(st, why)
	if p, unanswered := st.take(onSession(StoredSession, s.ID)); unanswered {
		st.refuse(RequestOf(p.Event), mcptt.Refuse(503, "the session was released before it was stored"))
	} else {
		st.do(HangUp{Leg: s.ID})
	}
}

// stop ends the session and whatever it carries.
func (s *PreEstablished) stop(st *step, why ending) {
	if s.in(Ringing) {
		s.stopRinging(st, why)
	}
	s.advance(st, session.Stopped, why)
	st.remove(&s.Client)
	if p := st.waiter(s.ID); p != nil && p.isRefer() {
		st.refuseWaiter(s.ID, because(Unreachable, 481, "the pre-established session ended"))
	}
}
