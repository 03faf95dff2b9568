package shard

import (
	"context"
	"slices"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/observe"
)

// scanStep is how many users a visit looks at before it lets calls go first.
const scanStep = 512

// usersPerTurn is the same for work that gives each user an event.
const usersPerTurn = 64

// visit shows f every user, in the owner's place. They may be packed.
func (sh *shard) visit(ctx context.Context, f func(*member)) {
	sh.Visit(func(pause func()) {
		n := 0
		for _, u := range sh.users {
			f(u)
			n++
			if n%scanStep == 0 {
				pause()
			}
			if ctx.Err() != nil {
				return
			}
		}
	})
}

// inTurns runs f briefly for some users, a few at a time. between, unless nil, is called after each turn.
func (sh *shard) inTurns(ctx context.Context, userIDs []string, f func(*member), between func()) {
	for batch := range slices.Chunk(userIDs, usersPerTurn) {
		err := sh.Call(ctx, func() {
			for _, id := range batch {
				sh.briefly(id, f)
			}
		})
		if err != nil {
			return
		}
		clear(batch) // each is a part of what its user was packed as
		if between != nil {
			between()
		}
	}
}

// byUrgency returns the users who are in a call and then the others who are unpacked, and apart from them those who are packed and wanted.
func (sh *shard) byUrgency(ctx context.Context, wanted func(*Outline) bool) (active, resting []string) {
	var unpacked []string
	var outline Outline
	sh.visit(ctx, func(u *member) {
		switch o := outline.of(u); {
		case o.hasCall():
			active = append(active, u.id)
		case u.User != nil:
			unpacked = append(unpacked, u.id)
		case wanted(o):
			resting = append(resting, u.id)
		}
	})
	return append(active, unpacked...), resting
}

// View is a client leg as an operator sees it. It is valid only in the function that is given it.
type View struct {
	User *call.User
	Leg  call.ClientLeg
	sh   *shard
}

// Voice returns what has been forwarded in the leg's call, and the verdict on it. It is empty if there is no route.
func (v View) Voice() observe.Voice {
	if c := v.Leg.Common().Call; c != nil {
		if r := v.sh.leg(c.Controlling.ID).route; r != nil {
			return v.sh.judge(r)
		}
	}
	return observe.Voice{}
}

func (sh *shard) show(u *member, f func(View)) {
	for _, cl := range u.Clients {
		f(View{u.User, cl, sh})
	}
}

// Show calls f with each client leg of a user, on the caller's goroutine.
func (s *Set) Show(ctx context.Context, userID string, f func(View)) error {
	return s.withUser(ctx, userID, func(sh *shard, u *member) { sh.show(u, f) })
}

// Found is a user during a [Set.Search]. It is valid only in the function that is given it.
type Found struct {
	ID string
	*Outline
	sh *shard
}

// Name is the user's, for people to read.
func (f Found) Name() string { return f.sh.profile(f.ID).Name }

// View calls show with the whole of one of the legs. That costs ten times what finding the user did.
func (f Found) View(id leg.ID, show func(View)) {
	f.sh.briefly(f.ID, func(u *member) { show(View{u.User, u.Find(id), f.sh}) })
}

// Search calls f with a user, or with no userID with each for whom something is kept. It does so on the caller's goroutine.
func (s *Set) Search(ctx context.Context, userID string, f func(Found)) error {
	var outline Outline
	if userID != "" {
		return s.withUser(ctx, userID, func(sh *shard, u *member) { f(Found{u.id, outline.of(u), sh}) })
	}
	for _, sh := range s.shards {
		if err := sh.Call(ctx, func() {}); err != nil { // a visit would wait for a stuck shard for ever
			return err
		}
		sh.visit(ctx, func(u *member) { f(Found{u.id, outline.of(u), sh}) })
	}
	return ctx.Err()
}

// Release is [Set.Show] for one user, and then gives them the event in the same turn.
func (s *Set) Release(ctx context.Context, userID string, ev call.Release, f func(View)) error {
	return s.withUser(ctx, userID, func(sh *shard, u *member) {
		sh.show(u, f)
		sh.Deliver(userID, ev)
	})
}
