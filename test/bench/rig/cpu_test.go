//go:build linux

package rig

import (
	"testing"
	"time"
)

func TestSoftirqCountsOnce(t *testing.T) {
	const ms = time.Millisecond
	read := func(totals string, at time.Time, ran map[int]time.Duration) machineClock {
		c, err := parseMachineClock("cpu  "+totals+" 0 0\ncpu0 0\ncpu1 0\nintr 7\n", at)
		if err != nil {
			t.Fatal(err)
		}
		c.ran = ran
		return c
	}
	now := time.Now()
	// Process 2 ends, and process 3 starts.
	start := read("100 0 100 1000 10 5 5 1", now, map[int]time.Duration{1: 500 * ms, 2: 900 * ms})
	end := read("120 0 120 1140 20 6 14 3", now.Add(time.Second), map[int]time.Duration{1: 800 * ms, 3: 50 * ms})
	for apart, busy := range map[bool]time.Duration{false: 350 * ms, true: 450 * ms} {
		want := Usage{Elapsed: time.Second, Stolen: 20 * ms, Busy: busy, Sampled: 500 * ms}
		if got := end.since(start, apart); got != want {
			t.Errorf("interrupts apart %v: got %+v, want %+v", apart, got, want)
		}
	}
}
