// Package relay owns the media ports, and forwards voice and floor control
// between a client and a controlling function (TS 24.380 6.4).
//
// A [Leg] is our end of one peer's three streams: RTP, RTCP and control. A
// [Route] joins two legs. Sockets can forward everything. Where the kernel
// forwarder loads, it takes the ordinary packets of open routes before they
// reach a socket, and leaves all else to the sockets, which so stay the only
// judge of what is dropped.
//
// All methods are safe for concurrent use.
package relay

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"example.org/mcptt/internal/relay/kernel"
)

// Forwarder names a way to forward packets.
type Forwarder string

// The forwarders.
const (
	Auto   Forwarder = "auto" // Kernel if it loads, or else Socket
	Kernel Forwarder = "kernel"
	Socket Forwarder = "socket"
)

// These errors come wrapped with a cause that is fit for a SIP Warning.
var (
	ErrNoPorts   = errors.New("no media port is free")
	ErrForbidden = errors.New("media address is not allowed")
	ErrClash     = errors.New("media address is in use by another call")
)

var errClosed = fmt.Errorf("media leg: %w", net.ErrClosed)

// Config is what [Open] needs.
type Config struct {
	Address   netip.Addr // to bind; may be unspecified
	Advertise netip.Addr // what peers are told, if not Address

	FirstPort, LastPort uint16

	// AllowedPeers, if not empty, are the only ranges that SDP may name.
	AllowedPeers []netip.Prefix
	// OwnPorts are the server's other UDP ports, which SDP must not aim at.
	OwnPorts []uint16

	Forwarder Forwarder // empty means Auto
	Log       zerolog.Logger
}

// Relay forwards media on a range of ports.
type Relay struct {
	address   netip.Addr
	trust     *trust
	log       zerolog.Logger // at a limited rate
	now       func() time.Time
	forwarder Forwarder
	why       string
	capacity  Capacity
	sockets   *sockets
	kernel    *kernel.Forwarder // nil if only sockets forward

	counters   counters
	strayBytes atomic.Int64 // held from sources that no SDP has named yet

	// mu guards the pool and every block, leg and route. A reader shares it
	// from reading a batch until that batch is sent, so whoever holds it
	// exclusively knows that no packet is under way in user space.
	mu     sync.RWMutex
	pool   pool
	legs   int
	routes int
	closed bool
}

// Open starts a relay in the process's network namespace. It binds no port
// until a leg needs one.
func Open(cfg Config) (*Relay, error) {
	cfg.Address, cfg.Advertise = cfg.Address.Unmap(), cfg.Advertise.Unmap()
	if err := checkLocal(cfg.Address); err != nil {
		return nil, err
	}
	r := &Relay{
		address: cfg.Address,
		log:     cfg.Log.Sample(&zerolog.BurstSampler{Burst: 5, Period: time.Minute}),
		now:     time.Now,
	}
	// Peers check our source address, which a wildcard socket leaves to routing.
	if a := cfg.Advertise; cfg.Address.IsUnspecified() && a.IsGlobalUnicast() &&
		a.Is4() == cfg.Address.Is4() && checkLocal(a) == nil {
		r.address = a
	}
	r.trust = newTrust(cfg)
	r.capacity = r.pool.init(cfg, descriptorLimit())
	if len(r.pool.blocks) == 0 {
		return nil, fmt.Errorf("media ports %d-%d: a leg needs three ports in a row that SIP does not use", cfg.FirstPort, cfg.LastPort)
	}
	var err error
	if r.sockets, err = openSockets(r); err != nil {
		return nil, fmt.Errorf("start the socket forwarder: %w", err)
	}
	if err := r.chooseForwarder(cfg.Forwarder); err != nil {
		return nil, errors.Join(err, r.sockets.close())
	}
	return r, nil
}

func checkLocal(address netip.Addr) error {
	if !address.IsValid() || address.IsMulticast() || address.IsLinkLocalUnicast() || address == limitedBroadcast {
		return fmt.Errorf("media address %s: peers cannot send media to it: give a unicast address of this host", address)
	}
	conn, err := net.ListenUDP(network(address), net.UDPAddrFromAddrPort(netip.AddrPortFrom(address, 0)))
	if err != nil {
		return fmt.Errorf("media address %s is not an address of this host: %w", address, err)
	}
	return conn.Close()
}

func network(address netip.Addr) string {
	if address.Is4() {
		return "udp4"
	}
	return "udp6"
}

func (r *Relay) chooseForwarder(want Forwarder) error {
	r.forwarder, r.why = Socket, "the configuration asks for it"
	switch want {
	case Socket:
		return nil
	case Kernel, Auto, "":
		err := r.loadKernel()
		if err == nil {
			r.forwarder, r.why = Kernel, "the eBPF program loaded"
			r.capacity.KernelRoutes = kernel.MaxRoutes
			return nil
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

func (r *Relay) loadKernel() (err error) {
	if portable {
		return errors.New("it needs a build for Linux")
	}
	r.kernel, err = kernel.Open(r.address, r.log)
	return err
}

// Forwarder tells which forwarder runs, and why.
func (r *Relay) Forwarder() (f Forwarder, why string) { return r.forwarder, r.why }

// Close closes every leg and route, and waits for the relay's goroutines.
func (r *Relay) Close() error {
	r.mu.Lock()
	if r.closed {
		r.mu.Unlock()
		return nil
	}
	r.closed = true
	for i := range r.pool.blocks {
		b := &r.pool.blocks[i]
		if b.offer != nil {
			b.offer.close()
		}
		for _, leg := range b.ports[kindRTP].legs {
			leg.close()
		}
	}
	r.mu.Unlock()
	err := r.sockets.close()
	if r.kernel != nil {
		err = errors.Join(err, r.kernel.Close())
	}
	return err
}
