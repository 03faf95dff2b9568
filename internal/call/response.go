package call

import (
	"cmp"
	"fmt"

	"example.org/mcptt/internal/session"
)

func (st *step) response(ev Response) {
	s := st.Session(ev.Dialog)
	if s == nil || s.ID != ev.Dialog && s.Machine.State != session.InUse {
		return
	}
	client := s.ID == ev.Dialog
	switch {
	case ev.Status < 200:
		st.provisional(s, client, ev.Status)
	case ev.Status < 300:
		st.checkAnswer(s, client, ev)
	case client:
		st.reinviteFailed(s, ev)
	case s.in(Inviting):
		st.inviteFailed(s, ev)
	default: // it did not follow us to other ports
		st.breakCall(s, ev.describe("the controlling function"))
	}
}

// provisional starts the ring timer. Only a called client's ringing is passed on.
func (st *step) provisional(s *Session, client bool, status int) {
	awaited := client && s.in(Ringing) || !client && s.in(Inviting)
	if status == 100 || !awaited {
		return
	}
	c := s.Call
	if c.Alerted.IsZero() && (client || status == 180) {
		c.Alerted, c.Deadline = st.now, st.now.Add(st.cfg.Ring)
	}
	if client {
		if status != 183 {
			status = 180
		}
		st.do(Reply{To: c.Request, Status: status})
	}
}

func (st *step) reinviteFailed(s *Session, ev Response) {
	s.Offering = false
	if s.in(Ringing) {
		st.userDeclined(s, ev)
	}
	if !s.in(Withdrawn) {
		st.release(s, "the client did not follow us to other media ports: "+ev.describe("it"))
		return
	}
	s.clear()
	if ev.Status == 408 || ev.Status == 481 { // RFC 3261 12.2.1.2
		st.release(s, ev.describe("the client"))
	}
}

func (st *step) checkAnswer(s *Session, client bool, ev Response) {
	fault := cmp.Or(ev.Fault, "the answer has no SDP")
	if ev.Answer != nil {
		answer := *ev.Answer
		ev.Answer = &answer
		if client {
			fault = checkClient(&answer, &s.Media)
		} else {
			fault = checkPeer(&answer, &s.Media)
		}
	}
	if fault != "" {
		st.answered(ev, Reserved{Fault: fault})
		return
	}
	st.do(Reserve{Leg: ev.Dialog, Client: client, Remote: ev.Answer, For: ev})
}

// answered takes in the answer to an offer of ours. A 2xx cannot be refused,
// so a bad answer ends its dialog (RFC 3261 13.2.2.4).
func (st *step) answered(ev Response, ports Reserved) {
	s := st.Session(ev.Dialog)
	client := s.ID == ev.Dialog
	switch {
	case ports.Fault != "" && client:
		st.release(s, ports.Fault)
		return
	case ports.Fault != "":
		st.breakCall(s, ports.Fault)
		return
	}
	media := s.media(ev.Dialog)
	// Only an offer can say this, and later REFERs inherit it (TS 24.379 6.4).
	implicit := media.Remote.Control.ImplicitRequest
	media.Remote = *ev.Answer
	media.Remote.Control.ImplicitRequest = implicit
	moved := st.move(media, ports)
	reinvite := client && !ev.InAck
	if client {
		s.Offering = moved || s.Offering && !reinvite
	}
	switch {
	case reinvite && s.in(Ringing):
		st.userAnswered(s)
	case reinvite && s.in(Withdrawn):
		st.answeredTooLate(s)
	case !client && s.in(Inviting):
		st.inviteAnswered(s, ev)
	case s.in(Active):
		st.openRoute(s)
	}
	if moved { // the answer named an address that another leg on our ports has
		st.do(SendReinvite{Dialog: ev.Dialog, Offer: media.Local})
	}
}

// breakCall ends a call that has no usable media toward the controlling function.
func (st *step) breakCall(s *Session, cause string) {
	st.advance(s, session.InviteFailed, ending{result: NoMedia, cause: cause})
}

// describe words a failure for the log.
func (ev *Response) describe(peer string) string {
	switch {
	case ev.Fault != "":
		return peer + " was not reached: " + ev.Fault
	case ev.Warning != "":
		return fmt.Sprintf("%s answered %d (%s)", peer, ev.Status, ev.Warning)
	default:
		return fmt.Sprintf("%s answered %d", peer, ev.Status)
	}
}
