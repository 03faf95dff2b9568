//go:build linux

package forwarding

import (
	"context"
	"fmt"
	"time"

	"example.org/mcptt/test/bench/rig"
)

const (
	// A machine's speed drifts within seconds, so a window is measured in short
	// turns, each beside one of the baseline.
	turnTime = 100 * time.Millisecond
	// These are traffic that is not measured: once, and to refill the caches before each turn.
	warmUp = 400 * time.Millisecond
	leadIn = frameTime
)

// lineUp is all contestants, ready at once.
type lineUp each[*contestant]

// withLineUp runs use while all contestants stand ready.
func withLineUp(ctx context.Context, r *rig.Rig, use func(lineUp) error) error {
	var l lineUp
	var from func(forwarder) error
	from = func(f forwarder) error {
		if int(f) == len(l) {
			return use(l)
		}
		return f.with(ctx, r, func(c *contestant) error {
			l[f] = c
			return from(f + 1)
		})
	}
	return from(baseline)
}

// takeTurns has measure spend a window on each contestant, a turn at a time.
func (l lineUp) takeTurns(ctx context.Context, window time.Duration, measure func(forwarder, time.Duration) error) error {
	for f, c := range l {
		if _, err := c.talk(ctx, c.voiceRate(), min(warmUp, window)); err != nil {
			return c.blame(fmt.Errorf("%s: %w", forwarder(f), err))
		}
	}
	turns := max(2, int(window/turnTime)) // the noise is in their differences
	length := (window / time.Duration(turns)).Truncate(frameTime)
	for turn := range turns {
		for _, f := range rig.InTurn(turn, forwarders[:]...) {
			_, err := l[f].talk(ctx, l[f].voiceRate(), leadIn)
			if err == nil {
				err = measure(f, length)
			}
			if err != nil {
				return l[f].blame(fmt.Errorf("%s: %w", f, err))
			}
		}
	}
	return nil
}

// bystanders returns the processes that wait while f has its turn.
func (l lineUp) bystanders(f forwarder) (pids []int) {
	for _, c := range l {
		if c != l[f] && c.program != nil {
			pids = append(pids, c.program.PID)
		}
	}
	return pids
}
