package call

import (
	"time"

	"example.org/mcptt/internal/mbcp"
	"example.org/mcptt/internal/session"
)

func (ev *Refer) summary() Summary {
	return Summary{CallID: ev.CallID, Direction: Originating, Type: typeOf(ev.SessionType), Peer: ev.Targets[0], Since: ev.Arrived}
}

// refer checks a client's wish to call (TS 24.379 10.1.1.3.1.2, 11.1.1.3.1.2).
func (st *step) refer(ev Refer) {
	s, summary := st.Session(ev.Session), ev.summary()
	controlling, routed := st.cfg.Controlling.For(summary.Peer)
	refuse := func(why ending) { st.refuse(ev.Session, ev.Request, summary, why) }
	switch {
	case s == nil:
		refuse(ending{Unreachable, 481, "no such pre-established session"})
	case summary.Type == Other:
		refuse(unsupportedType)
	case len(ev.Targets) > 1:
		refuse(ending{Denied, 403, "145 unable to determine called party"})
	case !routed:
		refuse(ending{Denied, 404, "142 unable to determine the controlling function"})
	case s.idle():
		s.Call = &Call{Summary: summary, ID: ev.Call, Phase: Reserving, Request: ev.Request}
		st.do(Reserve{Leg: ev.Call, Peer: controlling, For: ev})
	case s.soonIdle():
		s.WaitingRefer = &ev
	default:
		refuse(inUse)
	}
}

func (st *step) originate(ev Refer, ports Reserved) {
	s := st.Session(ev.Call)
	c := s.Call
	if ports.Fault != "" {
		s.Call = nil
		st.refuse(s.ID, ev.Request, c.Summary, ending{NoMedia, ports.status(), ports.Fault})
		return
	}
	st.offerCall(s, ev.Offer, ports)
	c.Phase, c.Deadline = Inviting, st.now.Add(st.cfg.Setup)
	st.advance(s, session.Refer, ending{})
	controlling, _ := st.cfg.Controlling.For(c.Peer)
	st.do(Reply{To: ev.Request, Status: 200},
		SendInvite{Call: c.ID, CallID: c.CallID, To: controlling, Offer: c.Media.Local, Relayed: ev.Relayed})
}

// inviteFailed is TS 24.380 9.3.2.4.11.
func (st *step) inviteFailed(s *Session, ev Response) {
	why := ending{result: Rejected, cause: ev.describe("the controlling function")}
	switch {
	case ev.Status == 486 || ev.Status == 600:
		why.result, s.Call.Cause = Busy, new(mbcp.CauseBusy)
	case ev.Status == 408:
		why.result = TimedOut
	case ev.Fault != "":
		why.result = Unreachable
	}
	st.advance(s, session.InviteFailed, why)
}

// inviteAnswered is TS 24.380 9.3.2.4.10.
func (st *step) inviteAnswered(s *Session, ev Response) {
	c := s.Call
	c.Phase, c.Deadline = Active, time.Time{}
	c.Connect = s.connectCaller(ev)
	st.advance(s, session.InviteOK, ending{})
	st.openRoute(s)
	st.reportAnswer(s)
}
