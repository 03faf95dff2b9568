package kernel

import (
	"encoding/binary"
	"net/netip"

	"github.com/cilium/ebpf"
)

// Route is the streams of one call, and their counts.
type Route struct {
	forwarder *Forwarder
	slot      uint32
	streams   [Directions][Kinds]entry
	packets   [Directions]uint64 // as last read
}

// entry is a stream, and what the map holds for it.
type entry struct {
	Stream
	installed bool
	key       programEnds
	value     programStream
}

// NewRoute returns a route with no streams, or nil if there is no room.
func (f *Forwarder) NewRoute() *Route {
	f.mu.Lock()
	defer f.mu.Unlock()
	r := &Route{forwarder: f, slot: f.fresh}
	switch {
	case f.fresh < MaxRoutes:
		f.fresh++
	case len(f.freed) > 0 && f.objects.RoutesV1.Put(f.freed[0], programRouteCount{}) == nil:
		r.slot, f.freed = f.freed[0], f.freed[1:]
	default:
		f.log.Warn().Int("kernel_routes", MaxRoutes).Msg("the kernel forwarder is full: further calls run on sockets")
		return nil
	}
	f.routes[r] = struct{}{}
	return r
}

// Set replaces a stream. One that the kernel cannot carry is left to the sockets.
func (r *Route) Set(direction, kind int, s Stream) {
	r.forwarder.mu.Lock()
	defer r.forwarder.mu.Unlock()
	r.streams[direction][kind].Stream = s
	r.install(direction, kind)
}

// install makes the map agree with a stream and with the host's routing.
func (r *Route) install(direction, kind int) {
	f, e := r.forwarder, &r.streams[direction][kind]
	key, value, ok := f.plan(e.Stream)
	value.Route, value.Direction, value.Kind = r.slot, uint8(direction), uint8(kind)
	if ok && e.installed && key == e.key && value == e.value {
		return
	}
	if ok {
		if err := f.objects.StreamsV2.Update(&key, &value, ebpf.UpdateAny); err != nil {
			f.log.Warn().Err(err).Msg("a stream stays on sockets")
			ok = false
		}
	}
	if e.installed && (!ok || key != e.key) {
		if err := f.objects.StreamsV2.Delete(&e.key); err != nil {
			f.log.Error().Err(err).Msg("cannot take a stream out of the kernel")
		}
	}
	e.installed, e.key, e.value = ok, key, value
}

func (f *Forwarder) plan(s Stream) (key programEnds, value programStream, ok bool) {
	from, to := s.From.Peer, s.To.Peer
	if !from.IsValid() || !to.IsValid() || from.Addr().Is4() != to.Addr().Is4() {
		return key, value, false
	}
	in, out := f.paths.to(s.From), f.paths.to(s.To)
	if !in.usable() || !out.usable() {
		return key, value, false
	}
	value = programStream{
		Out:             ends(netip.AddrPortFrom(out.source, s.To.Local.Port()), to),
		Ifindex:         out.ifindex,
		Mtu:             out.mtu,
		PayloadTypeFrom: s.PayloadFrom,
		PayloadTypeTo:   s.PayloadTo,
		TrafficClass:    s.TrafficClass,
	}
	binary.BigEndian.PutUint32(value.FloorSsrc[:], s.FloorSSRC)
	if in.local {
		value.FromThisHost = 1
	}
	return ends(from, netip.AddrPortFrom(in.source, s.From.Local.Port())), value, true
}

func ends(source, destination netip.AddrPort) programEnds {
	e := programEnds{IpVersion: 6}
	if source.Addr().Is4() {
		e.IpVersion = 4
	}
	copy(e.Source[:], source.Addr().AsSlice())
	copy(e.Destination[:], destination.Addr().AsSlice())
	binary.BigEndian.PutUint16(e.SourcePort[:], source.Port())
	binary.BigEndian.PutUint16(e.DestinationPort[:], destination.Port())
	return e
}

// Packets returns how many packets the route has forwarded each way.
func (r *Route) Packets() [Directions]uint64 {
	r.forwarder.mu.Lock()
	defer r.forwarder.mu.Unlock()
	return r.read()
}

func (r *Route) read() [Directions]uint64 {
	var count programRouteCount
	if r.forwarder.objects.RoutesV1.Lookup(r.slot, &count) == nil {
		r.packets = count.Packets
	}
	return r.packets
}

// Close removes the streams and returns the final count. No packet that arrives
// afterwards is forwarded. The route must not be used again.
func (r *Route) Close() [Directions]uint64 {
	f := r.forwarder
	f.mu.Lock()
	defer f.mu.Unlock()
	for d := range Directions {
		for k := range Kinds {
			r.streams[d][k].Stream = Stream{}
			r.install(d, k)
		}
	}
	delete(f.routes, r)
	f.freed = append(f.freed, r.slot)
	return r.read()
}
