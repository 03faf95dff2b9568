package shard

import (
	"cmp"
	"strings"
	"time"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/call/affiliation"
	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/mailbox"
	"example.org/mcptt/internal/relay"
	"example.org/mcptt/internal/server/persist"
	"example.org/mcptt/internal/sip"
	"example.org/mcptt/internal/timers"
	"example.org/mcptt/internal/user"
)

// shard owns some users. It is their [sip.Owner], [persist.Owner] and [call.Relay].
type shard struct {
	*mailbox.Mailbox
	*Config
	set     *Set
	agent   *sip.Agent
	unsaved *persist.Queue

	users   map[string]*member // those for whom something is kept, or something waits
	spared  map[string]bool    // those whose emergency goes on against their rights
	legs    map[leg.ID]*resources
	lines   map[string]*line  // by the controlling function's URI
	watches map[string]*watch // by the host in its Contact

	current    *member // whose event runs
	lastClosed closedRoute
	packer     packer
	restored   restoredCalls
	offers     offerQueue
}

// member is a user with the alarm for their next deadline.
type member struct {
	*call.User  // nil while they are packed
	owner       *shard
	id          string // the start of packed, while they are
	packed      string
	alarm       timers.Alarm
	packWait    time.Duration
	inEmergency bool      // as the observer knows
	published   user.Keys // as SIP knows them
}

// resources is what a leg has outside package call. Each part may be nil, also because it is packed.
type resources struct {
	dialog     *sip.Dialog
	ports      *relay.Leg
	route      *route      // of a controlling leg
	protection *protection // of the ports
}

func newShard(s *Set) *shard {
	sh := &shard{Config: &s.cfg, set: s, users: map[string]*member{}, spared: map[string]bool{}, legs: map[leg.ID]*resources{}, lines: map[string]*line{}}
	sh.watches = map[string]*watch{}
	sh.Mailbox = mailbox.New(queueLimit, sh.Observer.Contain)
	sh.agent, sh.unsaved = sh.SIP.NewAgent(sh), sh.Writer.NewQueue(sh)
	return sh
}

// leg returns a copy, which is empty for a leg that has nothing.
func (sh *shard) leg(id leg.ID) resources { return *cmp.Or(sh.legs[id], &resources{}) }

func (sh *shard) changeLeg(id leg.ID, change func(*resources)) {
	r := sh.legs[id]
	if r == nil {
		r = new(resources)
		sh.legs[id] = r
	}
	change(r)
	if *r == (resources{}) {
		delete(sh.legs, id)
	}
}

func (sh *shard) Dialog(id leg.ID) *sip.Dialog {
	if sh.leg(id).dialog == nil {
		sh.unpacked(sh.SIP.UserOf(id))
	}
	return sh.leg(id).dialog
}

func (sh *shard) SetDialog(id leg.ID, d *sip.Dialog) {
	sh.changeLeg(id, func(r *resources) { r.dialog = d })
	if d != nil {
		sh.protectBefore(id) // its peer may send floor control as soon as it has our INVITE
	}
}

func (sh *shard) Changed(userID string) { sh.unsaved.Changed(userID) }

// WriteAhead may be called in the middle of a user's first event, before which the shard did not have them.
func (sh *shard) WriteAhead(userID string) {
	if u := sh.current; u != nil && sh.unsaved != nil {
		sh.users[u.id] = u
	}
	sh.unsaved.WriteAhead(userID)
}

func (sh *shard) Deliver(userID string, ev call.Event) {
	u := sh.member(userID)
	hadRecord := !u.Empty()
	sh.run(u, ev)
	if _, unstored := ev.(call.LocationReport); !unstored && (hadRecord || !u.Empty()) {
		sh.Changed(userID)
	}
}

// member returns a user with the profile that is in force.
func (sh *shard) member(id string) *member {
	u := sh.unpacked(id)
	if u == nil {
		u = &member{User: new(call.User), owner: sh, id: strings.Clone(id)} // which would keep a whole message or list of users
	}
	u.User.User = sh.profile(u.id)
	return u
}

func (sh *shard) profile(userID string) user.User {
	profile, served := sh.Users.ByID(userID)
	if !served {
		return user.Removed(userID)
	}
	profile.ID = userID
	return profile
}

// run gives a user an event, and reports whether that had any effect.
func (sh *shard) run(u *member, ev call.Event) (acted bool) {
	s := sh.set
	env := call.Env{Config: s.calls.Load(), Now: time.Now(), Relay: sh, Server: sh.State()}
	env.Server.Sessions, env.Server.Users, env.Server.Subscriptions = s.Sessions(), int(s.users.Load()), s.Subscriptions()
	before := u.counts()
	sh.current = u
	u.Run(&env, ev, func(effect call.Effect) bool {
		acted = true
		sh.publishKeys(u)
		return !sh.carryOut(u.ID, effect)
	})
	sh.current = nil
	sh.publishKeys(u)
	sh.protectLegs(u)
	s.recount(before, u.counts())
	sh.reportEmergencies(u)

	if u.Spared {
		sh.spared[u.ID] = true
	} else {
		delete(sh.spared, u.ID)
	}
	if u.Empty() && len(u.Pending) == 0 && !u.HasVacancy() && u.Position == nil {
		delete(sh.users, u.ID)
		u.alarm.SetRinger(u.Deadline(), sh, u)
	} else {
		sh.users[u.ID] = u
		sh.packIn(u, sh.PackAfter)
	}
	return acted
}

// counts is what a user adds to the counts of a [Set].
type counts struct {
	sessions, users, subscriptions int
	affiliations                   [affiliation.Statuses]int
}

func (u *member) counts() counts {
	if u.Empty() && u.Position == nil {
		return counts{}
	}
	return counts{len(u.Clients), 1, len(u.Subscriptions) + len(u.Affiliations.Subscribers), u.Affiliations.Count()}
}

func (s *Set) recount(before, after counts) {
	if before != after {
		s.sessions.Add(int64(after.sessions - before.sessions))
		s.users.Add(int64(after.users - before.users))
		s.subscriptions.Add(int64(after.subscriptions - before.subscriptions))
		for status := range s.affiliations {
			s.affiliations[status].Add(int64(after.affiliations[status] - before.affiliations[status]))
		}
	}
}

// carryOut contains a panic, since the user's state is already that of all the effects.
func (sh *shard) carryOut(userID string, effect call.Effect) (panicked bool) {
	defer sh.Observer.Recover(&panicked)
	switch e := effect.(type) {
	case call.SIPEffect:
		sh.agent.Do(userID, e)
	case call.MediaEffect:
		sh.doMedia(userID, e)
	case call.Report:
		sh.report(userID, e)
	case call.Bind:
		sh.bind(userID, e)
	case call.Store:
		sh.unsaved.Write(userID, func(stored bool) { sh.run(sh.member(userID), call.Stored{Session: e.Session, Failed: !stored}) })
	case call.WriteAhead:
		sh.WriteAhead(userID)
	case call.AwaitTurn:
		sh.awaitTurn(userID, e)
	case call.AwaitPorts:
		sh.awaitPorts(userID, e)
	case call.AwaitReconfiguration:
		sh.awaitTurn(userID, call.AwaitTurn{})
	case call.Tried:
		sh.Tried(e)
	case call.CheckOtherCalls:
		sh.checkOtherCalls(e.Like)
	case call.Locate:
		sh.Locate(userID, func(instance string) {
			sh.Post(func() { sh.Deliver(userID, call.Located{For: e.For, Instance: instance}) })
		})
	case call.Panicked:
		sh.Observer.Panicked(e)
	}
	return false
}

// bind takes a public identity from whoever had it.
func (sh *shard) bind(userID string, b call.Bind) {
	if !b.Bound {
		sh.Users.Unbind(b.PublicID, userID)
		return
	}
	before, had := sh.Users.Asserted([]string{b.PublicID})
	sh.Users.Bind(b.PublicID, userID)
	if had && before.ID != userID {
		owner := sh.set.of(before.ID)
		owner.Post(func() { owner.Deliver(before.ID, call.Displaced{PublicID: b.PublicID}) })
	}
}
