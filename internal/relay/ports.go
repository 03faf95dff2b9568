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
	pool  *pool
	index int
	ports [kinds]port

	legs    int
	offer   *Leg            // the one leg whose remote is not known yet
	sole    *Leg            // a leg that latches, and so has the block to itself
	byUfrag map[string]*Leg // legs that use ICE, by our username fragment
	calls   map[string]int  // legs that an offer avoids, by peer name
	resting []rest          // oldest first

	pins  int       // streams that name one of these ports as their remote
	ready time.Time // when a closed block has rested
}

// rest remembers a leg that left a block.
type rest struct {
	peers peers
	peer  string
	until time.Time
}

// pool hands out the blocks of one address.
type pool struct {
	address netip.Addr
	index   int // among the relay's pools
	first   uint16
	blocks  []block
	closed  list.List // of *block, longest closed first
	cursor  int       // the block picked last

	shared, sole quota
}

// quota counts the open blocks of one use.
type quota struct{ open, limit int }

// setAsideForNAT gives three quarters of the blocks to legs that latch. The
// fixed split keeps idle sessions and calls from starving each other.
func (p *pool) setAsideForNAT() {
	p.sole.limit = p.shared.limit * 3 / 4
	p.shared.limit -= p.sole.limit
}

// init cuts the range into blocks of three ports in a row. The control port
// comes last or first, whichever makes the RTP port even.
func (p *pool) init(cfg Config, descriptors int) {
	p.first = max(cfg.FirstPort, 1)
	p.blocks = make([]block, max(int(cfg.LastPort)-int(p.first)+1, 0)/kinds)
	for i := range p.blocks {
		b, n := &p.blocks[i], p.first+uint16(i*kinds)
		numbers := [kinds]uint16{n, n + 1, n + 2}
		if n%2 == 1 {
			numbers = [kinds]uint16{n + 1, n + 2, n}
		}
		b.pool, b.index = p, i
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
	p.shared.limit = min(p.closed.Len(), descriptors/kinds)
}

// blockOf returns nil for a port outside the range.
func (p *pool) blockOf(number uint16) *block {
	if number < p.first || int(number-p.first)/kinds >= len(p.blocks) {
		return nil
	}
	return &p.blocks[int(number-p.first)/kinds]
}

// portOf returns nil for a port outside the range.
func (p *pool) portOf(number uint16) *port {
	b := p.blockOf(number)
	for k := 0; b != nil && k < kinds; k++ {
		if b.ports[k].number == number {
			return &b.ports[k]
		}
	}
	return nil
}

// selfPorts has, for each stream of a peer, the port of ours that it names, or nil.
type selfPorts [kinds]*port

func (s selfPorts) checkNotHeld() error {
	for _, p := range s {
		if p != nil && p.block.legs > 0 {
			return fmt.Errorf("%w: port %d %s", ErrForbidden, p.number, ownPortFault)
		}
	}
	return nil
}

// pin keeps us from taking ports that a peer names (by 1), or ends that (by -1).
func (s selfPorts) pin(by int) {
	for _, p := range s {
		if p != nil {
			p.block.pins += by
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
func (r *Relay) pickFor(p *pool, remote peers, latches bool) (*block, error) {
	now := r.now()
	if latches {
		return r.pickSole(p, now)
	}
	cost := func(b *block) (cost int) {
		if b.clashes(remote, nil) {
			return unusable
		}
		if b.offer != nil {
			cost += costOffer
		}
		if slices.ContainsFunc(b.stillResting(now), func(s rest) bool { return s.peers.overlaps(remote) }) {
			cost += costResting
		}
		return cost + b.legs/legsPerBlock
	}
	if b := &p.blocks[p.cursor]; b.isShared() && cost(b) == 0 {
		return b, nil
	}
	return r.pick(p, now, cost)
}

// pickForOffer finds ports for a leg that peer has yet to answer.
func (r *Relay) pickForOffer(p *pool, peer string, latches bool) (*block, error) {
	now := r.now()
	if latches {
		return r.pickSole(p, now)
	}
	return r.pick(p, now, func(b *block) (cost int) {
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

// pickSole finds ports that no other leg has.
func (r *Relay) pickSole(p *pool, now time.Time) (*block, error) {
	b, err := r.openBlock(p, &p.sole, now, false)
	if err != nil {
		return nil, fmt.Errorf("%w for a client behind NAT: %w", ErrNoPorts, err)
	}
	return b, nil
}

// pick prefers a closed block that has rested, then an ideal open one, then
// any closed one, and then the cheapest open one.
func (r *Relay) pick(p *pool, now time.Time, cost func(*block) int) (best *block, err error) {
	if best, _ = r.openBlock(p, &p.shared, now, true); best == nil {
		least := unusable
		for i := 0; i < len(p.blocks) && least > 0; i++ {
			if b := &p.blocks[(p.cursor+1+i)%len(p.blocks)]; b.isShared() {
				if c := cost(b); c < least {
					best, least = b, c
				}
			}
		}
		if least > 0 {
			var b *block
			if b, err = r.openBlock(p, &p.shared, now, false); b != nil {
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
	errQuota       = errors.New("every port set aside for such legs is taken")
	errDescriptors = errors.New("the server is short of file descriptors")
)

// openBlock opens the block that has been closed longest and is to be had.
func (r *Relay) openBlock(p *pool, q *quota, now time.Time, onlyRested bool) (*block, error) {
	for range p.closed.Len() {
		if q.open >= q.limit {
			if p.sole.limit > 0 {
				return nil, errQuota
			}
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
				q.open++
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
	if b.sole != nil {
		b.pool.sole.open--
	} else {
		b.pool.shared.open--
	}
	b.sole, b.byUfrag, b.calls, b.resting, b.ready = nil, nil, nil, nil, r.now().Add(restTime)
	b.pool.closed.PushBack(b)
}

// isShared tells whether the block is open and may take more legs.
func (b *block) isShared() bool { return b.legs > 0 && b.sole == nil }

// clashes tells whether a leg other than except has one of remote's streams.
func (b *block) clashes(remote peers, except *Leg) bool {
	for k, peer := range remote {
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
