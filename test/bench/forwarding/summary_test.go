//go:build linux

package forwarding

import (
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"example.org/mcptt/test/bench/rig"
)

const packets = 100_000

// costing returns a measurement of so many microseconds a packet.
func costing(us float64) forwarding {
	return forwarding{rig.Usage{Elapsed: 4 * time.Second, Busy: time.Duration(us * packets * 1000)}, packets, packets}
}

func quietRound(before, kernel, socket, rtpengine, after float64) round {
	return round{
		before: costing(before), kernel: costing(kernel), socket: costing(socket), rtpengine: costing(rtpengine), after: costing(after),
	}
}

var closeEnough = cmp.Options{cmpopts.EquateApprox(0, 1e-6), cmpopts.IgnoreUnexported(report{})}

func TestEachRoundHasItsOwnBaseline(t *testing.T) {
	got := summarize([]round{quietRound(5, 7, 15, 25, 5), quietRound(9.5, 13, 22, 34, 10.5), quietRound(5.8, 7, 14, 24, 6.2)})
	const sent = 3 * packets
	want := report{
		KernelVsRTPEngine: new(0.1), SocketVsRTPEngine: new(0.5), Noise: 0.4,
		Baseline:  packetCost{Micros: rig.Micros{Median: 6, Min: 5, Max: 10.5}, Sent: 2 * sent},
		Kernel:    packetCost{Micros: rig.Micros{Median: 2, Min: 1, Max: 3}, Sent: sent},
		Socket:    packetCost{Micros: rig.Micros{Median: 10, Min: 8, Max: 12}, Sent: sent},
		RTPEngine: packetCost{Micros: rig.Micros{Median: 20, Min: 18, Max: 24}, Sent: sent},
	}
	if diff := cmp.Diff(want, got, closeEnough); diff != "" {
		t.Error(diff)
	}
}

func TestCostWithinTheNoiseIsABound(t *testing.T) {
	for name, c := range map[string]struct {
		round round
		ratio *float64
	}{
		"above the baseline":           {quietRound(4.5, 5.5, 15, 25, 5.5), new(1.5 / 20)},
		"below the baseline":           {quietRound(4.5, 3, 15, 25, 5.5), new(1.0 / 20)},
		"baselines agree by chance":    {quietRound(5, 5, 15, 25, 5), new(0.2 / 20)},
		"the peer is in the noise too": {quietRound(5, 20, 20, 25, 35), nil},
	} {
		got := summarize([]round{c.round})
		if diff := cmp.Diff(c.ratio, got.KernelVsRTPEngine, closeEnough); diff != "" || got.Kernel.UpperBound == 0 {
			t.Errorf("%s: the bound is %v, and the ratio differs by %q", name, got.Kernel.UpperBound, diff)
		}
	}
}

func TestLossMakesNothingCheaper(t *testing.T) {
	r := quietRound(5, 6, 15, 25, 5)
	r.socket.received /= 2
	if got := summarize([]round{r}).Socket; got.Median != 20 || got.Lost != packets/2 {
		t.Errorf("got %+v, want 20 µs and half lost", got)
	}
}

func TestWarnings(t *testing.T) {
	for want, spoil := range map[string]func(*round){
		"not idle":     func(r *round) { r.background = 0.3 },
		"hypervisor":   func(r *round) { r.socket.Stolen = time.Second },
		"were lost: 1": func(r *round) { r.rtpengine.received-- },
		"no ratio":     func(r *round) { r.rtpengine = r.before },
	} {
		r := quietRound(5, 6, 15, 25, 5)
		spoil(&r)
		if got := summarize([]round{r}).Doubts(); len(got) != 1 || !strings.Contains(got[0], want) {
			t.Errorf("got %q, want one warning with %q", got, want)
		}
	}
}
