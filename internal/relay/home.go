package relay

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
)

// Local is one of our media addresses.
type Local struct {
	Address   netip.Addr // to bind; may be unspecified
	Advertise netip.Addr // what peers are told, if not Address
}

func (l Local) advertised() netip.Addr { return cmp.Or(l.Advertise, l.Address) }

// bound is the address that the sockets take. Peers check our source address,
// which a wildcard socket leaves to routing.
func (l Local) bound() netip.Addr {
	if a := l.Advertise; l.Address.IsUnspecified() && a.IsGlobalUnicast() && a.Is4() == l.Address.Is4() && checkLocal(a) == nil {
		return a
	}
	return l.Address
}

// home is where the legs of one side and IP version get their ports. Two sides
// that bind the same address share a pool.
type home struct {
	Local
	pool *pool
}

// side is a side's homes, the one for offers first.
type side []*home

// homeFor falls back on the first home, which then refuses the peer.
func (s side) homeFor(peer netip.Addr) *home {
	return s[max(slices.IndexFunc(s, func(h *home) bool { return h.Address.Is4() == peer.Is4() }), 0)]
}

// settle makes both sides, and shares the descriptors evenly among their pools.
func (r *Relay) settle(cfg Config, descriptors int) (err error) {
	if r.accessSide, err = r.newSide(cfg.Access); err != nil {
		return err
	}
	if r.coreSide = r.accessSide; len(cfg.Core) > 0 {
		if r.coreSide, err = r.newSide(cfg.Core); err != nil {
			return err
		}
	}
	spare := descriptors - min(descriptors/4, maxReserve)
	r.capacity = Capacity{Descriptors: descriptors, LegsPerRemote: unusable}
	for _, p := range r.pools {
		p.init(cfg, spare/len(r.pools))
		if len(p.blocks) == 0 {
			return fmt.Errorf("media ports %d-%d: a leg needs three ports in a row that SIP does not use", cfg.FirstPort, cfg.LastPort)
		}
		if cfg.NAT && slices.ContainsFunc(r.accessSide, func(h *home) bool { return h.pool == p }) {
			p.setAsideForNAT()
		}
		r.capacity.Ports += (p.shared.limit + p.sole.limit) * kinds
		r.capacity.LegsPerRemote = min(r.capacity.LegsPerRemote, p.shared.limit)
		r.capacity.NATLegs += p.sole.limit
	}
	return nil
}

func (r *Relay) newSide(locals []Local) (s side, err error) {
	if len(locals) == 0 {
		return nil, errors.New("there is no media address")
	}
	for _, l := range locals {
		l = Local{l.Address.Unmap(), l.Advertise.Unmap()}
		if err := checkLocal(l.Address); err != nil {
			return nil, err
		}
		h := &home{Local: l}
		if h.pool, err = r.poolOn(l.bound()); err != nil {
			return nil, err
		}
		s = append(s, h)
	}
	r.trust.homes = append(r.trust.homes, s...)
	return s, nil
}

func (r *Relay) poolOn(address netip.Addr) (*pool, error) {
	for _, p := range r.pools {
		if p.address == address {
			return p, nil
		}
		if p.address.Is4() == address.Is4() && (p.address.IsUnspecified() || address.IsUnspecified()) {
			return nil, fmt.Errorf("media addresses %s and %s cannot bind the same ports: give an address of this host for both", p.address, address)
		}
	}
	p := &pool{address: address, index: len(r.pools)}
	r.pools = append(r.pools, p)
	return p, nil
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
