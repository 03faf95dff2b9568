//go:build linux

package main

import (
	"fmt"
	"math"
	"slices"
	"time"
)

// Past these, the report warns.
const (
	maxBackground = 0.05 // of one core
	maxStolen     = 0.05 // of one core
	maxRateError  = 0.1  // between the two rates of SIP messages
)

// report is the result. Ratios are ours divided by theirs. One is null if the
// peer's own cost is within the noise, and a bound if ours is.
type report struct {
	KernelVsRTPEngine *float64 `json:"kernel_cpu_vs_rtpengine"`
	SocketVsRTPEngine *float64 `json:"socket_cpu_vs_rtpengine"`
	SIPVsKamailio     float64  `json:"sip_cpu_vs_kamailio"`

	Baseline  packetCost `json:"ip_forwarding"`
	Noise     float64    `json:"noise_us"`
	Kernel    packetCost `json:"kernel"`
	Socket    packetCost `json:"socket"`
	RTPEngine packetCost `json:"rtpengine"`

	SIP      messageCost `json:"sip"`
	Kamailio messageCost `json:"kamailio"`

	Setting  setting  `json:"setting"`
	Warnings []string `json:"warnings"`
}

// spread is microseconds of CPU over the rounds.
type spread struct {
	Median float64 `json:"median_us"`
	Min    float64 `json:"min_us"`
	Max    float64 `json:"max_us"`
}

type packetCost struct {
	spread
	UpperBound float64 `json:"upper_bound_us,omitempty"` // if the median is within the noise
	Sent       int     `json:"sent"`
	Lost       int     `json:"lost"`
}

type messageCost struct {
	spread
	Rate float64 `json:"messages_per_second"`
}

func spreadOf(values []float64) spread {
	v := slices.Sorted(slices.Values(values))
	return spread{Median: (v[(len(v)-1)/2] + v[len(v)/2]) / 2, Min: v[0], Max: v[len(v)-1]}
}

func microsecondsEach(d time.Duration, n int) float64 {
	return float64(d) / float64(time.Microsecond) / float64(n)
}

func summarize(rounds []round) report {
	r := report{Noise: noise(rounds), Baseline: baselineCost(rounds)}
	r.Kernel = addedCost(rounds, r.Noise, func(r round) forwarding { return r.kernel })
	r.Socket = addedCost(rounds, r.Noise, func(r round) forwarding { return r.socket })
	r.RTPEngine = addedCost(rounds, r.Noise, func(r round) forwarding { return r.rtpengine })
	r.KernelVsRTPEngine, r.SocketVsRTPEngine = r.Kernel.over(r.RTPEngine), r.Socket.over(r.RTPEngine)
	r.SIP = signallingCost(rounds, func(r round) signalling { return r.server })
	r.Kamailio = signallingCost(rounds, func(r round) signalling { return r.kamailio })
	r.SIPVsKamailio = r.SIP.Median / r.Kamailio.Median
	r.Warnings = r.doubts(rounds)
	return r
}

// noise is how far the baseline differs from itself within a round, and no
// less than two readings of /proc/stat can tell apart.
func noise(rounds []round) float64 {
	var gaps []float64
	for _, r := range rounds {
		gaps = append(gaps, microsecondsEach(max((r.before.busy-r.after.busy).Abs(), 2*statUnit), r.before.sent))
	}
	return spreadOf(gaps).Median
}

func (c *packetCost) count(f forwarding) {
	c.Sent += f.sent
	c.Lost += f.sent - f.received
}

func baselineCost(rounds []round) (c packetCost) {
	var costs []float64
	for _, r := range rounds {
		for _, f := range []forwarding{r.before, r.after} {
			c.count(f)
			costs = append(costs, microsecondsEach(f.busy, f.received))
		}
	}
	c.spread = spreadOf(costs)
	return c
}

// addedCost is the CPU above each round's own baseline, per packet that arrived.
func addedCost(rounds []round, noise float64, contestant func(round) forwarding) (c packetCost) {
	var costs []float64
	for _, r := range rounds {
		f := contestant(r)
		c.count(f)
		costs = append(costs, microsecondsEach(f.busy-(r.before.busy+r.after.busy)/2, f.received))
	}
	if c.spread = spreadOf(costs); c.Median <= noise {
		c.UpperBound = max(c.Median, 0) + noise
	}
	return c
}

func (c packetCost) over(peer packetCost) *float64 {
	if peer.UpperBound > 0 {
		return nil
	}
	return new(max(c.Median, c.UpperBound) / peer.Median)
}

func signallingCost(rounds []round, contestant func(round) signalling) messageCost {
	var costs, rates []float64
	for _, r := range rounds {
		s := contestant(r)
		costs = append(costs, microsecondsEach(s.cpu, s.messages))
		rates = append(rates, float64(s.messages)/s.elapsed.Seconds())
	}
	return messageCost{spreadOf(costs), spreadOf(rates).Median}
}

// doubts lists the reasons not to trust the figures.
func (r report) doubts(rounds []round) []string {
	doubts := []string{}
	doubt := func(is bool, format string, args ...any) {
		if is {
			doubts = append(doubts, fmt.Sprintf(format, args...))
		}
	}
	var background, stolen float64
	for _, r := range rounds {
		background = max(background, r.background)
		for _, f := range []forwarding{r.before, r.kernel, r.socket, r.rtpengine, r.after} {
			stolen = max(stolen, f.stolen.Seconds()/f.elapsed.Seconds())
		}
	}
	lost := r.Baseline.Lost + r.Kernel.Lost + r.Socket.Lost + r.RTPEngine.Lost
	doubt(background > maxBackground, "the machine is not idle: other work took up to %.0f%% of a core, and counts as forwarding", 100*background)
	doubt(stolen > maxStolen, "the hypervisor took up to %.0f%% of a core", 100*stolen)
	doubt(lost > 0, "packets were lost: %d", lost)
	doubt(r.RTPEngine.UpperBound > 0, "rtpengine's cost is within the noise, so there is no ratio to it")
	doubt(math.Abs(r.SIP.Rate/r.Kamailio.Rate-1) > maxRateError, "the rates of SIP messages differ: %.0f and %.0f a second", r.SIP.Rate, r.Kamailio.Rate)
	return doubts
}
