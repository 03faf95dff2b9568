package call

import (
	"fmt"
	"slices"

	"example.org/mcptt/internal/session"
)

// open starts a pre-established session (TS 24.379 8.2.2).
func (st *step) open(ev Open) {
	if fault := checkClient(&ev.Offer, nil); fault != "" {
		st.do(Reply{To: ev.Request, Status: 488, Warning: fault})
		return
	}
	if len(st.Sessions) >= st.cfg.SessionsPerUser && st.oldestIdle() == nil {
		warning := fmt.Sprintf("the user has %d sessions, and all are in use", len(st.Sessions))
		st.do(Reply{To: ev.Request, Status: 486, Warning: warning})
		return
	}
	st.do(Reserve{Leg: ev.Session, Client: true, Remote: &ev.Offer, For: ev})
}

func (st *step) opened(ev Open, ports Reserved) {
	if ports.Fault != "" {
		st.do(Reply{To: ev.Request, Status: ports.status(), Warning: ports.Fault})
		return
	}
	if len(st.Sessions) >= st.cfg.SessionsPerUser {
		// Most likely a radio that restarted has left it behind.
		st.release(st.oldestIdle(), "the user has too many sessions")
	}
	s := &Session{ID: ev.Session, URI: ev.URI, CallID: ev.CallID, Since: st.now}
	st.Sessions = append(st.Sessions, s)
	st.answerOffer(&s.Media, s.ID, ev.Offer, ev.Offer.Control.Floor, ports)
	st.advance(s, session.Started, ending{})
	st.do(Reply{To: ev.Request, Status: 200, SDP: s.Media.local()})
}

func (u *User) oldestIdle() *Session {
	if i := slices.IndexFunc(u.Sessions, (*Session).idle); i >= 0 {
		return u.Sessions[i]
	}
	return nil
}

// release ends a session from our side (TS 24.379 8.4.2.2).
func (st *step) release(s *Session, cause string) {
	st.stop(s, cause)
	st.do(HangUp{Dialog: s.ID})
}

// stop ends a session and whatever it carries.
func (st *step) stop(s *Session, cause string) {
	why := ending{Unreachable, 480, cause}
	if s.in(Ringing) {
		st.abandon(s, why)
	}
	st.advance(s, session.Stopped, why)
	st.Sessions = slices.DeleteFunc(st.Sessions, func(other *Session) bool { return other == s })
	if s.WaitingRefer != nil {
		st.refuse(s.ID, s.WaitingRefer.Request, s.WaitingRefer.summary(), ending{Unreachable, 481, "the pre-established session ended"})
	}
	if s.WaitingInvite != nil {
		st.invite(*s.WaitingInvite)
	}
}
