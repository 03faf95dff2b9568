package server

import (
	"context"
	"runtime/debug"
	"time"
)

// stormSize is the fewest transactions that leave enough garbage to matter.
const stormSize = 2000

// returnMemory gives the system back what a storm of requests has left behind,
// such as all radios attaching at once. A server that then falls idle allocates
// too little to start a collection, and would keep twice what it needs for minutes.
func (s *Server) returnMemory(ctx context.Context) {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	var seen storm
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			if seen.passed(s.stack.Transactions()) {
				debug.FreeOSMemory()
			}
		}
	}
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
