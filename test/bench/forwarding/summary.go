//go:build linux

package forwarding

import (
	"fmt"
	"io"
	"time"

	"example.org/mcptt/test/bench/rig"
)

// Past these, the report warns.
const (
	maxBackground = 0.05 // of one core
	maxStolen     = 0.05 // of one core
)

// report is the result. Ratios are ours divided by theirs. One is null if the
// peer's own cost is within the noise, and a bound if ours is.
type report struct {
	KernelVsRTPEngine *float64 `json:"kernel_cpu_vs_rtpengine"`
	SocketVsRTPEngine *float64 `json:"socket_cpu_vs_rtpengine"`

	Baseline  packetCost `json:"ip_forwarding"`
	Noise     float64    `json:"noise_us"`
	Kernel    packetCost `json:"kernel"`
	Socket    packetCost `json:"socket"`
	RTPEngine packetCost `json:"rtpengine"`

	rounds []round
}

type packetCost struct {
	rig.Micros
	UpperBound float64 `json:"upper_bound_us,omitempty"` // if the median is within the noise
	Sent       int     `json:"sent"`
	Lost       int     `json:"lost"`
}

func identity(v float64) float64 { return v }

func microsecondsEach(d time.Duration, n int) float64 {
	return float64(d) / float64(time.Microsecond) / float64(n)
}

func summarize(rounds []round) report {
	r := report{rounds: rounds, Noise: noise(rounds), Baseline: baselineCost(rounds)}
	r.Kernel = addedCost(rounds, r.Noise, func(r round) forwarding { return r.kernel })
	r.Socket = addedCost(rounds, r.Noise, func(r round) forwarding { return r.socket })
	r.RTPEngine = addedCost(rounds, r.Noise, func(r round) forwarding { return r.rtpengine })
	r.KernelVsRTPEngine, r.SocketVsRTPEngine = r.Kernel.over(r.RTPEngine), r.Socket.over(r.RTPEngine)
	return r
}

// noise is how far the baseline differs from itself within a round, and no
// less than two readings of /proc/stat can tell apart.
func noise(rounds []round) float64 {
	var gaps []float64
	for _, r := range rounds {
		gaps = append(gaps, microsecondsEach(max((r.before.Busy-r.after.Busy).Abs(), 2*rig.StatUnit), r.before.sent))
	}
	return rig.SpreadOf(gaps, identity).Median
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
			costs = append(costs, microsecondsEach(f.Busy, f.received))
		}
	}
	c.Micros = rig.Micros(rig.SpreadOf(costs, identity))
	return c
}

// addedCost is the CPU above each round's own baseline, per packet that arrived.
func addedCost(rounds []round, noise float64, contestant func(round) forwarding) (c packetCost) {
	var costs []float64
	for _, r := range rounds {
		f := contestant(r)
		c.count(f)
		costs = append(costs, microsecondsEach(f.Busy-(r.before.Busy+r.after.Busy)/2, f.received))
	}
	if c.Micros = rig.Micros(rig.SpreadOf(costs, identity)); c.Median <= noise {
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

func (r report) Doubts() (doubts rig.Doubts) {
	var background, stolen float64
	for _, r := range r.rounds {
		background = max(background, r.background)
		for _, f := range []forwarding{r.before, r.kernel, r.socket, r.rtpengine, r.after} {
			stolen = max(stolen, f.Stolen.Seconds()/f.Elapsed.Seconds())
		}
	}
	lost := r.Baseline.Lost + r.Kernel.Lost + r.Socket.Lost + r.RTPEngine.Lost
	doubts.If(background > maxBackground, "the machine is not idle: other work took up to %.0f%% of a core, and counts as forwarding", 100*background)
	doubts.If(stolen > maxStolen, "the hypervisor took up to %.0f%% of a core", 100*stolen)
	doubts.If(lost > 0, "packets were lost: %d", lost)
	doubts.If(r.RTPEngine.UpperBound > 0, "rtpengine's cost is within the noise, so there is no ratio to it")
	return doubts
}

func (r report) Print(w io.Writer) {
	fmt.Fprintln(w, "CPU per forwarded packet\tmedian\trange\tlost\tvs rtpengine")
	r.Kernel.print(w, "kernel forwarder", r.KernelVsRTPEngine)
	r.Socket.print(w, "socket forwarder", r.SocketVsRTPEngine)
	r.RTPEngine.print(w, "rtpengine", nil)
	r.Baseline.print(w, "baseline", nil)
	fmt.Fprintf(w, "\nThe first three are the whole machine's CPU less the baseline, which is plain IP forwarding\n"+
		"with the traffic generator. The noise is %.2f µs; \"<\" marks a bound on a cost within it.\n"+
		"rtpengine runs in user space here. Its kernel module would be closer.\n", r.Noise)
}

func (c packetCost) print(w io.Writer, name string, ratio *float64) {
	bound, cost, versus := "", c.Median, ""
	if c.UpperBound > 0 {
		bound, cost = "< ", c.UpperBound
	}
	if ratio != nil {
		versus = fmt.Sprintf("%s%.3f", bound, *ratio)
	}
	fmt.Fprintf(w, "%s\t%s%.2f µs\t%.2f to %.2f\t%d of %d\t%s\n", name, bound, cost, c.Min, c.Max, c.Lost, c.Sent, versus)
}
