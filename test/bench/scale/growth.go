//go:build linux

package scale

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"time"

	"example.org/mcptt/internal/lab/load"
)

const (
	callLength = 100 * time.Millisecond
	scrapes    = 51
	// Calls are repeated until they have met so many collections, or so often.
	collectionsMet, maxRepeats = 2, 20
)

// service is how well a server of some size serves.
type service struct {
	originating, terminating load.Percentiles
	cpu                      time.Duration // per call, with its release
	calls, collections       int
	scrape                   time.Duration
}

func (s *site) serve(ctx context.Context, calls int) (service, error) {
	defer suspendCollector()()
	if err := s.call(ctx, calls/10, callLength); err != nil { // to warm up
		return service{}, err
	}
	s.radios.ForgetSteps()
	var v service
	for repeats := 0; v.collections < collectionsMet && repeats < maxRepeats; repeats++ {
		used, err := s.watch(ctx, func() error { return s.call(ctx, calls, callLength) })
		if err != nil {
			return v, err
		}
		v.calls, v.collections, v.cpu = v.calls+calls, v.collections+used.collections, v.cpu+used.cpu
	}
	steps := s.radios.Report().Steps
	scrape, err := s.scrapeTime(ctx)
	v.originating, v.terminating = *steps[load.OriginatingSetUp].Time, *steps[load.TerminatingSetUp].Time
	v.cpu, v.scrape = v.cpu/time.Duration(v.calls), scrape
	return v, err
}

func (s *site) scrapeTime(ctx context.Context) (time.Duration, error) {
	times := make([]time.Duration, scrapes)
	for i := range times {
		began := time.Now()
		if _, err := s.server.Get(ctx, "/metrics"); err != nil {
			return 0, err
		}
		times[i] = time.Since(began)
	}
	return median(times), nil
}

func median(times []time.Duration) time.Duration {
	return slices.Sorted(slices.Values(times))[len(times)/2]
}

// suspendCollector keeps the benchmark's own garbage collector, which has all
// the radios to mark, from delaying the server. The server's is left alone.
func suspendCollector() (resume func()) {
	const limit = 16 << 30 // at which it runs after all; a million radios attach within that
	runtime.GC()
	percent, bytes := debug.SetGCPercent(-1), debug.SetMemoryLimit(limit)
	return func() {
		debug.SetGCPercent(percent)
		debug.SetMemoryLimit(bytes)
	}
}

// garbagePerRadio is what the generator allocates to open a session.
const garbagePerRadio = 12_000

// touchMemory has the heap grow beforehand. The faults of its new pages would take a quarter of a core from the server.
func touchMemory(size int) {
	room := make([]byte, size)
	for i := 0; i < size; i += os.Getpagesize() {
		room[i] = 1
	}
	runtime.GC()
}
