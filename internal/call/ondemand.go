package call

import (
	"cmp"

	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/mcptt"
	"example.org/mcptt/internal/mcptt/sdp"
	"example.org/mcptt/internal/timers"
)

// OnDemand is a client leg that lasts for one call, so the call is two dialogs back to
// back. It has no machine, Connect or Disconnect, and the called side chooses the format.
type OnDemand struct {
	Client
	// Until a called client answers: the controlling function's INVITE, and how it is being passed on.
	invite  *Invite
	attempt Attempt
	// Until a calling client has its answer: the leg that it takes the place of.
	replaces leg.ID
}

var tooManyCalls = ending{result: Busy, refusal: *mcptt.TooManyGroupCalls.Refusal(486)}

// roomOnDemand keeps as many places again for emergencies.
func (st *step) roomOnDemand(p mcptt.Priority) bool {
	calls, limit := len(legs[*OnDemand](&st.State, nil)), st.SessionLimit(st.SessionsPerUser)
	return calls < limit || p.Raised() && calls < 2*limit
}

func checkOffer(offer *sdp.Description) (err error) {
	if offer != nil {
		err = leg.CheckOffer(*offer)
	}
	return err
}

// apply is TS 24.379 10.1.1.3.1.1 and 11.1.1.3.1.1.
func (ev OnDemandInvite) apply(st *step) {
	var refusal *mcptt.Refusal
	if ev.CallingGroup != "" {
		refusal = errNotAnInvite
	} else if !ev.Call.Priority.Raised() { // an emergency is never refused for want of room
		refusal = st.checkRoom(st.Server.Sessions, "sessions", false)
	}
	if refusal != nil {
		st.refuse(ev.Request, refusal)
		return
	}
	out, refusal := st.checkCall(&ev.Call, ev.Request, ev.PublicID)
	refusal = cmp.Or(refusal, st.checkKey(ev.PublicID, ev.Instance))
	switch err := checkOffer(ev.Offer); {
	case refusal != nil:
		st.refuseCall("", ev.Request, out.Summary, denied(refusal))
	case err != nil:
		st.refuseCall("", ev.Request, out.Summary, because(NoMedia, 488, err.Error()))
	case !st.roomOnDemand(ev.Call.Priority):
		st.refuseCall("", ev.Request, out.Summary, tooManyCalls)
	default:
		if st.awaitsPreconditions(ev, PortRequest{Leg: ev.Leg, Client: true, Remote: ev.Offer, Urgent: out.Priority.Raised()}) {
			return
		}
		od := st.addOnDemand(ev.SessionInvite, out.Call)
		if od.join(st, ev.Offer, PortRequest{Peer: out.to.URI}) {
			st.inviteControlling(out)
		}
	}
}

func (st *step) addOnDemand(ev SessionInvite, c *Call) *OnDemand {
	od := &OnDemand{Client: st.newClient(ev), replaces: ev.Replaces}
	od.Call, c.Phase = c, Inviting
	st.Clients = append(st.Clients, od)
	st.do(OnDemandLeg{Begun: true})
	return od
}

// join gives both legs their ports, and makes the offer to the called side from the
// caller's. It reports whether the call can go on.
func (od *OnDemand) join(st *step, offer *sdp.Description, toCallee PortRequest) bool {
	caller, callee := od.caller(), od.callee()
	ports, refusal := st.reserve(st.portsFor(&od.Client, caller, offer))
	if refusal == nil {
		// The caller's leg keeps the offer, and our ports, until the called side has chosen.
		caller.Remote = *cmp.Or(offer, new(leg.DefaultOffer()))
		caller.SetLocal(ports.At(caller.Remote))
		toCallee.Leg, toCallee.Client, toCallee.Urgent = callee.ID, callee.ID == od.ID, st.inEmergency(&od.Client)
		ports, refusal = st.reserve(toCallee)
	}
	if refusal != nil {
		if !od.awaitsPorts(st) && !od.tryNext(st, noMedia(refusal)) {
			od.end(st, noMedia(refusal), callee.ID)
		}
		return false
	}
	callee.Offer(caller.Remote, ports)
	if callee.ID == od.ID { // a handset may need a bearer before it rings (TS 24.229 5.1.4.1)
		callee.Local.Audio.QoS = sdp.ReservedQoS
	}
	st.do(Join{Client: od.ID, Call: od.Call.Controlling.ID})
	return true
}

func (od *OnDemand) joined() bool { return true }

func (od *OnDemand) checkSDP(*sdp.Description) error { return nil }

// fitFirstAnswer also leaves the caller's offer only the format that goes with the called side's choice.
func (od *OnDemand) fitFirstAnswer(answer sdp.Description) (sdp.Description, error) {
	caller, callee := od.caller(), od.callee()
	answer, err := callee.FitAnswer(answer, nil)
	if err != nil {
		return answer, err
	}
	caller.Remote, err = new(leg.Leg).FitOffer(caller.Remote, &leg.Leg{Local: callee.Local, Remote: answer})
	return answer, err
}

// inviteAnswered answers the caller with what the called side has chosen.
func (od *OnDemand) inviteAnswered(st *step, ev Response) {
	c, caller, far := od.Call, od.caller(), od.callee().Agreed()
	far.Control.Floor = ev.Answer.Control.Floor
	if ports := caller.Ports(); caller.Remote.Audio.RTP.IsValid() {
		caller.AnswerThrough(caller.Remote, far, ports)
	} else {
		caller.Local = sdp.Description{}
		caller.OfferInResponse(far, ports)
	}
	content := ev.Content
	if c.Direction == Terminating {
		content = content.OnlyBody().With(answerState, "Confirmed")
	}
	c.enter(Active)
	od.mapIdentity(st, ev.Contact)
	replaced := od.attempt.Replaces
	od.invite, od.attempt = nil, Attempt{}
	st.do(Reply{To: c.Request, Status: 200, Warning: ev.Warning, SDP: st.finalSDP(caller), Content: content})
	st.updateRoute(&od.Client)
	st.reportAnswer(&od.Client)
	st.leaveVacancy(od.replaces)
	st.releaseReplaced(od.replaces)
	st.checkOlderLegs(&od.Client, func(c *Client) bool { return c.in(Active) && c.ID != replaced })
}

func (od *OnDemand) inviteFailed(st *step, ev Response) {
	if od.Call.Direction == Terminating {
		od.attemptFailed(st, ev)
		return
	}
	st.failCaller(od.Call.Request, ending{refusal: *ev.passedOn("the controlling function")})
	od.end(st, ev.controllingRefused(), ev.Leg)
}

func (od *OnDemand) tick(st *step) {
	switch {
	case !timers.Due(od.Call.Deadline, st.Now):
	case od.Call.Direction == Originating:
		od.endCall(st, controllingSilent)
	default:
		od.attemptTimedOut(st)
	}
}

func (od *OnDemand) endCall(st *step, why ending) { od.end(st, why, "") }

func (od *OnDemand) release(st *step, cause string) { od.endCall(st, because(Unreachable, 480, cause)) }

func (od *OnDemand) badAnswer(st *step, _ leg.ID, cause string) {
	od.endCall(st, because(NoMedia, 488, cause))
}

func (od *OnDemand) dialogEnded(st *step, ev DialogEnded) {
	od.end(st, because(Cancelled, 480, ev.Cause), ev.Leg)
}

// end ends both dialogs, but for one that is gone or never began.
func (od *OnDemand) end(st *step, why ending, gone leg.ID) {
	od.remove(st)
	switch c, caller := od.Call, od.caller().ID; {
	case caller == gone:
	case c.Phase == Active || c.AnsweredEarly:
		st.do(HangUp{Leg: caller})
	default:
		st.failCaller(c.Request, why)
	}
	if callee := od.callee().ID; callee != gone {
		st.do(HangUp{Leg: callee})
	}
	st.reportEnd(&od.Client, why)
}

// remove frees the ports of both legs, and tells no peer.
func (od *OnDemand) remove(st *step) {
	if od.Call.Controlling.HasPorts() {
		st.freeCall(&od.Client)
	}
	if od.HasPorts() {
		st.do(Free{Leg: od.ID})
	}
	st.remove(&od.Client)
	st.do(OnDemandLeg{})
}
