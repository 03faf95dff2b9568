// Package relay owns the media ports, and forwards voice and floor control
// between a client and a controlling function (TS 24.380 6.4).
//
// A [Leg] is our end of one peer's three streams: RTP, RTCP and control. A
// [Route] joins two legs. Sockets can forward everything. Where the kernel
// forwarder loads, it takes the ordinary packets of open routes before they
// reach a socket, and leaves all else to the sockets, which so stay the only
// judge of what is dropped.
//
// Package ports allocates the ports, nat has the rules for learning a client's
// address, and kernel is the kernel forwarder. Packages quality and floor make
// sense of the voice and the floor control that pass.
//
// All methods are safe for concurrent use.
package relay

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"example.org/mcptt/internal/relay/kernel"
	"example.org/mcptt/internal/relay/ports"
)

// Forwarder names a way to forward packets.
type Forwarder string

// The forwarders.
const (
	Auto   Forwarder = "auto"   // the kernel for what the firewall passes, if it loads, or else Socket
	Kernel Forwarder = "kernel" // bypasses the firewall
	Socket Forwarder = "socket"
)

// These errors come wrapped with a cause that is fit for a SIP Warning.
var (
	ErrNoPorts   = ports.ErrExhausted
	ErrCrowded   = ports.ErrCrowded
	ErrForbidden = errors.New("media address is not allowed")
)

var errClosed = fmt.Errorf("media leg: %w", net.ErrClosed)

type (
	pool  = ports.Pool[Leg]
	block = ports.Block[Leg]
	port  = ports.Port[Leg]
	peers = ports.Peers
	kind  = ports.Kind
)

const (
	kindRTP, kindRTCP, kindControl = ports.RTP, ports.RTCP, ports.Control

	kinds = ports.Kinds
)

// Config is what [Open] needs.
type Config struct {
	// Access faces clients, and Core controlling functions. An empty Core is Access.
	// Offers have the IP version of the first. Those of one version are all loopback, or none is.
	Access, Core []Local

	FirstPort, LastPort uint16

	// AllowedPeers, if not empty, are the only ranges that media may come from or go to.
	AllowedPeers []netip.Prefix
	// OwnPorts are the server's other UDP ports, which SDP must not aim at.
	OwnPorts []uint16

	// NAT learns where a client without ICE is from its packets.
	NAT bool
	// KeepAlive, if not zero, is the time between keep-alives to a learned address.
	KeepAlive time.Duration
	// VoiceDSCP marks RTP and RTCP, and ControlDSCP the control stream. Nil keeps the sender's.
	VoiceDSCP, ControlDSCP *uint8

	Forwarder Forwarder // empty means Auto
	// Pin, if not empty, is a directory in a BPF file system. The kernel forwarder
	// is kept there, and so outlives the process. It rules out Socket.
	Pin string
	Log zerolog.Logger
}

// Relay forwards media on a range of ports.
type Relay struct {
	accessSide, coreSide side
	nat                  bool
	dscp                 [kinds]*uint8
	policy               *policy
	log                  zerolog.Logger // at a limited rate
	now                  func() time.Time
	started              time.Time
	pinned               bool
	forwarder            Forwarder
	why                  string
	capacity             Capacity
	sockets              *sockets
	kernel               *kernel.Forwarder // nil if only sockets forward

	stop       chan struct{}
	background sync.WaitGroup

	counters         counters
	unconfirmedBytes atomic.Int64 // held from sources that no SDP has named yet

	// mu guards every pool, block, leg and route. A reader shares it
	// from reading a batch until that batch is sent, so whoever holds it
	// exclusively knows that no packet is under way in user space.
	mu                 sync.RWMutex
	pools              []*pool
	legs               map[*Leg]struct{}
	routes, parked     int
	wake               func(Tag, func()) bool
	underCSK, underSPK int // legs

	restored, closed bool
}

// Open starts a relay in the process's network namespace. It binds no port
// until a leg needs one, or [Relay.Restored].
func Open(cfg Config) (*Relay, error) {
	r := &Relay{
		nat:     cfg.NAT,
		dscp:    [kinds]*uint8{kindRTP: cfg.VoiceDSCP, kindRTCP: cfg.VoiceDSCP, kindControl: cfg.ControlDSCP},
		policy:  newPolicy(cfg),
		log:     cfg.Log.Sample(&zerolog.BurstSampler{Burst: 5, Period: time.Minute}),
		now:     time.Now,
		started: time.Now(),
		pinned:  cfg.Pin != "",
		stop:    make(chan struct{}),
		legs:    map[*Leg]struct{}{},
	}
	var err error
	r.sockets, err = openSockets(r)
	if err != nil {
		return nil, fmt.Errorf("start the socket forwarder: %w", err)
	}
	err = r.openPools(cfg, ports.DescriptorLimit())
	if err == nil {
		err = r.chooseForwarder(cfg.Forwarder, cfg.Pin)
	}
	if err != nil {
		return nil, errors.Join(err, r.sockets.close())
	}
	r.background.Go(r.sweep)
	if cfg.KeepAlive > 0 {
		r.background.Go(func() { r.keepAlive(cfg.KeepAlive) })
	}
	return r, nil
}

func (r *Relay) chooseForwarder(want Forwarder, pin string) error {
	r.forwarder, r.why = Socket, "the configuration asks for it"
	switch want {
	case Socket:
		if r.pinned {
			return errors.New("only the kernel forwarder can be pinned: choose it, or pin nothing")
		}
		return nil
	case Kernel, Auto, "":
		err := r.loadKernel(pin, want != Kernel)
		if err == nil {
			r.forwarder, r.why = Kernel, "the eBPF program loaded"
			r.capacity.KernelRoutes = kernel.MaxRoutes
			return nil
		}
		if r.pinned {
			return fmt.Errorf("the kernel forwarder cannot load, and pinning needs it: %w", err)
		}
		err = fmt.Errorf("the kernel forwarder cannot load: %w", err)
		if want == Kernel {
			return err
		}
		r.why = err.Error()
		return nil
	default:
		return fmt.Errorf("unknown forwarder %q: choose auto, kernel or socket", want)
	}
}

func (r *Relay) loadKernel(pin string, obeyFirewall bool) (err error) {
	if portable {
		return errors.New("it needs a build for Linux")
	}
	offLoopback := slices.ContainsFunc(r.pools, func(p *pool) bool { return !p.Address.IsLoopback() })
	r.kernel, err = kernel.Open(kernel.Config{
		OnlyLoopback: !offLoopback, ObeyFirewall: obeyFirewall, Pin: pin, AwaitSockets: r.awaitSockets, Log: r.log,
	})
	return err
}

// awaitSockets waits as a reader of the sockets would.
func (r *Relay) awaitSockets() {
	r.mu.RLock()
	defer r.mu.RUnlock()
}

// Forwarder tells which forwarder runs now, and why.
func (r *Relay) Forwarder() (f Forwarder, why string) {
	if r.kernel == nil {
		return r.forwarder, r.why
	}
	if err := r.kernel.Fault(); err != nil {
		return Socket, "the kernel forwarder is paused: " + err.Error()
	}
	return r.forwarder, r.why
}

// Close closes every leg and route, removes what is pinned, and waits for the
// relay's goroutines.
func (r *Relay) Close() error { return r.shut(false) }

// Suspend is [Relay.Close], but a pinned forwarder goes on with the open routes.
func (r *Relay) Suspend() error { return r.shut(r.pinned) }

// Unpin removes the forwarder that a relay left pinned in dir, unless one uses it now.
func Unpin(dir string) error { return kernel.Unpin(dir) }

func (r *Relay) shut(keepPinned bool) error {
	r.mu.Lock()
	if r.closed {
		r.mu.Unlock()
		return nil
	}
	r.closed = true
	if keepPinned {
		r.kernel.StopChecks()
	}
	for _, p := range r.pools {
		p.EndReserve()
	}
	for leg := range r.legs {
		if keepPinned && leg.route != nil {
			leg.route.keepPinned()
		}
		leg.close()
	}
	for _, p := range r.pools {
		for i := range p.Blocks {
			p.Blocks[i].DropParked(r.now())
		}
	}
	r.parked = 0
	r.mu.Unlock()
	close(r.stop)
	r.background.Wait()
	r.closeIdle(0)
	err := r.sockets.close()
	if keepPinned {
		err = errors.Join(err, r.kernel.Suspend())
	} else if r.kernel != nil {
		err = errors.Join(err, r.kernel.Close())
	}
	return err
}
