//go:build linux

package rig

import (
	"testing"
	"time"
)

func TestSpread(t *testing.T) {
	for want, rounds := range map[Spread][]float64{
		{7, 7, 7}:    {7},
		{2, -1, 9}:   {9, -1, 2},
		{2.5, 1, 40}: {3, 40, 1, 2},
	} {
		if got := SpreadOf(rounds, func(v float64) float64 { return v }); got != want {
			t.Errorf("%v: got %v, want %v", rounds, got, want)
		}
	}
}

func TestPercentile(t *testing.T) {
	for _, c := range []struct {
		times   int
		percent float64
		want    time.Duration
	}{{1, 99, 1}, {4, 50, 2}, {5, 50, 3}, {99, 99, 99}, {100, 99, 99}, {1000, 99, 990}, {1001, 99, 991}} {
		var sorted []time.Duration
		for i := range c.times {
			sorted = append(sorted, time.Duration(i+1))
		}
		if got := Percentile(sorted, c.percent); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}
