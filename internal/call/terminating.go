package call

import (
	"cmp"
	"slices"
	"time"

	"example.org/mcptt/internal/session"
)

func (ev *Invite) summary() Summary {
	return Summary{CallID: ev.CallID, Direction: Terminating, Type: typeOf(ev.SessionType), Peer: cmp.Or(ev.Group, ev.caller()), Since: ev.Arrived}
}

// invite finds a session for a call to the user (TS 24.379 6.3.2.2.5.3).
func (st *step) invite(ev Invite) {
	summary := ev.summary()
	if summary.Type == Other {
		st.refuse("", ev.Request, summary, unsupportedType)
		return
	}
	why := ending{Unreachable, 480, "the user has no pre-established session"}
	var blamed ID
	var waitFor *Session
	// Newest first: a radio that restarted may have left older ones behind.
	for _, s := range slices.Backward(st.Sessions) {
		offer := ev.Offer
		switch fault := checkPeer(&offer, &s.Media); {
		case fault != "":
			if why != inUse {
				why, blamed = ending{NoMedia, 488, fault}, s.ID
			}
		case s.idle() && !s.hasWaiter():
			ev.Offer = offer
			s.Call = &Call{Summary: summary, ID: ev.Call, Phase: Reserving, Request: ev.Request}
			st.do(Reserve{Leg: ev.Call, Remote: &offer, For: ev})
			return
		case s.soonIdle():
			waitFor = cmp.Or(waitFor, s)
		default:
			why, blamed = inUse, s.ID
		}
	}
	if waitFor != nil {
		waitFor.WaitingInvite = &ev
		return
	}
	st.refuse(blamed, ev.Request, summary, why)
}

func (st *step) terminate(ev Invite, ports Reserved) {
	s := st.Session(ev.Call)
	c := s.Call
	if ports.Fault != "" {
		s.Call = nil
		st.refuse(s.ID, ev.Request, c.Summary, ending{NoMedia, ports.status(), ports.Fault})
		return
	}
	st.answerOffer(&c.Media, c.ID, ev.Offer, s.floorFor(ev.Offer), ports)
	manual := st.Manual || ev.Manual
	c.Connect = s.connectCallee(ev, manual)
	if !manual { // TS 24.380 9.3.2.3.3
		c.Phase = Connecting
		st.advance(s, session.Invite, ending{})
		return
	}
	// TS 24.379 6.3.2.2.6.3. The machine stays "not in use" while it rings.
	c.Phase, c.Deadline = Ringing, st.now.Add(st.cfg.Setup)
	offer := s.Media.Local
	offer.KeyMgmt, offer.Control.ImplicitRequest = ev.Offer.KeyMgmt, false
	s.Media.setLocal(offer)
	s.Offering = true
	st.do(SendReinvite{Dialog: s.ID, Offer: s.Media.Local, Relayed: ev.Relayed})
}

// answerInvite sends the 200 OK to the controlling function.
func (st *step) answerInvite(s *Session) {
	c := s.Call
	c.Phase, c.Deadline = Active, time.Time{}
	st.do(Reply{To: c.Request, Status: 200, SDP: c.Media.local()})
	st.openRoute(s)
	st.reportAnswer(s)
}

// userAnswered is TS 24.380 9.3.2.3.5.
func (st *step) userAnswered(s *Session) {
	st.advance(s, session.ReinviteOK, ending{})
	st.answerInvite(s)
}

// userDeclined passes on those failures of the re-INVITE that are about the call.
func (st *step) userDeclined(s *Session, ev Response) {
	why := ending{Rejected, ev.Status, cmp.Or(ev.Warning, ev.describe("the client"))}
	switch ev.Status {
	case 480, 603:
	case 486, 600:
		why.result = Busy
	case 488:
		why.result = NoMedia
	default:
		if why.status = 480; ev.Fault != "" || ev.Status == 408 || ev.Status == 481 {
			why.result = Unreachable
		}
	}
	st.abandon(s, why)
}

// withdraw gives up a call that rings. The session is not free until the
// client has answered the re-INVITE one way or the other.
func (st *step) withdraw(s *Session, why ending) {
	st.abandon(s, why)
	st.do(CancelReinvite{Dialog: s.ID})
}

func (st *step) abandon(s *Session, why ending) {
	st.do(Free{Leg: s.Call.ID})
	st.releaseAtControlling(s.Call, why)
	st.reportEnd(s, why)
	s.Call.Phase, s.Call.Deadline = Withdrawn, time.Time{}
}

// answeredTooLate frees a client whose 200 OK started a call that is gone.
// The machine passes through "in use" unseen, since a Connect would be a lie.
func (st *step) answeredTooLate(s *Session) {
	for _, ev := range []session.Event{session.ReinviteOK, session.ReleaseFromControlling} {
		s.Machine, _ = s.Machine.Step(st.cfg.Machine, st.now, ev)
	}
	s.Call.Phase = Releasing
	st.carryOut(s, session.SendDisconnect, ending{})
	st.do(Transition{Subject: s.subject(), From: session.NotInUse, To: session.CallReleasing})
}
