package kernel

import "net/netip"

// keptStream is a [Stream] in half the room, and with no pointer.
type keptStream struct {
	from, to       [2]keptAddr // the peer's, and ours
	speech, events PayloadTypes
	floorSSRC      uint32
	trafficClass   uint8
	socketOnly     bool
}

type keptAddr struct {
	octets [16]byte
	length uint8 // 0, 4 or 16
	port   uint16
}

func keepHop(h Hop) (kept [2]keptAddr) {
	for i, a := range [...]netip.AddrPort{h.Peer, h.Local} {
		kept[i].length, kept[i].port = uint8(copy(kept[i].octets[:], a.Addr().AsSlice())), a.Port()
	}
	return kept
}

func (k *keptAddr) addrPort() netip.AddrPort {
	addr, _ := netip.AddrFromSlice(k.octets[:k.length]) // with no octets it is zero again
	return netip.AddrPortFrom(addr, k.port)
}

func keep(s Stream) keptStream {
	return keptStream{keepHop(s.From), keepHop(s.To), s.Speech, s.Events, s.FloorSSRC, s.TrafficClass, s.SocketOnly}
}

func (k *keptStream) whole() Stream {
	from, to := Hop{k.from[0].addrPort(), k.from[1].addrPort()}, Hop{k.to[0].addrPort(), k.to[1].addrPort()}
	return Stream{from, to, k.speech, k.events, k.floorSSRC, k.trafficClass, k.socketOnly}
}
