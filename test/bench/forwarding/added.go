//go:build linux

package forwarding

import (
	"fmt"
	"math"
	"time"

	"example.org/mcptt/test/bench/rig"
)

// added is what a forwarder adds to the baseline, in CPU time or in delay.
type added struct {
	rig.Micros
	UpperBound float64 `json:"upper_bound_us,omitempty"` // if the median is within the noise
}

func addedOf(m rig.Micros, noise float64) added {
	if m.Median <= noise {
		return added{m, max(m.Median, 0) + noise}
	}
	return added{Micros: m}
}

// over is nil if the peer's own figure is within the noise, and a bound if ours is.
func (a added) over(peer added) *float64 {
	if peer.UpperBound > 0 {
		return nil
	}
	return new(max(a.Median, a.UpperBound) / peer.Median)
}

func (a added) String() string {
	if a.UpperBound > 0 {
		return fmt.Sprintf("< %.2f µs (%.2f to %.2f)", a.UpperBound, a.Min, a.Max)
	}
	return fmt.Sprintf("%.2f µs (%.2f to %.2f)", a.Median, a.Min, a.Max)
}

func (a added) ratioText(ratio *float64) string {
	switch {
	case ratio == nil:
		return ""
	case a.UpperBound > 0:
		return fmt.Sprintf("< %.3f", *ratio)
	default:
		return fmt.Sprintf("%.3f", *ratio)
	}
}

// noiseOf takes the baseline's figure in each turn of a round, and returns what
// a forwarder that added nothing might seem to add: twice the standard error of
// the mean, with the baseline's next turn standing in for that forwarder.
func noiseOf(turns []time.Duration) time.Duration {
	var squares float64
	for i := 1; i < len(turns); i++ {
		squares += math.Pow(float64(turns[i]-turns[i-1]), 2)
	}
	n := float64(len(turns))
	return max(time.Duration(2*math.Sqrt(squares/(n-1)/n)), time.Nanosecond) // the clocks' unit
}

// loss is packets over all rounds.
type loss struct {
	Sent int `json:"sent"`
	Lost int `json:"lost"`
}

func (l *loss) add(c count)   { l.Sent, l.Lost = l.Sent+c.sent, l.Lost+c.lost() }
func (l loss) String() string { return fmt.Sprintf("%d of %d", l.Lost, l.Sent) }
