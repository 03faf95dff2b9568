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
	for turn, credit := 0, 0.0; !done(); turn++ {
		credit += float64(r.Rate) * r.Step.Seconds()
		allowed := int(credit)
		credit -= float64(allowed)
		for i := 0; i < len(s.shards) && allowed > 0; i++ {
			sh, most := s.shards[(turn+i)%len(s.shards)], allowed
			var released int
			if sh.Call(ctx, func() { released = sh.release(r, most) }) != nil {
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

func (sh *shard) release(r Release, most int) (released int) {
	var outline Outline
	mayRelease := func(l LegOutline) bool { return r.WithCalls || l.Phase == "" }
	for id, u := range sh.users {
		if !slices.ContainsFunc(outline.of(u).Legs, mayRelease) {
			continue
		}
		sh.unpacked(id)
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
			if u.User != nil && slices.ContainsFunc(u.Clients, inSetUp) { // which is never packed
				sh.Deliver(u.ID, call.Interrupted{Cause: cause, SetUpOnly: true})
			}
		}
	})
}
