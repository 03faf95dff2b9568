package shard

import (
	"context"
	"slices"
	"time"

	"example.org/mcptt/internal/call"
)

// Pace is a number of sessions a second, released in steps.
type Pace struct {
	Rate int
	Step time.Duration
}

// Quickly is as fast as BYEs can go without overflowing the core's socket buffers.
var Quickly = Pace{Rate: 20_000, Step: 5 * time.Millisecond}

// Release says which client legs [Set.ReleaseUntil] ends, and how.
type Release struct {
	Pace
	Cause     string
	WithCalls bool // else only those whose end costs no call
}

// ReleaseUntil releases client legs until it is done, or ctx ends.
func (s *Set) ReleaseUntil(ctx context.Context, r Release, done func() bool) {
	ticker := time.NewTicker(r.Step)
	defer ticker.Stop()
	found := make([]releasable, len(s.shards))
	for turn, credit := 0, 0.0; !done(); turn++ {
		credit += float64(r.Rate) * r.Step.Seconds()
		allowed := int(credit)
		credit -= float64(allowed)
		for i := 0; i < len(s.shards) && allowed > 0; i++ {
			n := (turn + i) % len(s.shards)
			sh, users, most := s.shards[n], &found[n], allowed
			users.refill(ctx, sh, r)
			var released int
			if len(users.ids) > 0 && sh.Call(ctx, func() { released = sh.release(r, users, most) }) != nil {
				return
			}
			allowed -= released
		}
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

// releasable are the users of a shard who had such a leg when it was last searched.
type releasable struct {
	ids        []string
	nextSearch time.Time
}

// searchRest keeps the search to a tenth of the time.
const searchRest = 9

func (users *releasable) refill(ctx context.Context, sh *shard, r Release) {
	began := time.Now()
	if len(users.ids) > 0 || began.Before(users.nextSearch) || sh.set.Sessions() == 0 || sh.Call(ctx, func() {}) != nil {
		return
	}
	var outline Outline
	mayRelease := func(l LegOutline) bool { return r.WithCalls || l.Phase == "" }
	sh.visit(ctx, func(u *member) {
		if slices.ContainsFunc(outline.of(u).Legs, mayRelease) {
			users.ids = append(users.ids, u.id)
		}
	})
	users.nextSearch = time.Now().Add(searchRest * time.Since(began))
}

func (sh *shard) release(r Release, users *releasable, most int) (released int) {
	for ; len(users.ids) > 0; users.ids[0], users.ids = "", users.ids[1:] {
		u := sh.member(users.ids[0])
		for _, cl := range slices.Backward(slices.Clone(u.Clients)) {
			if released == most {
				return released
			}
			if r.WithCalls || u.Unused(cl) {
				sh.Deliver(u.ID, call.Release{Session: cl.Common().ID, Cause: r.Cause})
				released++
			}
		}
	}
	return released
}

// EndSetUps ends the calls that wait for a SIP transaction, which no other process could finish.
func (s *Set) EndSetUps(ctx context.Context, cause string) error {
	inSetUp := func(cl call.ClientLeg) bool { c := cl.Common().Call; return c != nil && c.Phase != call.Active }
	return s.each(ctx, func(sh *shard) {
		for _, u := range sh.users {
			if u.User != nil && (u.AwaitsPorts() || slices.ContainsFunc(u.Clients, inSetUp)) { // who is never packed
				sh.Deliver(u.ID, call.Interrupted{Cause: cause, SetUpOnly: true})
			}
		}
	})
}
