package kernel

import (
	"encoding/binary"
	"hash/crc32"
	"hash/maphash"
	"net/netip"
	"unsafe"
)

// Route is the streams of one call, and their counts.
type Route struct {
	forwarder *Forwarder
	slot      uint32
	adopted   bool // the slot holds the counts of the process before us
	streams   [Directions][Kinds]entry
	packets   Counts // as last read
}

// entry is a stream, and what the map holds for it.
type entry struct {
	stream    keptStream
	installed bool
	key       programEnds
	value     uint64 // a digest, which only has to tell a change
}

var valueSeed = maphash.MakeSeed()

// NewRoute returns a route with no streams, or nil if there is no room. If an
// adopted stream arrives by one of the hops, the route goes on with its count.
func (f *Forwarder) NewRoute(arrivals ...Hop) *Route {
	f.mu.Lock()
	defer f.mu.Unlock()
	r := &Route{forwarder: f, slot: f.fresh}
	slot, adopted := f.adoptSlot(arrivals)
	switch {
	case adopted:
		r.slot, r.adopted = slot, true
	case f.fresh < MaxRoutes:
		f.fresh++
	case len(f.freed) > 0:
		r.slot, f.freed = f.freed[0], f.freed[1:]
		*r.counts() = programRouteCount{}
	default:
		f.log.Warn().Int("kernel_routes", MaxRoutes).Msg("the kernel forwarder is full: further calls run on sockets")
		return nil
	}
	f.routes[r] = struct{}{}
	return r
}

// counts is where the program counts the route's packets.
func (r *Route) counts() *programRouteCount {
	return (*programRouteCount)(unsafe.Pointer(&r.forwarder.counts[uintptr(r.slot)*unsafe.Sizeof(programRouteCount{})]))
}

// Set replaces a stream, from the next [Route.Commit] at the latest.
func (r *Route) Set(direction, kind int, s Stream) {
	r.forwarder.mu.Lock()
	defer r.forwarder.mu.Unlock()
	r.streams[direction][kind].stream = keep(s)
}

// Commit gives the kernel the streams. One that it cannot carry is left to the sockets.
func (r *Route) Commit() {
	r.forwarder.mu.Lock()
	defer r.forwarder.mu.Unlock()
	r.install()
}

// install makes the map agree with the streams and with the host's routing.
func (r *Route) install() {
	f, calls := r.forwarder, &r.forwarder.calls
	stale := make([]programEnds, 0, 2*Directions*Kinds)
	changed := make([]*entry, 0, Directions*Kinds)
	for d := range Directions {
		for k := range Kinds {
			e := &r.streams[d][k]
			key, value, ok := f.plan(e.stream.whole())
			value.Route, value.Direction, value.Kind = r.slot, uint8(d), uint8(k)
			sum := maphash.Comparable(valueSeed, value)
			if ok && (!e.installed || key != e.key || sum != e.value) {
				calls.keys[len(changed)], calls.values[len(changed)] = key, value
				changed = append(changed, e)
				delete(f.adopted.streams, key)
			}
			if e.installed && (!ok || key != e.key) {
				stale = append(stale, e.key)
			}
			e.installed, e.key, e.value = ok, key, sum
		}
	}
	if err := calls.putStreams(f.objects.StreamsV5, len(changed)); err != nil {
		f.log.Warn().Err(err).Msg("streams stay on sockets")
		for _, e := range changed {
			e.installed, stale = false, append(stale, e.key)
		}
	}
	f.deleteStreams(stale)
}

func (f *Forwarder) deleteStreams(stale []programEnds) {
	for len(stale) > 0 {
		n := copy(f.calls.keys[:], stale)
		if err := f.calls.deleteStreams(f.objects.StreamsV5, n); err != nil {
			f.log.Error().Err(err).Msg("cannot take streams out of the kernel")
		}
		stale = stale[n:]
	}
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
		Out:          ends(netip.AddrPortFrom(out.source, s.To.Local.Port()), to),
		Ifindex:      out.ifindex,
		Mtu:          out.mtu,
		SpeechFrom:   s.Speech.From,
		SpeechTo:     s.Speech.To,
		EventsFrom:   s.Events.From,
		EventsTo:     s.Events.To,
		TrafficClass: s.TrafficClass,
	}
	binary.BigEndian.PutUint32(value.FloorSsrc[:], s.FloorSSRC)
	if in.local {
		value.FromThisHost = 1
	}
	if s.SocketOnly {
		value.SocketOnly = 1
	}
	key = ends(from, netip.AddrPortFrom(in.source, s.From.Local.Port()))
	if f.obeyFirewall {
		value.NeedsLease, value.Digest = 1, digest(key, value)
	}
	return key, value, true
}

// digest ends a lease when the stream's addresses or interface change. It is the same in the next process.
func digest(in programEnds, s programStream) uint32 {
	octets := make([]byte, 0, 80)
	for _, e := range []*programEnds{&in, &s.Out} {
		octets = append(append(octets, e.Source[:]...), e.SourcePort[:]...)
		octets = append(append(octets, e.Destination[:]...), e.DestinationPort[:]...)
	}
	return crc32.ChecksumIEEE(binary.BigEndian.AppendUint32(octets, s.Ifindex))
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
func (r *Route) Packets() Counts {
	r.forwarder.mu.Lock()
	defer r.forwarder.mu.Unlock()
	return r.read()
}

func (r *Route) read() Counts {
	if r.forwarder.counts != nil {
		c := r.counts()
		r.packets = Counts{c.Voice, c.Other, c.FloorTypes}
	}
	return r.packets
}

// Close removes the streams and returns the final count. No packet that arrives
// afterwards is forwarded. The route must not be used again.
func (r *Route) Close() Counts {
	f := r.forwarder
	f.mu.Lock()
	defer f.mu.Unlock()
	for d := range Directions {
		for k := range Kinds {
			r.streams[d][k].stream = keptStream{}
		}
	}
	r.install()
	r.unwatchFloor()
	delete(f.routes, r)
	f.freed = append(f.freed, r.slot)
	return r.read()
}
