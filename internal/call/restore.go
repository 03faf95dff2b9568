package call

import (
	"slices"
	"time"

	"example.org/mcptt/internal/call/affiliation"
	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/mcptt"
	"example.org/mcptt/internal/session"
	"example.org/mcptt/internal/timers"
)

// This file goes on after a restart, or after a panic. What was stored may be a moment
// old, so a restored session stays Unsure until its next call, and believes its client.

const internalError = "internal error"

var restarted = because(Unreachable, 0, "the server has restarted")

func (ev Restored) apply(st *step) {
	st.State = ev.State
	st.spareRegistrations(ev.Written)
	st.Clients = nil
	st.affiliate(affiliation.Restored{})
	for _, d := range st.Devices {
		if d.Authorised {
			st.do(Bind{PublicID: d.PublicID, Bound: true})
		}
	}
	for _, cl := range ev.Clients {
		st.Clients = append(st.Clients, cl)
		st.resume(cl, ev.Lost)
	}
	Tick{}.apply(st)
}

// longAway is longer than a session's record goes unwritten while the server runs.
const longAway = time.Hour

// spareRegistrations keeps a device that has a session from expiring for the time in which we could not hear
// it, which may only be a clock that is ahead. If the device has gone, the session's refresh finds that out.
func (st *step) spareRegistrations(written time.Time) {
	for i := range st.Devices {
		d := &st.Devices[i]
		expired := timers.Due(d.Expires, st.Now)
		switch {
		case len(st.legsOf(d.PublicID)) == 0, d.Expires.IsZero():
		case written.IsZero() && expired:
			d.Expires = st.Now.Add(longAway)
		case !written.IsZero() && (expired || st.Now.Sub(written) > longAway):
			d.Expires = d.Expires.Add(st.Now.Sub(written))
		}
	}
}

func (st *step) writeAhead() {
	if st.Stores {
		st.do(WriteAhead{})
	}
}

// resume finds no transaction of the last process, and no offer but one to move ports, which it sends again.
func (st *step) resume(cl ClientLeg, lost []leg.ID) {
	c := cl.Common()
	s, isSession := cl.(*PreEstablished)
	if isSession {
		s.Unsure = true
		st.do(Resumed{Subject: s.Subject(), State: s.Machine.State})
	} else {
		st.do(OnDemandLeg{Begun: true})
	}
	if c.Call != nil && !c.in(Active) {
		c.Call.AnsweredEarly = true // for all that we know, so the caller gets a BYE
	}
	if slices.Contains(lost, c.ID) {
		cl.release(st, "the session could not be restored")
		return
	}
	goesOn := c.in(Active) && !slices.Contains(lost, c.Call.Controlling.ID)
	if isSession || goesOn {
		st.sendOffer(&c.Leg)
	}
	switch {
	case c.Call == nil, c.in(Releasing):
	case goesOn:
		st.do(Join{Client: c.ID, Call: c.Call.Controlling.ID})
		st.sendOffer(&c.Call.Controlling)
		st.updateRoute(c)
	case c.in(Ringing): // only a BYE can still stop that
		s.stopRinging(st, restarted)
		s.forgetCall(st)
		s.release(st, "the client was ringing when the server ended")
	case c.in(Withdrawn): // the client's answer may have crossed our CANCEL
		s.advance(st, session.ClientInEndedCall, ending{})
	default:
		cl.endCall(st, restarted)
	}
}

// apply ends a call that only the client remembers.
func (ev StrayMedia) apply(st *step) {
	if s := st.session(ev.Session); s != nil && s.Unsure && s.idle() {
		s.Unsure, s.Call = false, &Call{Summary: Summary{CallID: s.CallID, Since: st.Now}}
		s.advance(st, session.ClientInEndedCall, ending{})
	}
}

// dropForgottenCall ends a call that only we remember: a client that is in one starts no other.
// But it may ask again for the priority call that it is in.
func (s *PreEstablished) dropForgottenCall(st *step, ev *Refer) {
	if !s.Unsure || !s.in(Active) {
		return
	}
	if out, _ := st.checkCall(&ev.CallRequest, ev.Request, s.PublicID); !s.repeats(st, out.Call) {
		s.advance(st, session.ReleaseFromClient, because("", 0, "the client had left the call before the server restarted"))
	}
}

// apply ends the user's calls, wherever they have got to, and keeps the sessions.
func (ev Interrupted) apply(st *step) {
	why := because(Unreachable, 500, ev.Cause)
	st.refuseThoseAwaitingPorts(why)
	for _, cl := range slices.Clone(st.Clients) {
		c := cl.Common()
		st.refuseWaiter(c.ID, why)
		switch {
		case c.Call == nil, c.Call.over(), c.in(Active) && ev.SetUpOnly:
		case !cl.joined() && !c.in(Ringing): // the machine has not heard of the call
			st.do(Free{Leg: c.Call.Controlling.ID})
			st.refuseCall(c.ID, c.Call.Request, c.Call.Summary, why)
			c.Call = nil
		default:
			cl.endCall(st, why)
		}
	}
	request := RequestOf(ev.During)
	if request == 0 {
		return
	}
	st.take(func(p *Pending) bool { return RequestOf(p.Event) == request })
	st.refuse(request, &why.refusal) // which does nothing if it has been answered
	if invite, ok := ev.During.(SessionInvite); ok {
		Release{Session: invite.Leg, Cause: ev.Cause}.apply(st)
	}
}

// eviction ends a user's legs by the shortest way, when even [Interrupted] has panicked.
// Their radios open new sessions.
type eviction struct{}

func (eviction) apply(st *step) {
	clients, pending := st.Clients, st.Pending
	st.Clients, st.Pending = nil, nil
	for _, p := range pending {
		st.refuse(RequestOf(p.Event), mcptt.Refuse(500, internalError))
	}
	for _, cl := range clients {
		c := cl.Common()
		st.do(Free{Leg: c.ID}, HangUp{Leg: c.ID})
		if c.Call != nil {
			st.do(Free{Leg: c.Call.Controlling.ID}, HangUp{Leg: c.Call.Controlling.ID})
		}
		if s, ok := cl.(*PreEstablished); ok {
			st.do(Transition{Subject: Subject{Session: c.ID}, From: s.Machine.State, To: session.StartStop, Cause: internalError})
		} else {
			st.do(OnDemandLeg{})
		}
	}
}
