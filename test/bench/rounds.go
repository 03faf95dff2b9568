//go:build linux

package main

import (
	"context"
	"fmt"
	"os"
	"slices"
)

// round measures each contestant once.
type round struct {
	background                float64    // busy cores at rest, the greater of before and after
	before, after             forwarding // the baseline
	kernel, socket, rtpengine forwarding
	server, kamailio          signalling
}

type step struct {
	name string
	run  func() error
}

func measure[T any](ctx context.Context, name string, result *T, f func(context.Context) (T, error)) step {
	return step{name, func() (err error) {
		*result, err = f(ctx)
		return err
	}}
}

func (r *rig) runRounds(ctx context.Context) ([]round, error) {
	rounds := make([]round, r.Rounds)
	for i := range rounds {
		for _, s := range r.steps(ctx, i, &rounds[i]) {
			fmt.Fprintf(os.Stderr, "round %d of %d: %s\n", i+1, len(rounds), s.name)
			if err := s.run(); err != nil {
				return nil, fmt.Errorf("%s: %w", s.name, err)
			}
		}
	}
	return rounds, nil
}

// steps has the contestants take turns to go first, so that a drift favours none.
func (r *rig) steps(ctx context.Context, turn int, result *round) []step {
	rotated := func(steps ...step) []step {
		first := turn % len(steps)
		return slices.Concat(steps[first:], steps[:first])
	}
	ours := func(forwarder string, result *forwarding) step {
		return measure(ctx, forwarder+" forwarder", result, func(ctx context.Context) (forwarding, error) {
			return r.forwardByServer(ctx, forwarder)
		})
	}
	rest := measure(ctx, "at rest", &result.background, func(ctx context.Context) (float64, error) {
		load, err := backgroundLoad(ctx)
		return max(load, result.background), err
	})
	return slices.Concat(
		[]step{rest, measure(ctx, "IP forwarding", &result.before, r.forwardByIP)},
		rotated(ours("kernel", &result.kernel), ours("socket", &result.socket), measure(ctx, "rtpengine", &result.rtpengine, r.forwardByRTPEngine)),
		[]step{measure(ctx, "IP forwarding", &result.after, r.forwardByIP), rest},
		rotated(measure(ctx, "SIP, participating", &result.server, r.signalToServer), measure(ctx, "SIP, Kamailio", &result.kamailio, r.signalToKamailio)),
	)
}
