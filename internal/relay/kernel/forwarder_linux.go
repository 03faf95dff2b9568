package kernel

import (
	"errors"
	"fmt"
	"sync"

	"github.com/cilium/ebpf"
	"github.com/rs/zerolog"
	"golang.org/x/sys/unix"
)

// Forwarder is the loaded program. It is safe for concurrent use.
type Forwarder struct {
	onlyLoopback bool
	log          zerolog.Logger
	objects      programObjects

	changes  *changes
	attached map[int]attachment // by interface index; the follower's own
	follower sync.WaitGroup

	mu     sync.Mutex
	calls  mapCalls
	paths  *paths
	routes map[*Route]struct{}
	fresh  uint32   // the first slot of the routes map that was never used
	freed  []uint32 // oldest first, so that a late count lands on no new route
	totals Totals   // as last read
}

// Open loads the program and attaches it to every interface or, if all our
// addresses are loopback, to that one. The error tells an operator what is missing.
func Open(onlyLoopback bool, log zerolog.Logger) (*Forwarder, error) {
	f := newForwarder(onlyLoopback, log)
	lower := raiseCapabilities()
	err := f.start()
	lower()
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	f.follower.Go(f.follow)
	return f, nil
}

func newForwarder(onlyLoopback bool, log zerolog.Logger) *Forwarder {
	return &Forwarder{onlyLoopback: onlyLoopback, log: log, changes: newChanges(), attached: map[int]attachment{}, routes: map[*Route]struct{}{}}
}

func (f *Forwarder) start() (err error) {
	if err := load(&f.objects); err != nil {
		return explain(err)
	}
	// Subscribing comes before looking, so that no change is missed.
	if err := f.changes.subscribe(); err != nil {
		return fmt.Errorf("cannot follow interfaces and routes: allow netlink sockets: %w", err)
	}
	if err := checkNoIPsec(); err != nil {
		return err
	}
	if f.paths, err = openPaths(); err != nil {
		return fmt.Errorf("cannot look up routes: %w", err)
	}
	links, err := listLinks()
	if err != nil {
		return err
	}
	f.paths.reset(links)
	// One interface that refuses is no reason to give up the others.
	if err := f.attach(links); err != nil {
		if len(f.attached) == 0 {
			return explain(err)
		}
		f.log.Warn().Err(err).Msg("media from an interface stays on sockets")
	}
	return nil
}

func load(objects *programObjects) error {
	spec, err := loadProgram()
	if err != nil {
		return err
	}
	spec.Maps[programMapStreamsV2].MaxEntries = MaxRoutes * Directions * Kinds
	spec.Maps[programMapRoutesV1].MaxEntries = MaxRoutes
	return spec.LoadAndAssign(objects, nil)
}

func explain(err error) error {
	var refused *ebpf.VerifierError
	switch {
	case errors.As(err, &refused) && len(refused.Log) > 0:
		return fmt.Errorf("this kernel refuses the program (it needs Linux 6.6 or later): %w", err)
	case errors.Is(err, unix.EPERM), errors.Is(err, unix.EACCES):
		return errors.New(whatToGrant())
	case errors.Is(err, ebpf.ErrNotSupported), errors.Is(err, unix.ENOSYS), errors.Is(err, unix.EINVAL):
		return fmt.Errorf("it needs Linux 6.6 or later, with eBPF and TCX: %w", err)
	default:
		return err
	}
}

// Totals never go down. They outlive routes, and the forwarder itself.
func (f *Forwarder) Totals() Totals {
	f.mu.Lock()
	defer f.mu.Unlock()
	var perCPU []programTotalCount
	if m := f.objects.TotalsV1; m != nil && m.Lookup(uint32(0), &perCPU) == nil {
		f.totals = Totals{}
		for _, cpu := range perCPU {
			for d := range Directions {
				for k := range Kinds {
					f.totals[d][k] += cpu.Packets[d][k]
				}
			}
		}
	}
	return f.totals
}

// Close detaches and unloads the program. Call it once, after closing the routes.
func (f *Forwarder) Close() (err error) {
	err = f.changes.close()
	f.follower.Wait()
	for _, a := range f.attached {
		err = errors.Join(err, a.link.Close())
	}
	f.Totals()

	f.mu.Lock()
	defer f.mu.Unlock()
	if f.paths != nil {
		err = errors.Join(err, f.paths.close())
	}
	err = errors.Join(err, f.objects.Close())
	f.objects = programObjects{}
	return err
}
