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

// trust holds the rules for what a peer may name.
type trust struct {
	homes    []*home // of both sides
	allowed  []netip.Prefix
	ownPorts []uint16

	mu     sync.Mutex
	host   []netip.Prefix // this host's addresses
	listed time.Time
}

func newTrust(cfg Config) *trust {
	t := &trust{
		allowed:  slices.Clone(cfg.AllowedPeers),
		ownPorts: slices.Clone(cfg.OwnPorts),
	}
	t.hostAddresses()
	return t
}

// check applies the rules that do not depend on which ports we hold, and returns
// the addresses that may be sent to. A client whose address will be learned may
// name a private one outside the allowed ranges, which is then not used.
func (t *trust) check(host []netip.Prefix, at *home, remote Addrs, learns bool) (usable peers, self selfPorts, err error) {
	for k, peer := range remote.byKind() {
		if !peer.IsValid() && kind(k) != kindRTP {
			continue
		}
		fault := t.fault(at, peer)
		if learns && fault == outsideFault {
			continue
		}
		if fault == "" {
			self[k], fault = t.checkAgainstHost(host, peer)
		}
		if fault != "" {
			return peers{}, selfPorts{}, fmt.Errorf("%w: %s %s", ErrForbidden, peer, fault)
		}
		usable[k] = peer
	}
	return usable, self, nil
}

// mayLearn tells whether a packet's source may become a client's address.
func (t *trust) mayLearn(at *home, source netip.AddrPort) bool {
	if t.fault(at, source) != "" {
		return false
	}
	self, fault := t.checkAgainstHost(t.hostAddresses(), source)
	return self == nil && fault == ""
}

// checkAgainstHost also returns the media port of ours that peer is, if any.
func (t *trust) checkAgainstHost(host []netip.Prefix, peer netip.AddrPort) (self *port, fault string) {
	addr := peer.Addr()
	isAt := func(h *home) bool { return addr == h.Address || addr == h.Advertise }
	local := addr.IsLoopback() || slices.ContainsFunc(t.homes, isAt) ||
		slices.ContainsFunc(host, func(p netip.Prefix) bool { return p.Addr() == addr })
	switch {
	case slices.ContainsFunc(host, func(p netip.Prefix) bool { return isBroadcast(addr, p) }):
		return nil, "is a broadcast address"
	case local && slices.Contains(t.ownPorts, peer.Port()):
		return nil, ownPortFault
	}
	for _, h := range t.homes {
		if isAt(h) || local && h.pool.address.IsUnspecified() && h.Address.Is4() == addr.Is4() {
			return h.pool.portOf(peer.Port()), ""
		}
	}
	return nil, ""
}

const (
	ownPortFault = "is one of the server's own ports"
	outsideFault = "is outside the allowed ranges"
)

// fault says what is wrong with peer in itself, or nothing.
func (t *trust) fault(at *home, peer netip.AddrPort) string {
	switch addr := peer.Addr(); {
	case !addr.IsValid() || peer.Port() == 0:
		return "lacks an address or a port"
	case addr.Is4In6():
		return "is an IPv4-mapped address"
	case addr.Is4() && !at.Address.Is4():
		return "is IPv4, but the server's end is IPv6"
	case addr.Is6() && !at.Address.Is6():
		return "is IPv6, but the server's end is IPv4"
	case addr.IsUnspecified() || thisNetwork.Contains(addr):
		return "is an unspecified address"
	case addr.IsMulticast():
		return "is a multicast address"
	case addr == limitedBroadcast:
		return "is a broadcast address"
	case addr.IsLinkLocalUnicast() || addr.Zone() != "":
		return "is a link-local address"
	case addr.IsLoopback() && !at.Address.IsLoopback():
		return "is a loopback address"
	case len(t.allowed) > 0 && !slices.ContainsFunc(t.allowed, func(p netip.Prefix) bool { return p.Contains(addr) }):
		return outsideFault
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
