package relay

import (
	"container/list"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"time"
)

const (
	// legsPerBlock is how many legs share ports before more are opened. Sharing
	// saves descriptors and fills batches, but also shares a receive buffer.
	legsPerBlock = 32
	// restTime lets the packets of an ended call die out before its stream is reused.
	restTime = 5 * time.Second
	// maxReserve is the most descriptors left to the rest of the server.
	maxReserve = 2048
)

// port is one local UDP port. It always carries the same kind of stream.
type port struct {
	block  *block
	kind   kind
	number uint16
	socket socket
	legs   map[netip.AddrPort]*Leg // by remote; nil while the port is closed
}

// block is the three ports that a leg needs. Its sockets are open while it
// carries a leg.
type block struct {
	index int
	ports [kinds]port

	legs    int
	offer   *Leg           // the one leg whose remote is not known yet
	calls   map[string]int // controlling functions' legs, by peer name
	resting []rest         // oldest first

	pins  int       // streams that name one of these ports as their remote
	ready time.Time // when a closed block has rested
}

// rest remembers a leg that left a block.
type rest struct {
	remote Addrs
	peer   string
	until  time.Time
}

// pool hands out blocks.
type pool struct {
	first   uint16
	blocks  []block
	closed  list.List // of *block, longest closed first
	open    int
	maxOpen int
	cursor  int // the block picked last
}

// init cuts the range into blocks of three ports in a row. The control port
// comes last or first, whichever makes the RTP port even.
func (p *pool) init(cfg Config, descriptors int) Capacity {
	p.first = max(cfg.FirstPort, 1)
	p.blocks = make([]block, max(int(cfg.LastPort)-int(p.first)+1, 0)/kinds)
	for i := range p.blocks {
		b, n := &p.blocks[i], p.first+uint16(i*kinds)
		numbers := [kinds]uint16{n, n + 1, n + 2}
		if n%2 == 1 {
			numbers = [kinds]uint16{n + 1, n + 2, n}
		}
		b.index = i
		for k, number := range numbers {
			b.ports[k] = port{block: b, kind: kind(k), number: number}
		}
		if !slices.ContainsFunc(cfg.OwnPorts, func(own uint16) bool { return p.blockOf(own) == b }) {
			p.closed.PushBack(b)
		}
	}
	if p.closed.Len() == 0 {
		p.blocks = nil
	}
	p.maxOpen = min(p.closed.Len(), (descriptors-min(descriptors/4, maxReserve))/kinds)
	return Capacity{Ports: p.maxOpen * kinds, Descriptors: descriptors, LegsPerRemote: p.maxOpen}
}

// blockOf returns nil for a port outside the range.
func (p *pool) blockOf(number uint16) *block {
	if number < p.first || int(number-p.first)/kinds >= len(p.blocks) {
		return nil
	}
	return &p.blocks[int(number-p.first)/kinds]
}

func (p *pool) checkNotHeld(self selfPorts) error {
	for _, number := range self {
		if b := p.blockOf(number); b != nil && b.legs > 0 {
			return fmt.Errorf("%w: port %d %s", ErrForbidden, number, ownPortFault)
		}
	}
	return nil
}

// pin keeps us from taking ports that a peer names (by 1), or ends that (by -1).
func (p *pool) pin(self selfPorts, by int) {
	for _, number := range self {
		if b := p.blockOf(number); b != nil {
			b.pins += by
		}
	}
}

// What it costs to put a leg on an open block. Zero is ideal.
const (
	costOffer    = 1 << 20 // an offer there may yet be answered with this remote
	costResting  = 1 << 21
	costSamePeer = 1 << 22
	unusable     = math.MaxInt
)

// pickFor finds ports for a leg with a known remote.
func (r *Relay) pickFor(remote Addrs) (*block, error) {
	now := r.now()
	cost := func(b *block) (cost int) {
		if b.clashes(remote, nil) {
			return unusable
		}
		if b.offer != nil {
			cost += costOffer
		}
		if slices.ContainsFunc(b.stillResting(now), func(s rest) bool { return s.remote.overlaps(remote) }) {
			cost += costResting
		}
		return cost + b.legs/legsPerBlock
	}
	if b := &r.pool.blocks[r.pool.cursor]; b.legs > 0 && cost(b) == 0 {
		return b, nil
	}
	return r.pick(now, cost)
}

// pickForOffer finds ports for a leg that peer has yet to answer.
func (r *Relay) pickForOffer(peer string) (*block, error) {
	now := r.now()
	return r.pick(now, func(b *block) (cost int) {
		if b.offer != nil {
			return unusable
		}
		if slices.ContainsFunc(b.stillResting(now), func(s rest) bool { return s.peer == peer }) {
			cost += costResting
		}
		// A function that called us left no name, so it may be this one.
		return cost + min(b.calls[peer]+b.calls[unnamedPeer], 255)*costSamePeer
	})
}

// pick prefers a closed block that has rested, then an ideal open one, then
// any closed one, and then the cheapest open one.
func (r *Relay) pick(now time.Time, cost func(*block) int) (best *block, err error) {
	p := &r.pool
	if best, _ = r.openBlock(now, true); best == nil {
		least := unusable
		for i := 0; i < len(p.blocks) && least > 0; i++ {
			if b := &p.blocks[(p.cursor+1+i)%len(p.blocks)]; b.legs > 0 {
				if c := cost(b); c < least {
					best, least = b, c
				}
			}
		}
		if least > 0 {
			var b *block
			if b, err = r.openBlock(now, false); b != nil {
				best = b
			}
		}
	}
	if best == nil {
		return nil, fmt.Errorf("%w: %w", ErrNoPorts, err)
	}
	p.cursor = best.index
	return best, nil
}

var (
	errRangeFull   = errors.New("every port of the range is taken")
	errDescriptors = errors.New("the server is short of file descriptors")
)

// openBlock opens the block that has been closed longest and is to be had.
func (r *Relay) openBlock(now time.Time, onlyRested bool) (*block, error) {
	p := &r.pool
	for range p.closed.Len() {
		if p.open >= p.maxOpen {
			return nil, errDescriptors
		}
		head := p.closed.Front()
		b := head.Value.(*block)
		if onlyRested && now.Before(b.ready) {
			break
		}
		if b.pins == 0 {
			err := r.listen(b)
			if err == nil {
				p.closed.Remove(head)
				return b, nil
			}
			if !portTaken(err) {
				r.log.Warn().Err(err).Msg("cannot open a media port")
				return nil, err
			}
		}
		b.ready = now.Add(restTime)
		p.closed.MoveToBack(head)
	}
	return nil, errRangeFull
}

func (r *Relay) listen(b *block) error {
	for k := range b.ports {
		if err := r.sockets.listen(&b.ports[k]); err != nil {
			r.unlisten(b.ports[:k])
			return err
		}
		b.ports[k].legs = map[netip.AddrPort]*Leg{}
	}
	r.pool.open++
	return nil
}

func (r *Relay) unlisten(ports []port) {
	for i := range ports {
		r.sockets.unlisten(&ports[i])
		ports[i].legs = nil
	}
}

func (r *Relay) closeBlock(b *block) {
	r.unlisten(b.ports[:])
	b.calls, b.resting, b.ready = nil, nil, r.now().Add(restTime)
	r.pool.open--
	r.pool.closed.PushBack(b)
}

// clashes tells whether a leg other than except has one of remote's streams.
func (b *block) clashes(remote Addrs, except *Leg) bool {
	for k, peer := range remote.byKind() {
		if leg := b.ports[k].legs[peer]; leg != nil && leg != except {
			return true
		}
	}
	return false
}

// stillResting forgets what has rested enough, and returns the remainder.
func (b *block) stillResting(now time.Time) []rest {
	for len(b.resting) > 0 && !now.Before(b.resting[0].until) {
		b.resting = b.resting[1:]
	}
	if len(b.resting) == 0 {
		b.resting = nil
	}
	return b.resting
}
