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
	obeyFirewall bool
	awaitSockets func()
	log          zerolog.Logger
	objects      programObjects
	pins         *pins     // nil if nothing is pinned
	liveness     *liveness // nil unless a pinned program needs it
	measures     measures

	changes    *changes
	monitoring sync.WaitGroup

	attaching sync.Mutex
	attached  map[int]attachment    // by interface index
	outdated  map[int]*ebpf.Program // adopted links, with the program that each is to get

	mu     sync.Mutex
	calls  mapCalls
	counts []byte // a mapping of routes_v5; nil once closed
	paths  *paths
	routes map[*Route]struct{}
	fresh  uint32   // the first slot of the routes map that was never used
	freed  []uint32 // oldest first, so that a late count lands on no new route
	totals Totals   // as last read
	fault  error    // why every stream is left to the sockets for now

	adopted leftovers
}

// Open loads the program and attaches it to every interface or, if all our
// addresses are loopback, to that one. The error tells an operator what is missing.
//
// A pinned forwarder adopts the one that it finds in its directory.
// That one's streams go on until [Forwarder.TakeOver], and after an error.
func Open(cfg Config) (f *Forwarder, err error) {
	f = newForwarder(cfg)
	if cfg.Pin != "" {
		f.pins, err = makePins(cfg.Pin)
		if err != nil {
			return nil, err
		}
	}
	lower := raiseCapabilities()
	err = f.start()
	lower()
	if err != nil {
		return nil, errors.Join(err, f.Suspend())
	}
	f.monitoring.Go(f.monitor)
	return f, nil
}

func newForwarder(cfg Config) *Forwarder {
	return &Forwarder{
		onlyLoopback: cfg.OnlyLoopback, obeyFirewall: cfg.ObeyFirewall, awaitSockets: cfg.AwaitSockets, log: cfg.Log, changes: newChanges(),
		attached: map[int]attachment{}, outdated: map[int]*ebpf.Program{}, routes: map[*Route]struct{}{},
	}
}

func (f *Forwarder) start() (err error) {
	if err := f.load(); err != nil {
		return explain(err)
	}
	f.counts, err = mapMemory(f.objects.RoutesV5)
	if err == nil {
		err = f.measures.open(&f.objects.programMaps)
	}
	if err != nil {
		return fmt.Errorf("cannot share memory with the program: %w", err)
	}
	if err := f.prepareChecks(); err != nil {
		return fmt.Errorf("cannot tell the program that this process runs: %w", err)
	}
	// Subscribing comes before looking, so that no change is missed.
	if err := f.changes.subscribe(); err != nil {
		return fmt.Errorf("cannot follow interfaces and routes: allow netlink sockets: %w", err)
	}
	if err := checkNoIPsec(); err != nil {
		return err
	}
	f.paths, err = openPaths()
	if err != nil {
		return fmt.Errorf("cannot look up routes: %w", err)
	}
	links, err := listLinks()
	if err != nil {
		return err
	}
	f.paths.reset(links)
	if f.pins != nil {
		if err := f.adoptLinks(links); err != nil {
			return explain(err)
		}
	}
	// One interface that refuses is no reason to give up the others.
	if err := f.attach(links); err != nil {
		if len(f.attached) == 0 {
			return explain(err)
		}
		f.log.Warn().Err(err).Msg("media from an interface stays on sockets")
	}
	return nil
}

func (f *Forwarder) load() error {
	spec, err := loadProgram()
	if err != nil {
		return err
	}
	spec.Maps[programMapStreamsV5].MaxEntries = MaxRoutes * Directions * Kinds
	spec.Maps[programMapLeasesV5].MaxEntries = MaxRoutes * Directions * Kinds
	spec.Maps[programMapRoutesV5].MaxEntries = MaxRoutes
	spec.Maps[programMapMetersV5].MaxEntries = MaxRoutes * Directions
	if f.pins == nil {
		return spec.LoadAndAssign(&f.objects, nil)
	}
	pinned, err := f.pins.loadMaps(spec)
	if err != nil {
		return err
	}
	defer closeMaps(pinned)
	if err := spec.LoadAndAssign(&f.objects, &ebpf.CollectionOptions{MapReplacements: pinned}); err != nil {
		return err
	}
	if pinned == nil {
		return f.pins.replaceMaps(&f.objects.programMaps)
	}
	return f.adoptStreams()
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

// Fault tells why the forwarder leaves everything to the sockets for now, if it does.
func (f *Forwarder) Fault() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.fault
}

// Totals never go down. They outlive routes, and the forwarder itself. Those of a
// pinned one go on from the process before.
func (f *Forwarder) Totals() Totals {
	f.mu.Lock()
	defer f.mu.Unlock()
	var perCPU []programTotalCount
	if m := f.objects.TotalsV5; m != nil && m.Lookup(uint32(0), &perCPU) == nil {
		f.totals = Totals{}
		for _, cpu := range perCPU {
			f.totals.OverFloorRate += cpu.OverFloorRate
			for d := range Directions {
				for k := range Kinds {
					f.totals.Packets[d][k] += cpu.Packets[d][k]
				}
			}
		}
	}
	return f.totals
}

// Routes counts those that have a place.
func (f *Forwarder) Routes() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return len(f.routes)
}

// Close detaches, unpins and unloads the program. Call it once, after closing the routes.
func (f *Forwarder) Close() error { return f.shut(true) }

// Suspend is called instead of Close, and leaves a pinned program at work on the
// routes that are not closed.
func (f *Forwarder) Suspend() error { return f.shut(false) }

func (f *Forwarder) shut(unpin bool) error {
	err := f.changes.close()
	f.monitoring.Wait()
	err = errors.Join(err, f.measures.close())
	if f.liveness != nil {
		err = errors.Join(err, f.liveness.close())
	}
	if f.pins != nil {
		if unpin {
			lower := raiseCapabilities()
			err = errors.Join(err, f.pins.removeAll())
			lower()
		}
		err = errors.Join(err, f.pins.close())
	}
	for _, a := range f.attached {
		err = errors.Join(err, a.close())
	}
	f.Totals()

	f.mu.Lock()
	defer f.mu.Unlock()
	if f.paths != nil {
		err = errors.Join(err, f.paths.close())
	}
	if f.counts != nil {
		err = errors.Join(err, unix.Munmap(f.counts))
	}
	err = errors.Join(err, f.objects.Close())
	f.objects, f.counts = programObjects{}, nil
	return err
}
