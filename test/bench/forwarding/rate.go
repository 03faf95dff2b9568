//go:build linux

package forwarding

import (
	"context"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"example.org/mcptt/test/bench/rig"
)

// minTrial is the shortest trial in which [slack] is small.
const minTrial = time.Second

// Rate finds the highest rate of packets that each forwarder carries without loss.
type Rate struct {
	Chart string // a file for the chart of delay against load, if any
}

// Run searches with one contestant at a time, started afresh.
func (p Rate) Run(ctx context.Context, r *rig.Rig) (rig.Result, error) {
	length := (r.Window / 3).Truncate(burstTime)
	rounds := make([]each[climb], r.Rounds)
	for i := range rounds {
		for _, f := range rig.InTurn(i, forwarders[:]...) {
			err := r.Round(i, rig.Step{Name: "packet rate, " + f.String(), Run: func() error {
				return f.with(ctx, r, func(c *contestant) (err error) {
					rounds[i][f], err = c.climb(ctx, length)
					return c.blame(err)
				})
			}})
			if err != nil {
				return nil, err
			}
		}
	}
	report := summarizeRate(rounds, length)
	if p.Chart == "" {
		return report, nil
	}
	return report, os.WriteFile(p.Chart, drawChart(report.curves(), r.Calls), 0o644)
}

func (c *contestant) climb(ctx context.Context, length time.Duration) (climb, error) {
	if err := c.startTiming(); err != nil {
		return climb{}, err
	}
	return search(c.voiceRate(), func(rate int) (spell, error) {
		if err := c.drain(ctx, min(turnTime, length)); err != nil {
			return spell{}, err
		}
		return c.talkOnEveryCore(ctx, rate, length)
	})
}

// drain talks at the voice rate until no backlog of an earlier trial delays
// it. If one remains after some tries, the next trial shows that.
func (c *contestant) drain(ctx context.Context, d time.Duration) error {
	for range 10 {
		if s, err := c.talk(ctx, c.voiceRate(), d); err != nil || judge(c.voiceRate(), s).limit == noLimit {
			return err
		}
	}
	return nil
}

type rateReport struct {
	rateFigures `json:"packet_rate"`
}

type rateFigures struct {
	KernelRatio *float64 `json:"kernel_vs_rtpengine"` // nil if rtpengine held no rate
	SocketRatio *float64 `json:"socket_vs_rtpengine"`

	Baseline  packetRate `json:"ip_forwarding"`
	Kernel    packetRate `json:"kernel"`
	Socket    packetRate `json:"socket"`
	RTPEngine packetRate `json:"rtpengine"`
	Trial     float64    `json:"trial_seconds"`
}

type packetRate struct {
	rig.Spread
	Limits map[limit]int `json:"limited_by"` // in how many rounds
	Curve  []point       `json:"delay_by_load"`
}

// point is the delay at a rate that was offered in most rounds.
type point struct {
	Rate       int        `json:"packets_per_second"`
	P99        rig.Micros `json:"p99"`
	Overloaded bool       `json:"overloaded"` // in at least half of those
}

func summarizeRate(rounds []each[climb], length time.Duration) (r rateReport) {
	r.Trial = length.Seconds()
	for f, p := range r.rates() {
		var climbs []climb
		p.Limits = map[limit]int{}
		for _, m := range rounds {
			climbs = append(climbs, m[f])
			p.Limits[m[f].limit()]++
		}
		p.Spread, p.Curve = rig.SpreadOf(climbs, func(c climb) float64 { return float64(c.rate()) }), curveOf(climbs)
	}
	if theirs := r.RTPEngine.Median; theirs > 0 {
		r.KernelRatio, r.SocketRatio = new(r.Kernel.Median/theirs), new(r.Socket.Median/theirs)
	}
	return r
}

func curveOf(climbs []climb) (curve []point) {
	byRate, failed := map[int][]trial{}, map[int]int{}
	for _, c := range climbs {
		for _, t := range c.trials {
			if t.offered && t.p99 > 0 {
				byRate[t.rate] = append(byRate[t.rate], t)
				if t.limit != noLimit {
					failed[t.rate]++
				}
			}
		}
	}
	for _, rate := range slices.Sorted(maps.Keys(byRate)) {
		if trials := byRate[rate]; 2*len(trials) > len(climbs) {
			curve = append(curve, point{rate, rig.MicrosOf(trials, func(t trial) time.Duration { return t.p99 }), 2*failed[rate] >= len(trials)})
		}
	}
	return curve
}

func (r *rateFigures) rates() each[*packetRate] {
	return each[*packetRate]{&r.Baseline, &r.Kernel, &r.Socket, &r.RTPEngine}
}

func (r rateReport) curves() (curves each[[]point]) {
	for f, p := range r.rates() {
		curves[f] = p.Curve
	}
	return curves
}

func (r rateReport) Doubts() (doubts rig.Doubts) {
	doubts.If(r.Trial < minTrial.Seconds(), "in trials of %g s, buffers can hide an overload: use a longer --window", r.Trial)
	for f, p := range r.rates() {
		doubts.If(p.Min == 0, "%s held no rate at all in a round", forwarder(f))
	}
	return doubts
}

func (r rateReport) Print(w io.Writer) {
	ratios := each[*float64]{kernel: r.KernelRatio, socket: r.SocketRatio}
	fmt.Fprintln(w, "Packets a second without loss\tmedian (range)\tlimited by (rounds)\tvs rtpengine")
	for f, p := range r.rates() {
		var limits []string
		for _, l := range slices.Sorted(maps.Keys(p.Limits)) {
			limits = append(limits, fmt.Sprintf("%s (%d)", l, p.Limits[l]))
		}
		ratio := ""
		if ratios[f] != nil {
			ratio = fmt.Sprintf("%.1f", *ratios[f])
		}
		fmt.Fprintf(w, "%s\t%s\t%s\t%s\n", forwarder(f), p.Text("%.0f"), strings.Join(limits, ", "), ratio)
	}
	fmt.Fprintf(w, "\nWhere the generator is the limit, the forwarder may carry more. It shares the cores with the forwarder,\n"+
		"and its threads also do the work of IP forwarding and of the kernel forwarder.\n%s\n", userSpaceNote)
}
