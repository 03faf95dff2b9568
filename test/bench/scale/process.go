//go:build linux

package scale

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"

	"example.org/mcptt/test/bench/rig"
	"example.org/mcptt/test/harness"
)

const (
	maxDescriptors = 20_000
	// grace is the time from the end of the last transaction to the reading of memory.
	grace = 5 * time.Second
)

// limitDescriptors sets the limit that servers inherit, and read as they start.
func limitDescriptors() error {
	if err := syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: maxDescriptors, Max: maxDescriptors}); err != nil {
		return fmt.Errorf("set the limit of open files to %d: %w", maxDescriptors, err)
	}
	return nil
}

// footprint is what the server holds.
type footprint struct {
	resident, peak int // bytes
	descriptors    int
}

func (s *site) footprint(ctx context.Context) (f footprint, err error) {
	if f.descriptors, err = s.server.Metric(ctx, "process_open_fds"); err != nil {
		return f, err
	}
	f.resident, f.peak, err = s.server.Resident()
	return f, err
}

// drain waits until the server has no transaction. It asks seldom, since each
// scrape leaves garbage, and so brings a collection nearer.
func (s *site) drain(ctx context.Context) error {
	for began := time.Now(); ; {
		left, err := s.server.Metric(ctx, "mcptt_sip_transactions")
		switch {
		case err != nil:
			return err
		case left == 0:
			return rig.Sleep(ctx, grace)
		case time.Since(began) > harness.Patience:
			return fmt.Errorf("%d transactions are left after %v", left, harness.Patience)
		}
		if err := rig.Sleep(ctx, time.Second); err != nil {
			return err
		}
	}
}

// usage is what the server's process did in some time.
type usage struct {
	elapsed, cpu time.Duration
	collections  int // of garbage
}

func (u usage) cores() float64 { return u.cpu.Seconds() / u.elapsed.Seconds() }

func (s *site) watch(ctx context.Context, during func() error) (usage, error) {
	const collections = "go_gc_duration_seconds_count"
	first, firstErr := s.server.Metric(ctx, collections)
	began := time.Now()
	before, beforeErr := rig.CPUOf(s.server.Process)
	if err := during(); err != nil {
		return usage{}, err
	}
	after, afterErr := rig.CPUOf(s.server.Process)
	elapsed := time.Since(began)
	last, lastErr := s.server.Metric(ctx, collections)
	return usage{elapsed, after - before, last - first}, errors.Join(firstErr, beforeErr, afterErr, lastErr)
}
