package call

import (
	"slices"
	"time"

	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/mcptt"
	"example.org/mcptt/internal/timers"
)

// Pending is a request whose answer waits for something outside this step. Every wait has a deadline.
type Pending struct {
	Event    Event
	For      Wait
	Deadline time.Time

	session   leg.ID // that is waited for, checked or stored
	responses int    // of PeerResponse: how many are still due
}

// Wait is what a request waits for.
type Wait string

// The waits.
const (
	// IdleSession is a call's wait for the last one to be cleared away. A session has at most one.
	// An INVITE whose session is gone goes on at once, and looks for another way to the user.
	IdleSession Wait = "an idle session"
	// These are waits to learn whether the call, or the session, that is in the way still lives.
	CallCheck    Wait = "the check of a call"
	SessionCheck Wait = "the check of a session"
	// StoredSession keeps a new session's 200 back, so that no crash loses what a radio believes in.
	StoredSession Wait = "the store"
	Preconditions Wait = "the caller's resources"
	FreePorts     Wait = "ports for an offer"
	UserLocation  Wait = "the user's instance"
	PeerResponse  Wait = "a response"
)

// Each of these outlasts the time-out of what is waited for, so it only ends a wait that was forgotten.
const (
	storeDeadline    = 15 * time.Second
	locationDeadline = 2 * time.Second
	responseDeadline = 64 * time.Second
)

var (
	errStoreDown = mcptt.Refuse(503, "the server cannot store sessions now")
	errIndexDown = mcptt.Refuse(503, "the server cannot tell which instance has the user")
)

// leg returns the one that a pending INVITE would begin, or "".
func (p *Pending) leg() leg.ID {
	switch ev := p.Event.(type) {
	case SessionInvite:
		return ev.Leg
	case OnDemandInvite:
		return ev.Leg
	case Invite:
		return ev.Leg
	default:
		return ""
	}
}

func (p *Pending) isRefer() bool {
	_, is := p.Event.(Refer)
	return is
}

// take removes the first pending request that is wanted.
func (u *User) take(wanted func(*Pending) bool) (Pending, bool) {
	for i, p := range u.Pending {
		if wanted(&u.Pending[i]) {
			u.Pending = slices.Delete(u.Pending, i, i+1)
			return p, true
		}
	}
	return Pending{}, false
}

func (u *User) find(wanted func(*Pending) bool) *Pending {
	for i := range u.Pending {
		if wanted(&u.Pending[i]) {
			return &u.Pending[i]
		}
	}
	return nil
}

func onSession(w Wait, id leg.ID) func(*Pending) bool {
	return func(p *Pending) bool { return p.For == w && p.session == id }
}

func ofRequest(w Wait, r Request) func(*Pending) bool {
	return func(p *Pending) bool { return p.For == w && RequestOf(p.Event) == r }
}

// waiter returns the call that waits for a session, or nil.
func (u *User) waiter(session leg.ID) *Pending { return u.find(onSession(IdleSession, session)) }

// takeReady returns a call that need wait no longer, or nil.
func (u *User) takeReady() Event {
	p, _ := u.take(func(p *Pending) bool {
		s := u.session(p.session)
		switch over := s == nil || p.Deadline.IsZero(); p.For {
		case IdleSession:
			return over || s.idle()
		case CallCheck:
			return over || !s.in(Active) || s.Call.liveness.check == nil
		case SessionCheck:
			return over || s.liveness.check == nil
		case FreePorts:
			return p.Deadline.IsZero()
		default:
			return false
		}
	})
	return p.Event
}

func (st *step) awaitSession(session leg.ID, ev Event) {
	st.Pending = append(st.Pending, Pending{Event: ev, For: IdleSession, Deadline: st.Now.Add(st.Setup + st.Ring), session: session})
}

func (st *step) refuseWaiter(session leg.ID, why ending) {
	for {
		p, ok := st.take(func(p *Pending) bool { return p.session == session && (p.For == IdleSession || p.For == CallCheck) })
		if !ok {
			return
		}
		st.refusePending(p, why)
	}
}

func (st *step) refusePending(p Pending, why ending) {
	switch ev := p.Event.(type) {
	case Refer:
		st.refuseCall(p.session, ev.Request, ev.summary(), why)
	case Invite:
		st.refuseCall(p.session, ev.Request, ev.summary(), why)
	case OnDemandInvite:
		st.refuseCall("", ev.Request, ev.Call.summary(), why)
	default:
		if why.refusal.Status != 0 {
			st.refuse(RequestOf(ev), &why.refusal)
		}
	}
}

// dropPending forgets an INVITE that its sender has cancelled.
func (st *step) dropPending(ev DialogEnded) {
	p, _ := st.take(func(p *Pending) bool { return p.leg() == ev.Leg })
	cancelled := Outcome{Session: p.session, Result: Cancelled, Cause: Cause{Text: ev.Cause}}
	switch invite := p.Event.(type) {
	case Invite:
		cancelled.Summary = invite.summary()
		st.do(cancelled)
	case OnDemandInvite:
		cancelled.Summary = invite.Call.summary()
		st.do(cancelled)
	}
}

func (st *step) expirePending() {
	for _, p := range slices.Clone(st.Pending) {
		if !timers.Due(p.Deadline, st.Now) {
			continue
		}
		switch request := RequestOf(p.Event); p.For {
		case IdleSession:
			st.refuseWaiter(p.session, inUse)
		case CallCheck, SessionCheck:
			if waits := st.find(ofRequest(p.For, request)); waits != nil {
				waits.Deadline = time.Time{} // it goes on after this step
			}
		case StoredSession:
			Stored{Session: p.session, Failed: true}.apply(st)
		case Preconditions:
			st.take(ofRequest(Preconditions, request))
			st.refusePending(p, preconditionsUnmet)
		case FreePorts:
			st.take(ofRequest(FreePorts, request))
			st.refusePending(p, because(NoMedia, 503, crowded))
		case UserLocation:
			st.giveUpLocating(p)
		case PeerResponse:
			st.take(ofRequest(PeerResponse, request))
			st.refuse(request, mcptt.Refuse(480, "the peer did not answer in time"))
		}
	}
}

// answerWhenStored accepts a new session.
func (st *step) answerWhenStored(s *PreEstablished, ev SessionInvite) {
	if !st.Stores || st.Server.StoreDown { // it fills a vacancy, and is written when the store is back
		s.accept(st, ev)
		return
	}
	st.Pending = append(st.Pending, Pending{Event: ev, For: StoredSession, Deadline: st.Now.Add(storeDeadline), session: s.ID})
	st.do(Store{Session: s.ID})
}

func (ev Stored) apply(st *step) {
	switch p, waits := st.take(onSession(StoredSession, ev.Session)); {
	case !waits:
	case ev.Failed && !st.hasVacancy(&st.session(ev.Session).Client):
		st.refuse(RequestOf(p.Event), errStoreDown)
		st.session(ev.Session).stop(st, ending{result: Unreachable, refusal: *errStoreDown})
	default:
		st.session(ev.Session).accept(st, p.Event.(SessionInvite))
	}
}

// isForThisInstance reports whether a controlling function's request can go on here and now.
// If not, it has been refused, or next waits. A user with a leg here never waits for the store.
func (st *step) isForThisInstance(next Event, located bool) bool {
	switch {
	case !st.Clustered || len(st.Clients) > 0:
		return true
	case st.Server.IndexDown && !st.withinReach(next):
		st.refuse(RequestOf(next), errIndexDown) // a 503 makes the proxy try another instance
		return false
	case st.Server.IndexDown || located:
		return true
	}
	st.locate(next)
	return false
}

func (st *step) locate(next Event) {
	st.Pending = append(st.Pending, Pending{Event: next, For: UserLocation, Deadline: st.Now.Add(locationDeadline)})
	st.do(Locate{For: RequestOf(next)})
}

// withinReach reports whether this instance has a way of its own to a user who has no leg here. For an ordinary call,
// sip.next_hop does not count as one: the user may have a session elsewhere, and take calls in no other way.
func (st *step) withinReach(request Event) bool {
	invite, isCall := request.(Invite)
	ordinary := isCall && !invite.Priority.Raised()
	return len(st.Devices) > 0 || len(st.addresses()) > 0 && (st.Contact != "" || st.HasVacancy() || !ordinary)
}

func (st *step) giveUpLocating(p Pending) {
	request := RequestOf(p.Event)
	if invite, is := p.Event.(Invite); is && invite.here || st.withinReach(p.Event) {
		Located{For: request}.apply(st)
		return
	}
	st.take(ofRequest(UserLocation, request))
	st.refuse(request, errIndexDown)
}

func (ev Located) apply(st *step) {
	p, waits := st.take(ofRequest(UserLocation, ev.For))
	if waits && ev.Instance != "" {
		st.do(PassOn{Request: ev.For, Instance: ev.Instance})
		return
	}
	switch next := p.Event.(type) {
	case Invite:
		next.Located = true
		next.apply(st)
	case ControllingMessage:
		next.Located = true
		next.apply(st)
	}
}

// checkRoom refuses a request that would make the server hold more than it may, or than
// it can keep. held is how many of what it has now.
func (st *step) checkRoom(held int, what string, mustBeStored bool) *mcptt.Refusal {
	switch server := st.Server; {
	case server.Stopping:
		return mcptt.Refuse(503, "the server is stopping")
	case server.Draining:
		return mcptt.Refuse(503, "the server is draining")
	case server.StoreDown && mustBeStored:
		return errStoreDown
	case held >= st.MaxSessions:
		return mcptt.Refuse(503, "the server holds its limit of %d %s", st.MaxSessions, what)
	default:
		return nil
	}
}
