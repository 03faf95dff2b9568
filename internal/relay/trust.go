package relay

import (
	"encoding/binary"
	"fmt"
	"math"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

// hostRefresh is how stale the list of this host's addresses may get.
const hostRefresh = time.Second

var (
	limitedBroadcast = netip.MustParseAddr("255.255.255.255")
	thisNetwork      = netip.MustParsePrefix("0.0.0.0/8")
)

// CheckPeer tells whether SDP may aim the relay at remote. Every method that
// takes a remote makes the same check. The error is an [ErrForbidden].
func (r *Relay) CheckPeer(remote Addrs) error {
	own, err := r.trust.check(remote)
	if err != nil {
		return err
	}
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.pool.checkNotHeld(own)
}

// trust holds the rules for what a peer may name.
type trust struct {
	address, advertise netip.Addr
	allowed            []netip.Prefix
	ownPorts           []uint16

	mu     sync.Mutex
	host   []netip.Prefix // this host's addresses
	listed time.Time
}

func newTrust(cfg Config) *trust {
	t := &trust{
		address:   cfg.Address,
		advertise: cfg.Advertise,
		allowed:   slices.Clone(cfg.AllowedPeers),
		ownPorts:  slices.Clone(cfg.OwnPorts),
	}
	t.hostAddresses()
	return t
}

// selfPorts has, for each stream of a peer, the port that it names on our own
// media address, or zero.
type selfPorts [kinds]uint16

// check applies the rules that do not depend on which ports we hold.
func (t *trust) check(remote Addrs) (self selfPorts, err error) {
	host := t.hostAddresses()
	for k, peer := range remote.byKind() {
		if !peer.IsValid() && kind(k) != kindRTP {
			continue
		}
		addr := peer.Addr()
		local := addr.IsLoopback() || addr == t.advertise || addr == t.address ||
			slices.ContainsFunc(host, func(p netip.Prefix) bool { return p.Addr() == addr })
		fault := t.fault(peer)
		switch {
		case fault != "":
		case slices.ContainsFunc(host, func(p netip.Prefix) bool { return isBroadcast(addr, p) }):
			fault = "is a broadcast address"
		case local && slices.Contains(t.ownPorts, peer.Port()):
			fault = ownPortFault
		}
		if fault != "" {
			return selfPorts{}, fmt.Errorf("%w: %s %s", ErrForbidden, peer, fault)
		}
		if addr == t.address || addr == t.advertise || local && t.address.IsUnspecified() {
			self[k] = peer.Port()
		}
	}
	return self, nil
}

const ownPortFault = "is one of the server's own ports"

// fault says what is wrong with peer in itself, or nothing.
func (t *trust) fault(peer netip.AddrPort) string {
	switch addr := peer.Addr(); {
	case !addr.IsValid() || peer.Port() == 0:
		return "lacks an address or a port"
	case addr.Is4In6():
		return "is an IPv4-mapped address"
	case addr.Is4() && !t.address.Is4():
		return "is IPv4, but the server's media is IPv6"
	case addr.Is6() && !t.address.Is6():
		return "is IPv6, but the server's media is IPv4"
	case addr.IsUnspecified() || thisNetwork.Contains(addr):
		return "is an unspecified address"
	case addr.IsMulticast():
		return "is a multicast address"
	case addr == limitedBroadcast:
		return "is a broadcast address"
	case addr.IsLinkLocalUnicast() || addr.Zone() != "":
		return "is a link-local address"
	case addr.IsLoopback() && !t.address.IsLoopback():
		return "is a loopback address"
	case len(t.allowed) > 0 && !slices.ContainsFunc(t.allowed, func(p netip.Prefix) bool { return p.Contains(addr) }):
		return "is outside the allowed ranges"
	default:
		return ""
	}
}

// isBroadcast knows that a /31 or /32 has no broadcast address (RFC 3021).
func isBroadcast(addr netip.Addr, subnet netip.Prefix) bool {
	if !addr.Is4() || subnet.Bits() > 30 || !subnet.Contains(addr) {
		return false
	}
	octets, hostBits := addr.As4(), uint32(math.MaxUint32)>>subnet.Bits()
	return binary.BigEndian.Uint32(octets[:])&hostBits == hostBits
}

// hostAddresses follows addresses that come and go. If they cannot be listed,
// as when descriptors run out, the last list stands.
func (t *trust) hostAddresses() []netip.Prefix {
	t.mu.Lock()
	defer t.mu.Unlock()
	if time.Since(t.listed) < hostRefresh {
		return t.host
	}
	addrs, err := net.InterfaceAddrs()
	if err != nil {
		return t.host
	}
	t.host, t.listed = nil, time.Now()
	for _, addr := range addrs {
		if prefix, err := netip.ParsePrefix(addr.String()); err == nil {
			t.host = append(t.host, prefix)
		}
	}
	return t.host
}
