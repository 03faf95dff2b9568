//go:build linux

package forwarding

import (
	"slices"
	"testing"
	"time"
)

// delayed returns a spell of 100 packets: two slow ones, and the rest at 1 µs.
func delayed(us float64) spell {
	return spell{count: count{100, 100}, delays: append(slices.Repeat([]time.Duration{time.Microsecond}, 98), micros(us), micros(us))}
}

func TestAddedDelay(t *testing.T) {
	for name, c := range map[string]struct{ kernel, bound, ratio float64 }{
		"above the noise":  {kernel: 22, ratio: 0.1},
		"within the noise": {kernel: 13, bound: 3, ratio: 0.03},
	} {
		var round each[delays]
		for _, us := range []float64{12, 14, 12, 14} {
			round[baseline].note(delayed(us))
			round[kernel].note(delayed(c.kernel))
			round[socket].note(delayed(62))
			round[rtpengine].note(delayed(112))
		}
		r := summarizeDelay([]each[delays]{round})
		if r.Noise != 2 || r.Kernel.P50.Median != 1 || r.Kernel.Added.UpperBound != c.bound || *r.KernelRatio != c.ratio || *r.SocketRatio != 0.5 {
			t.Errorf("%s: got %+v, with the ratios %v and %v", name, r, *r.KernelRatio, *r.SocketRatio)
		}
	}
}
