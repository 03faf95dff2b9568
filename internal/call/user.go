// Package call decides what a participating function does for one user (TS 24.379).
// A call joins a client leg, which is a pre-established session or lasts for that
// call alone, to a leg toward the controlling function.
//
// It is pure: [User.Step] takes an event, and returns effects. It reads no clock and
// touches no socket, and its state is plain values with absolute deadlines.
package call

import (
	"fmt"
	"iter"
	"runtime/debug"
	"slices"
	"time"

	"example.org/mcptt/internal/call/affiliation"
	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/mcptt"
	"example.org/mcptt/internal/mcptt/sdp"
	"example.org/mcptt/internal/session"
	"example.org/mcptt/internal/timers"
	"example.org/mcptt/internal/user"
)

// Config is what all users share. docs/reference/configuration.md describes the settings.
type Config struct {
	Machine session.Config
	// Setup is how long an INVITE of ours may go without ringing or a final
	// response, and Ring how long it may ring.
	Setup, Ring time.Duration
	// MaxSessions bounds all sessions, all users and all subscriptions, each.
	MaxSessions, SessionsPerUser, SessionsPerDevice int
	Controlling                                     user.Routes
	Floor                                           user.FloorPolicy
	// AffiliationCheck is [affiliation.Env.Check].
	AffiliationCheck time.Duration
	// Location says when clients report their position, and KeepPositions for how long we keep the last.
	Location      mcptt.LocationReporting
	KeepPositions time.Duration
	// Core says that a SIP core takes our requests, and finds users by their public identity.
	Core bool
	// Stores says that sessions outlive the process, and Clustered that other instances have users too.
	Stores, Clustered bool

	EarlyAnswer, FinalDisconnect, ReplaceForPrivAnswerMode, Release13Fields bool
	// ResourcePriority is for a client's request that has none of its own.
	ResourcePriority mcptt.ResourcePriorities
}

// Env is all that a step may know beside the user.
type Env struct {
	*Config
	Now    time.Time
	Relay  Relay
	Server ServerState
}

// ServerState is the condition of the server as a whole.
type ServerState struct {
	Stopping, Draining bool
	// StoreDown says that no new session can be stored, and IndexDown that no user can be located.
	StoreDown, IndexDown           bool
	Sessions, Users, Subscriptions int
	// Health is that of each controlling function, by its URI. Nobody changes the map.
	Health map[string]Health
	// Unproven has those that are not known to answer OPTIONS.
	Unproven map[string]bool
}

// Relay gives legs their ports. It answers at once, so getting ports is no wait.
type Relay interface {
	// Reserve gives a leg ports that can take its remote: its own, if it has some and they can.
	Reserve(PortRequest) (leg.Ports, *PortError)
	// Packets counts what each side of a call has sent.
	Packets(call leg.ID) (client, controlling uint64)
}

// PortRequest asks for the ports of a leg. They are the leg's until a [Free].
type PortRequest struct {
	Leg    leg.ID
	Client bool
	Remote *sdp.Description // nil for an offer of ours
	// Our offer is to the controlling function Peer, or to the client that has the leg Like.
	Peer string
	Like leg.ID
	// Urgent lets an emergency take ports from the reserve.
	Urgent bool
}

// PortError says why a leg gets no ports.
type PortError struct {
	Cause     string
	Exhausted bool // else the peer's SDP is at fault
	Crowded   bool // an offer would find ports once another is answered
}

// State is what of a user outlives the process.
type State struct {
	Clients       []ClientLeg // oldest first
	Devices       user.Devices
	Keys          user.Keys
	Affiliations  affiliation.State
	Subscriptions []Subscription          // oldest first
	Recent        []Recent                // oldest first
	Reporting     mcptt.LocationReporting // that the user's devices were last given
}

// Empty reports whether there is nothing worth storing.
func (s *State) Empty() bool {
	return len(s.Clients)+len(s.Devices)+len(s.Subscriptions) == 0 && s.Affiliations.Empty() &&
		!slices.ContainsFunc(s.Recent, func(r Recent) bool { return r.Leg != "" })
}

// Legs yields the ID of each leg and of each side of a subscription, and whether it is toward a client.
func (s *State) Legs() iter.Seq2[leg.ID, bool] {
	return func(yield func(leg.ID, bool) bool) {
		for _, cl := range s.Clients {
			if c := cl.Common(); !yield(c.ID, true) || c.Call != nil && !yield(c.Call.Controlling.ID, false) {
				return
			}
		}
		for _, sub := range s.Subscriptions {
			if !yield(sub.Subscriber, true) || !yield(sub.Notifier, false) {
				return
			}
		}
		s.Affiliations.Dialogs()(yield)
	}
}

// User is all that is kept for one user.
type User struct {
	user.User
	State
	Pending []Pending // oldest first
	// Spared says that an emergency goes on which the user's rights no longer allow.
	Spared   bool
	Position *Position // nil if none is known

	failovers []*failover
	vacancies []vacancy
	downloads []DownloadKey // that wait for their response
	doubts    []doubt
	early     []*earlyLeg
	urgent    []urgentRequest
}

// Deadline returns when the user needs a [Tick], or the zero time.
func (u *User) Deadline() time.Time {
	first := timers.Earliest(u.Devices.Deadline(), u.Affiliations.Deadline())
	first = timers.Earliest(first, u.Position.deadline())
	first = timers.Earliest(first, u.Keys.Deadline())
	for _, cl := range u.Clients {
		first = timers.Earliest(first, cl.deadline())
	}
	for _, s := range u.Subscriptions {
		first = timers.Earliest(first, s.Expires)
	}
	for _, r := range u.Recent {
		first = timers.Earliest(first, r.Until)
	}
	for _, v := range u.vacancies {
		first = timers.Earliest(first, v.until)
	}
	for _, f := range u.failovers {
		first = timers.Earliest(first, f.check)
	}
	for _, d := range u.doubts {
		first = timers.Earliest(first, d.until)
	}
	for _, p := range u.Pending {
		first = timers.Earliest(first, p.Deadline)
	}
	return first
}

// Run gives the user an event, and then each pending one that can go on. do carries
// out an effect, and reports false if that panicked. After a panic the user's calls
// are ended, and their sessions only if even that fails.
func (u *User) Run(env *Env, ev Event, do func(Effect) bool) {
	run := func(ev Event) bool {
		ok := true
		for _, effect := range u.Step(env, ev) {
			_, panicked := effect.(Panicked)
			ok = do(effect) && !panicked && ok
		}
		return ok
	}
	for ; ev != nil; ev = u.takeReady() {
		if !run(ev) && !run(Interrupted{Cause: internalError, During: ev}) {
			run(eviction{})
		}
	}
}

// Step applies one event to the user, and returns what the caller must do, in order.
func (u *User) Step(env *Env, ev Event) (effects []Effect) {
	st := step{User: u, Env: env, effects: make([]Effect, 0, 6)}
	defer func() {
		if p := recover(); p != nil { // the effects so far match what has changed so far
			st.freeUnusedPorts()
			st.do(Panicked{Value: fmt.Sprint(p), Stack: debug.Stack()})
			effects = st.effects
		}
	}()
	st.noteUrgent(ev)
	st.noteSignOfLife(ev)
	ev.apply(&st)
	st.passReasonOn(ev)
	if st.Spared {
		st.revoke(false)
	}
	st.dropFailovers()
	st.followKeys()
	st.ageIdentities()
	st.followLocation(ev)
	st.dropEarlyLegs()
	st.repeatDisconnects()
	st.reportUrgent(ev)
	return st.effects
}

// step is a user in the middle of one event.
type step struct {
	*User
	*Env
	effects  []Effect
	reserved [2]leg.ID // the last legs that got ports; no event reserves more
	crowded  bool      // as the relay has said of the last
}

func (st *step) do(effects ...Effect) { st.effects = append(st.effects, effects...) }

func (Tick) apply(st *step) {
	st.expireDevices()
	st.expireSubscriptions()
	st.expirePending()
	st.expireVacancies()
	st.affiliate(affiliation.Tick{})
	for _, cl := range slices.Clone(st.Clients) {
		st.retryOffers(cl.Common())
		st.tickChecks(cl)
		if st.Find(cl.Common().ID) != nil {
			cl.tick(st)
		}
	}
	st.tickFailovers()
	st.tickUpgrades()
}
