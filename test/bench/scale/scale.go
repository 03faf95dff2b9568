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
	Sessions    int           `default:"1000000" help:"Idle sessions, 100 to 1000000. A million need a machine of 20 GB. Above 200000 there is one round."`
	Idle        time.Duration `default:"125s" help:"The idle window, 100ms to 1h. The default includes one of Go's periodic collections. 5s at most with --quick."`
	GrowthCalls int           `default:"6000" help:"Calls that are timed at each size, 10 to 100000. They are repeated until the server has collected its garbage twice."`
	Stores      []string      `default:"file,valkey" enum:"file,valkey" help:"The stores on which to restart. With the file comes the check of the sizing guide."`
	Drain       bool          `default:"true" negatable:"" help:"Wait for transactions to end before memory is read."`
}

// The other sizes follow from that of the sessions.
func (s Size) held() int        { return s.Sessions / 20 }
func (s Size) talking() int     { return max(s.held()/100, 1) }
func (s Size) members() int     { return min(s.Sessions/100, 1000) }
func (s Size) alerted() int     { return s.Sessions / 100 }
func (s Size) fewer() int       { return min(s.Sessions/10, 10_000) }
func (s Size) affiliating() int { return s.Sessions / 10 }

// rounds allows the largest sizes one, which takes a quarter of an hour.
func (s Size) rounds(r *rig.Rig) *rig.Rig {
	if r = new(*r); s.Sessions > 200_000 {
		r.Rounds = 1
	}
	return r
}

// Check names a flag that is out of range.
func (s Size) Check() error {
	switch {
	case s.Sessions < 100 || s.Sessions > 1_000_000:
		return fmt.Errorf("--sessions is %d: write 100 to 1000000", s.Sessions)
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
	unaffiliated, affiliated     footprint
	attaching                    attaching
	voice                        voice
	emergency                    time.Duration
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
	r = s.rounds(r)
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
		step("refreshes", r.refresh),
		step("emergency group call", r.callEmergency), // which costs radios their sessions
		step("affiliations", r.affiliate))
}

func (r *round) open(ctx context.Context) (err error) {
	if r.found.empty, err = r.many.footprint(ctx); err != nil {
		return err
	}
	if err := r.few.attach(ctx, r.fewer()); err != nil {
		return err
	}
	r.found.attaching, err = r.many.attachAtOnce(ctx, r.Sessions)
	return err
}

// settled returns the footprint of a server once its transactions have ended.
func (s Size) settled(ctx context.Context, at *site) (footprint, error) {
	if s.Drain {
		if err := at.drain(ctx); err != nil {
			return footprint{}, err
		}
	}
	return at.footprint(ctx)
}

func (r *round) rest(ctx context.Context) (err error) {
	s, f := r.many, &r.found
	if f.idle, err = r.settled(ctx, s); err != nil {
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

// voice is that of the held calls.
type voice struct {
	load.Voice
	forwarded, inKernel int // packets
}

func (r *round) hold(ctx context.Context) (err error) {
	s, f := r.many, &r.found
	if err := s.hold(ctx, r.held(), r.talking()); err != nil {
		return err
	}
	if f.holding, err = r.settled(ctx, s); err != nil {
		return err
	}
	if err := errors.Join(s.want(ctx, "mcptt_relay_kernel_routes", r.held()), s.check(s.radios.HangUp(ctx, holdRate))); err != nil {
		return err
	}
	f.voice.Voice = s.radios.Report().Voice
	var kernelErr error
	f.voice.forwarded, err = s.server.Metric(ctx, `mcptt_relay_packets_total{kind="rtp"}`)
	f.voice.inKernel, kernelErr = s.server.Metric(ctx, `mcptt_relay_packets_total{kind="rtp",path="kernel"}`)
	return errors.Join(err, kernelErr)
}

// callEmergency sends all of its INVITEs at once, and fails unless each radio is reached.
func (r *round) callEmergency(ctx context.Context) error {
	defer suspendCollector()()
	s, calls := r.many, load.Calls{Pace: load.Pace{Count: r.alerted(), Rate: 1e9}, Group: everyone, EmergencyEvery: 1, Hold: load.Forever}
	if err := s.check(s.radios.Call(ctx, calls)); err != nil {
		return err
	}
	r.found.emergency = time.Duration(s.radios.Report().Emergencies.Time.Max * float64(time.Millisecond))
	err := s.want(ctx, "mcptt_relay_routes", r.alerted())
	s.server.Kill() // the next step needs the cores
	return err
}

func (r *round) refresh(ctx context.Context) error {
	s, pace := r.many, load.Pace{Count: r.held(), Rate: refreshRate}
	used, err := s.watch(ctx, func() error { return s.check(s.radios.Refresh(ctx, pace)) })
	r.found.refresh = used.cpu / time.Duration(pace.Count)
	return err
}
