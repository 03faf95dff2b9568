//go:build linux

package forwarding

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"example.org/mcptt/test/bench/rig"
)

// delays is a contestant's turns of one round.
type delays struct {
	count
	all []time.Duration // sorted
	p99 []time.Duration // by turn
}

// Delay measures how long a packet takes from talker to listener.
func Delay(ctx context.Context, r *rig.Rig) (rig.Result, error) {
	rounds := make([]each[delays], r.Rounds)
	for i := range rounds {
		err := r.Round(i, rig.Step{Name: "delay", Run: func() error {
			return withLineUp(ctx, r, func(l lineUp) error { return measureDelay(ctx, l, r.Window/2, &rounds[i]) })
		}})
		if err != nil {
			return nil, err
		}
	}
	return summarizeDelay(rounds), nil
}

func measureDelay(ctx context.Context, l lineUp, window time.Duration, round *each[delays]) error {
	for _, c := range l {
		if err := c.startTiming(); err != nil {
			return err
		}
	}
	return l.takeTurns(ctx, window, func(f forwarder, d time.Duration) error {
		s, err := l[f].talk(ctx, l[f].voiceRate(), d)
		if err != nil {
			return err
		} else if s.received == 0 {
			return errors.New("no packet arrived in a whole turn")
		}
		round[f].note(s)
		return nil
	})
}

func (d *delays) note(s spell) {
	d.add(s.count)
	d.all, d.p99 = append(d.all, s.delays...), append(d.p99, rig.Percentile(s.delays, 99))
	slices.Sort(d.all)
}

type delayReport struct {
	delayFigures `json:"delay"`
}

type delayFigures struct {
	KernelRatio *float64 `json:"kernel_vs_rtpengine"`
	SocketRatio *float64 `json:"socket_vs_rtpengine"`

	Baseline  packetDelay `json:"ip_forwarding"`
	Noise     float64     `json:"noise_us"`
	Kernel    packetDelay `json:"kernel"`
	Socket    packetDelay `json:"socket"`
	RTPEngine packetDelay `json:"rtpengine"`
}

type packetDelay struct {
	P50   rig.Micros `json:"p50"`
	P99   rig.Micros `json:"p99"`
	Added added      `json:"added_p99,omitzero"` // to each round's own baseline
	loss
}

func summarizeDelay(rounds []each[delays]) (r delayReport) {
	r.Noise = rig.MicrosOf(rounds, func(m each[delays]) time.Duration { return noiseOf(m[baseline].p99) }).Median
	for f, d := range r.delays() {
		d.P50 = rig.MicrosOf(rounds, func(m each[delays]) time.Duration { return rig.Percentile(m[f].all, 50) })
		d.P99 = rig.MicrosOf(rounds, func(m each[delays]) time.Duration { return rig.Percentile(m[f].all, 99) })
		if forwarder(f) != baseline {
			d.Added = addedOf(rig.MicrosOf(rounds, func(m each[delays]) time.Duration {
				return rig.Percentile(m[f].all, 99) - rig.Percentile(m[baseline].all, 99)
			}), r.Noise)
		}
		for _, m := range rounds {
			d.add(m[f].count)
		}
	}
	r.KernelRatio, r.SocketRatio = r.Kernel.Added.over(r.RTPEngine.Added), r.Socket.Added.over(r.RTPEngine.Added)
	return r
}

func (r *delayFigures) delays() each[*packetDelay] {
	return each[*packetDelay]{&r.Baseline, &r.Kernel, &r.Socket, &r.RTPEngine}
}

func (r delayReport) Doubts() (doubts rig.Doubts) {
	for f, d := range r.delays() {
		doubts.If(d.Lost > 0, "%s lost %s packets while delay was measured", forwarder(f), d.loss)
	}
	doubts.If(r.RTPEngine.Added.UpperBound > 0, "rtpengine's added delay is within the noise, so there is no ratio to it")
	return doubts
}

func (r delayReport) Print(w io.Writer) {
	ratios := each[*float64]{kernel: r.KernelRatio, socket: r.SocketRatio}
	fmt.Fprintln(w, "One-way delay\tp50\tp99\tadded at p99\tlost\tvs rtpengine")
	for f, d := range r.delays() {
		more := ""
		if forwarder(f) != baseline {
			more = d.Added.String()
		}
		fmt.Fprintf(w, "%s\t%s\t%s\t%s\t%s\t%s\n", forwarder(f), d.P50, d.P99, more, d.loss, d.Added.ratioText(ratios[f]))
	}
	fmt.Fprintf(w, "\nThe noise is %.2f µs; \"<\" marks a bound on a delay within it.\n%s\n", r.Noise, userSpaceNote)
}
