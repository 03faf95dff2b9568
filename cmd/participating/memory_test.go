package main

import (
	"slices"
	"testing"
)

func TestMemoryIsReturnedOnceAfterAStorm(t *testing.T) {
	for name, c := range map[string]struct{ transactions, want []int }{
		"to silence":       {[]int{0, 90_000, 50_000, 10_000, 0, 0, 0}, []int{4}},
		"to steady calls":  {[]int{5000, 90_000, 20_000, 5000, 5100, 4900, 5000}, []int{4}},
		"steady calls":     {[]int{5000, 6000, 4000, 3000, 3500}, nil},
		"too small to pay": {[]int{0, stormSize - 1, 0, 0}, nil},
		"twice":            {[]int{9000, 0, 9000, 0}, []int{1, 3}},
	} {
		var seen storm
		var got []int
		for second, n := range c.transactions {
			if seen.passed(n) {
				got = append(got, second)
			}
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: at seconds %v, want %v", name, got, c.want)
		}
	}
}

func TestOnlyASmallHeapGetsMoreRoom(t *testing.T) {
	for live, want := range map[uint64]int{0: 1600, 16 << 20: 400, headroom: 100, 4 << 30: 100} {
		if got := gcPercent(live); got != want {
			t.Errorf("%d octets live: %d%%, want %d%%", live, got, want)
		}
	}
}
