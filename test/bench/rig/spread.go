//go:build linux

package rig

import (
	"fmt"
	"math"
	"slices"
	"time"
)

// Spread is a figure over the rounds.
type Spread struct {
	Median float64 `json:"median"`
	Min    float64 `json:"min"`
	Max    float64 `json:"max"`
}

// Micros is a [Spread] of microseconds, whose JSON keys say so.
type Micros struct {
	Median float64 `json:"median_us"`
	Min    float64 `json:"min_us"`
	Max    float64 `json:"max_us"`
}

// Text writes the median and the range, each number with a verb such as "%.2f".
func (s Spread) Text(verb string) string {
	return fmt.Sprintf(verb+" ("+verb+" to "+verb+")", s.Median, s.Min, s.Max)
}

func (m Micros) String() string {
	return fmt.Sprintf("%.1f µs (%.1f to %.1f)", m.Median, m.Min, m.Max)
}

// SpreadOf takes one figure from each round. There must be a round.
func SpreadOf[Round any](rounds []Round, figure func(Round) float64) Spread {
	v := make([]float64, len(rounds))
	for i, r := range rounds {
		v[i] = figure(r)
	}
	slices.Sort(v)
	return Spread{Median: (v[(len(v)-1)/2] + v[len(v)/2]) / 2, Min: v[0], Max: v[len(v)-1]}
}

// MicrosOf is [SpreadOf] for a time.
func MicrosOf[Round any](rounds []Round, figure func(Round) time.Duration) Micros {
	return Micros(SpreadOf(rounds, func(r Round) float64 { return float64(figure(r)) / float64(time.Microsecond) }))
}

// Percentile returns the least of the sorted times that p percent do not exceed.
func Percentile(sorted []time.Duration, p float64) time.Duration {
	return sorted[int(math.Ceil(p*float64(len(sorted))/100))-1]
}
