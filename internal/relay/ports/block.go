package ports

import (
	"container/list"
	"hash/maphash"
	"net/netip"
	"slices"
	"time"
)

// Kind is one of a leg's three streams.
type Kind uint8

// The kinds, and their number.
const (
	RTP Kind = iota
	RTCP
	Control

	Kinds = 3
)

// QuarantineTime lets the packets of an ended call die out before its stream is reused.
const QuarantineTime = 5 * time.Second

// Peers has the far end of each stream, or zero where there is none.
type Peers [Kinds]netip.AddrPort

func (a Peers) overlaps(b Peers) bool {
	for k, peer := range a {
		if peer.IsValid() && peer == b[k] {
			return true
		}
	}
	return false
}

// Port is one local UDP port. It always carries the same kind of stream.
type Port[L any] struct {
	Block  *Block[L]
	Kind   Kind
	Number uint16
	Socket Socket
	legs   map[uint64]*L  // by the digest of their remote, while the port is bound
	parked map[uint64]Tag // likewise
}

// Tag stands for a leg that the caller has put aside. It has no pointer.
type Tag [2]uint64

// A digest takes a quarter of an address's room, and has no pointer. Its seed is random,
// so among a thousand legs a source is taken for another's once in 10¹⁶.
var seed = maphash.MakeSeed()

// Leg returns the one whose stream has this remote, or nil.
func (p *Port[L]) Leg(remote netip.AddrPort) *L { return p.legs[maphash.Comparable(seed, remote)] }

// MoveLeg changes the remote of a leg's stream. Either may be zero.
func (p *Port[L]) MoveLeg(leg *L, from, to netip.AddrPort) {
	if from.IsValid() {
		delete(p.legs, maphash.Comparable(seed, from))
	}
	if to.IsValid() {
		p.legs[maphash.Comparable(seed, to)] = leg
	}
}

// Park puts a tag in the place of a leg. A remote that is zero has no stream.
func (p *Port[L]) Park(remote netip.AddrPort, tag Tag) {
	if !remote.IsValid() {
		return
	}
	if p.parked == nil {
		p.parked = map[uint64]Tag{}
	}
	digest := maphash.Comparable(seed, remote)
	delete(p.legs, digest)
	p.parked[digest] = tag
}

// Unpark is its inverse.
func (p *Port[L]) Unpark(remote netip.AddrPort, leg *L) {
	delete(p.parked, maphash.Comparable(seed, remote))
	p.MoveLeg(leg, netip.AddrPort{}, remote)
}

// Parked returns the tag of the stream with this remote, if it has one.
func (p *Port[L]) Parked(remote netip.AddrPort) (tag Tag, parked bool) {
	tag, parked = p.parked[maphash.Comparable(seed, remote)]
	return tag, parked
}

// Taken tells whether a leg other than except has a stream with this remote. It may be parked.
func (p *Port[L]) Taken(remote netip.AddrPort, except *L) bool {
	digest := maphash.Comparable(seed, remote)
	_, parked := p.parked[digest]
	leg := p.legs[digest]
	return parked || leg != nil && leg != except
}

// IsBound tells whether the port has a socket.
func (p *Port[L]) IsBound() bool { return p.legs != nil }

// Block is the three ports that a leg needs. It is in use while it carries a leg,
// and then idle, with its sockets bound, before it is closed.
type Block[L any] struct {
	Pool  *Pool[L]
	Index int
	Ports [Kinds]Port[L]

	Offer     *L            // the one leg whose remote is not known yet
	Exclusive *L            // a leg that latches, and so has the block to itself
	ByUfrag   map[string]*L // legs that use ICE, by our username fragment
	// Named counts the streams whose remote is one of these ports. The block is
	// not bound while there are any, or we would send to ourselves.
	Named int

	legs       int
	calls      map[string]int // legs that an offer avoids, by peer name
	quarantine []released     // oldest first
	reusable   time.Time      // when the quarantine of an empty block ends
	place      *list.Element  // where it last was among the closed or idle; nil if it has a reserved port

	inReserve, fromReserve bool
}

// released is the streams of a leg that left a block.
type released struct {
	peers Peers
	peer  string
	until time.Time
}

// Legs returns how many legs the block carries.
func (b *Block[L]) Legs() int { return b.legs }

// Enter adds a leg to a block that was picked or claimed for it.
func (b *Block[L]) Enter(leg *L, exclusive bool) {
	b.legs++
	if exclusive {
		b.Exclusive = leg
	}
}

// Leave takes a leg away. Without any, the block becomes idle, or joins a reserve that is short.
func (b *Block[L]) Leave(now time.Time) {
	b.legs--
	if b.legs > 0 {
		return
	}
	b.Pool.quota(b.Exclusive != nil).InUse--
	b.Exclusive, b.ByUfrag, b.quarantine, b.reusable = nil, nil, nil, now.Add(QuarantineTime)
	b.fromReserve = false
	if b.Pool.reserveIsShort() {
		b.Pool.addToReserve(b)
	} else {
		b.place = b.Pool.idle.PushBack(b)
	}
}

// DropParked has those legs leave that are parked.
func (b *Block[L]) DropParked(now time.Time) {
	for range len(b.Ports[RTP].parked) {
		b.Leave(now)
	}
	for k := range b.Ports {
		b.Ports[k].parked = nil
	}
}

// BeginOffer is for a block that has none.
func (b *Block[L]) BeginOffer(leg *L) {
	b.Offer = leg
	b.Pool.offers++
}

// EndOffer does nothing unless the leg has the block's offer.
func (b *Block[L]) EndOffer(leg *L) {
	if b.Offer == leg {
		b.Offer = nil
		b.Pool.offers--
	}
}

// CountCall notes that a call to a peer has come (1) or gone (-1). Offers to that
// peer avoid the block meanwhile.
func (b *Block[L]) CountCall(peer string, by int) {
	if b.calls == nil {
		b.calls = map[string]int{}
	}
	b.Pool.calls += by
	b.calls[peer] += by
	if b.calls[peer] == 0 {
		delete(b.calls, peer)
	}
}

// Clashes tells whether a leg other than except has one of remote's streams.
func (b *Block[L]) Clashes(remote Peers, except *L) bool {
	for k, peer := range remote {
		if b.Ports[k].Taken(peer, except) {
			return true
		}
	}
	return false
}

// Quarantine keeps other legs off the streams that a leg to the named peer has released.
func (b *Block[L]) Quarantine(streams Peers, peer string, now time.Time) {
	b.quarantine = append(b.quarantined(now), released{streams, peer, now.Add(QuarantineTime)})
}

// InQuarantine tells whether packets of a released stream may still come from source.
func (b *Block[L]) InQuarantine(k Kind, source netip.AddrPort, now time.Time) bool {
	return slices.ContainsFunc(b.quarantine, func(r released) bool { return r.peers[k] == source && now.Before(r.until) })
}

// quarantined forgets the streams whose quarantine has ended, and returns the others.
func (b *Block[L]) quarantined(now time.Time) []released {
	for len(b.quarantine) > 0 && !now.Before(b.quarantine[0].until) {
		b.quarantine = b.quarantine[1:]
	}
	if len(b.quarantine) == 0 {
		b.quarantine = nil
	}
	return b.quarantine
}

// isShared tells whether the block is in use and may take more legs.
func (b *Block[L]) isShared() bool { return b.legs > 0 && b.Exclusive == nil }

// isFree tells whether the block is closed or idle, and may be used.
func (b *Block[L]) isFree() bool {
	return b.legs == 0 && b.Named == 0 && b.place != nil && !b.inReserve
}
