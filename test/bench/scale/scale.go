//go:build linux

// Package scale measures the server with a great many radios attached.
package scale

import (
	"context"
	"errors"
	"fmt"
	"time"

	"example.org/mcptt/internal/lab/load"
	"example.org/mcptt/test/bench/rig"
)

// quickIdle is the idle window of a quick run.
const quickIdle = 5 * time.Second

// Size is the flags of this part.
type Size struct {
	Sessions    int           `default:"100000" help:"Idle sessions, 100 to 200000. A twentieth hold calls, a hundredth are in the group call, and a tenth are the smaller server."`
	Idle        time.Duration `default:"125s" help:"The idle window, 100ms to 1h. The default includes one of Go's periodic collections. 5s at most with --quick."`
	GrowthCalls int           `default:"6000" help:"Calls that are timed at each size, 10 to 100000."`
	Drain       bool          `default:"true" negatable:"" help:"Wait for transactions to end before memory is read."`
}

func (s Size) held() int    { return s.Sessions / 20 }
func (s Size) members() int { return s.Sessions / 100 }
func (s Size) fewer() int   { return s.Sessions / 10 }

// Check names a flag that is out of range.
func (s Size) Check() error {
	switch {
	case s.Sessions < 100 || s.Sessions > 200_000:
		return fmt.Errorf("--sessions is %d: write 100 to 200000", s.Sessions)
	case s.Idle < 100*time.Millisecond || s.Idle > time.Hour:
		return fmt.Errorf("--idle is %v: write 100ms to 1h", s.Idle)
	case s.GrowthCalls < 10 || s.GrowthCalls > 100_000:
		return fmt.Errorf("--growth-calls is %d: write 10 to 100000", s.GrowthCalls)
	}
	return nil
}

// figures is what one round found.
type figures struct {
	empty, idle, rested, holding footprint
	idleCores                    float64
	idleCollections              int
	few, many                    service
	group                        groupCall
	refresh                      time.Duration
	latching, ice                behindNAT
}

// round holds two servers, so that the waits of one serve the other too.
type round struct {
	Size
	rig       *rig.Rig
	few, many *site
	found     figures
}

// Run measures each round on servers of its own.
func (s Size) Run(ctx context.Context, r *rig.Rig) (rig.Result, error) {
	if r.Quick {
		s.Idle = min(s.Idle, quickIdle)
	}
	if err := limitDescriptors(); err != nil {
		return nil, err
	}
	rounds := make([]figures, r.Rounds)
	for i := range rounds {
		one := round{Size: s, rig: r}
		if err := one.run(ctx, i); err != nil {
			return nil, err
		}
		rounds[i] = one.found
	}
	return summarize(s, rounds), nil
}

func (r *round) run(ctx context.Context, i int) (err error) {
	if r.few, err = newSite(ctx, r.rig, ""); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, r.few.close()) }()
	if r.many, err = newSite(ctx, r.rig, ""); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, r.many.close()) }()

	step := func(name string, run func(context.Context) error) rig.Step {
		return rig.Step{Name: "scale, " + name, Run: func() error { return run(ctx) }}
	}
	growth := rig.InTurn(i,
		step("calls among few sessions", func(ctx context.Context) (err error) { r.found.few, err = r.few.serve(ctx, r.GrowthCalls); return err }),
		step("calls among many sessions", func(ctx context.Context) (err error) {
			r.found.many, err = r.many.serve(ctx, r.GrowthCalls)
			return err
		}))
	// Memory comes first, since the garbage of other steps would hide what calls need.
	return r.rig.Round(i,
		step("opening sessions", r.open),
		step("behind NAT", r.traverse), // while the transactions of those run out
		step("idle", r.rest),
		step("holding calls", r.hold),
		growth[0], growth[1],
		step("group call", r.callGroup),
		step("refreshes", r.refresh))
}

func (r *round) open(ctx context.Context) (err error) {
	if r.found.empty, err = r.many.footprint(ctx); err != nil {
		return err
	}
	if err := r.few.attach(ctx, r.fewer()); err != nil {
		return err
	}
	return r.many.attach(ctx, r.Sessions)
}

// settled returns the footprint of the larger server once its transactions have ended.
func (r *round) settled(ctx context.Context) (footprint, error) {
	if r.Drain {
		if err := r.many.drain(ctx); err != nil {
			return footprint{}, err
		}
	}
	return r.many.footprint(ctx)
}

func (r *round) rest(ctx context.Context) (err error) {
	s, f := r.many, &r.found
	if f.idle, err = r.settled(ctx); err != nil {
		return err
	}
	used, err := s.watch(ctx, func() error { return rig.Sleep(ctx, r.Idle) })
	if err != nil {
		return err
	}
	f.idleCores, f.idleCollections = used.cores(), used.collections
	f.rested, err = s.footprint(ctx)
	return errors.Join(err, s.want(ctx, idleSessions, r.Sessions))
}

func (r *round) hold(ctx context.Context) (err error) {
	s := r.many
	if err := s.call(ctx, r.held(), load.Forever); err != nil {
		return err
	}
	if r.found.holding, err = r.settled(ctx); err != nil {
		return err
	}
	if err := s.want(ctx, "mcptt_relay_routes", r.held()); err != nil {
		return err
	}
	return s.check(s.radios.HangUp(ctx, callRate))
}

func (r *round) refresh(ctx context.Context) error {
	s, pace := r.many, load.Pace{Count: r.held(), Rate: refreshRate}
	used, err := s.watch(ctx, func() error { return s.check(s.radios.Refresh(ctx, pace)) })
	r.found.refresh = used.cpu / time.Duration(pace.Count)
	return err
}
