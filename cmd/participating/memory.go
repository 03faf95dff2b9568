package main

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"example.org/mcptt/internal/server"
)

const (
	// headroom is how much garbage may always gather. With Go's default, a small
	// server collects so often that one call in a hundred meets a collection.
	headroom = 64 << 20
	// overloadPercent halves the collector's seventh of the CPU when that is what is
	// short, for half as much memory again. GOMEMLIMIT still holds.
	overloadPercent = 200
	// stormSize is the fewest transactions that leave enough garbage to matter.
	stormSize = 2000
)

// manageMemory steers the garbage collector until ctx ends.
//
// It gives the system back what a storm of requests has left behind, such as all
// radios attaching at once, or a reload of many users. A server that then falls idle allocates too little to
// start a collection, and would keep twice what it needs for minutes.
func manageMemory(ctx context.Context, s *server.Server) {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	_, operatorsChoice := os.LookupEnv("GOGC")
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	var seen storm
	debug.FreeOSMemory() // what restoring sessions has left
	for percent := 100; ; {
		metrics.Read(live)
		want := gcPercent(live[0].Value.Uint64())
		if s.Overloaded() {
			want = max(want, overloadPercent)
		}
		if want != percent && !operatorsChoice {
			percent = want
			debug.SetGCPercent(percent)
		}
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if seen.passed(s.Transactions()) || s.UsersRead() >= server.ManyUsers {
			debug.FreeOSMemory()
		}
	}
}

// gcPercent moves in whole hundreds, since each change stops the world.
func gcPercent(live uint64) int {
	const smallestHeap = 4 << 20 // that Go reckons with
	return 100 * int(max(headroom/max(live, smallestHeap), 1))
}

// storm follows the number of transactions.
type storm struct{ peak, last int }

// passed reports, once for each storm, that the number has fallen to a quarter
// of its peak and falls no further.
func (s *storm) passed(transactions int) bool {
	settled := transactions == 0 || transactions >= s.last
	s.peak, s.last = max(s.peak, transactions), transactions
	if !settled || s.peak < stormSize || transactions > s.peak/4 {
		return false
	}
	s.peak = transactions
	return true
}
