package shard

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"example.org/mcptt/internal/call"
)

// OnAir returns the users for whom something is kept, and those of them who are in an emergency.
func (s *Set) OnAir() (all, inEmergency []string) {
	for _, sh := range s.shards {
		sh.visit(context.Background(), func(u *member) {
			all = append(all, u.id)
			if u.User != nil && u.InEmergency(s.calls.Load()) { // who is never packed
				inEmergency = append(inEmergency, u.id)
			}
		})
	}
	return all, inEmergency
}

// Enforce holds all users to their rights, and returns those whose emergency it has spared.
func (s *Set) Enforce(ctx context.Context, forced bool) (spared []string) {
	var shards sync.WaitGroup
	for _, sh := range s.shards {
		shards.Go(func() { sh.enforce(ctx, forced) })
	}
	shards.Wait()
	return s.Spared()
}

// Spared returns the users whose emergency goes on against their rights, sorted.
func (s *Set) Spared() (spared []string) {
	for _, sh := range s.shards {
		sh.Visit(func(func()) { spared = slices.AppendSeq(spared, maps.Keys(sh.spared)) })
	}
	slices.Sort(spared)
	return spared
}

// enforce begins with those who are in a call, and paces its BYEs.
func (sh *shard) enforce(ctx context.Context, forced bool) {
	perSession := time.Duration(len(sh.set.shards)) * time.Second / time.Duration(Quickly.Rate)
	users := slices.Concat(sh.byUrgency(ctx, func(*Outline) bool { return true }))
	began, ended := time.Now(), 0
	sh.inTurns(ctx, users, func(u *member) { ended += sh.checkRights(u, forced) }, func() {
		time.Sleep(time.Duration(ended)*perSession - time.Since(began))
		began, ended = time.Now(), 0
	})
}

// checkRights returns how many client legs it has ended. For nearly every user, it changes nothing.
func (sh *shard) checkRights(u *member, forced bool) int {
	before := len(u.Clients)
	if acted := sh.run(u, call.RightsChanged{Forced: forced}); acted {
		sh.Changed(u.id)
	}
	return before - len(u.Clients)
}

// CutOff ends all that there is under some barred identities. It does not wait for that.
func (s *Set) CutOff(identities []string) {
	for _, identity := range identities {
		for _, id := range s.cfg.Users.UsersAt(identity) {
			sh := s.of(id)
			sh.Post(func() {
				if sh.users[id] != nil {
					sh.Deliver(id, call.Barred{Identity: identity})
				}
			})
		}
	}
}

// Deregistered reaches the users whom no public identity leads to any more.
func (s *Set) Deregistered(ev call.Deregistered) {
	for _, sh := range s.shards {
		sh.Offer(func() {
			for id := range sh.spared {
				sh.Deliver(id, ev)
			}
		})
	}
}
