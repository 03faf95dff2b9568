package ports

import (
	"crypto/rand"
	"errors"
	"fmt"
	"math"
	"math/big"
	"slices"
	"time"
)

// ErrExhausted comes wrapped with a cause that is fit for a SIP Warning.
var ErrExhausted = errors.New("no media port is free")

// ErrCrowded comes with it for an offer that would find ports once another is answered.
var ErrCrowded = errors.New("other offers are open")

// UnnamedPeer is the peer of a leg that we answered, and so did not choose by name.
const UnnamedPeer = ""

const (
	// LegsPerBlock is how many legs share ports before more are opened. Sharing
	// saves descriptors and fills batches, but also shares a receive buffer.
	LegsPerBlock = 32
	// maxCandidates is how many blocks are compared before one that is good enough
	// is taken, so that a full server starts a call as quickly as an empty one.
	maxCandidates = 32
)

// What it costs to put a leg on a block in use. Zero is ideal.
const (
	costOffer      = 1 << 20 // an offer there may yet be answered with this remote
	costQuarantine = 1 << 21
	costSamePeer   = 1 << 22
	unusable       = math.MaxInt
)

// PickFor finds shared ports for a leg with a known remote.
func (p *Pool[L]) PickFor(remote Peers, priority bool, now time.Time) (*Block[L], error) {
	cost := func(b *Block[L]) (cost int) {
		if b.Clashes(remote, nil) || !p.mayShare(b, priority) {
			return unusable
		}
		if b.Offer != nil {
			cost += costOffer
		}
		if slices.ContainsFunc(b.quarantined(now), func(r released) bool { return r.peers.overlaps(remote) }) {
			cost += costQuarantine
		}
		return cost + (b.legs+len(b.quarantine))/LegsPerBlock
	}
	if b := p.filling; b != nil && b.isShared() && cost(b) <= p.fillingCost {
		return b, nil
	}
	b, err := p.pick(priority, now, cost, unusable)
	p.filling = b
	if b != nil {
		p.fillingCost = b.legs / LegsPerBlock // so that a full server, too, searches once for so many legs
	}
	return b, err
}

// CheckRoomToCallClient keeps a call to a large group from taking every block with its offers. An eighth are left for
// emergencies, and half of those for the calls that radios make, which cannot wait.
func (p *Pool[L]) CheckRoomToCallClient(priority bool) error {
	left := (p.Shared.Limit + 7) / 8
	if priority {
		left = (left + 1) / 2
	}
	if p.offers > 0 && p.offers >= p.Shared.Limit-left {
		return fmt.Errorf("%w: %w", ErrExhausted, ErrCrowded)
	}
	return nil
}

// PickForOffer finds shared ports for a leg that peer has yet to answer.
func (p *Pool[L]) PickForOffer(peer string, priority bool, now time.Time) (*Block[L], error) {
	enough := costSamePeer
	if p.calls >= p.Shared.Limit { // every block may have a call, and then no peer can be using one port for all
		enough = unusable
	}
	crowded := false
	b, err := p.pick(priority, now, func(b *Block[L]) (cost int) {
		crowded = crowded || b.Offer != nil
		if b.Offer != nil || !p.mayShare(b, priority) {
			return unusable
		}
		if slices.ContainsFunc(b.quarantined(now), func(r released) bool { return r.peer == peer }) {
			cost += costQuarantine
		}
		// A function that called us left no name, so it may be this one.
		return cost + min(b.calls[peer]+b.calls[UnnamedPeer], 255)*costSamePeer
	}, enough)
	if err != nil && crowded {
		err = fmt.Errorf("%w, and %w", err, ErrCrowded)
	}
	return b, err
}

// pick prefers an empty block that is out of quarantine, then an ideal one in
// use, then any empty one, then the cheapest one in use, and then the reserve.
func (p *Pool[L]) pick(priority bool, now time.Time, cost func(*Block[L]) int, enough int) (*Block[L], error) {
	best, err := p.takeEmpty(now, true)
	least := 0
	if best == nil {
		best, least = p.cheapest(cost, enough)
	}
	if least > 0 {
		var empty *Block[L]
		empty, err = p.takeEmpty(now, false)
		if empty != nil {
			best = empty
		}
	}
	if best == nil && priority {
		best = p.takeFromReserve(false)
	}
	if best == nil {
		return nil, fmt.Errorf("%w: %w", ErrExhausted, err)
	}
	p.cursor = best.Index
	return best, nil
}

// cheapest compares the shared blocks, from the one that was picked longest ago.
// After maxCandidates it settles for any that costs less than enough.
func (p *Pool[L]) cheapest(cost func(*Block[L]) int, enough int) (best *Block[L], least int) {
	least = unusable
	for i, seen := 0, 0; i < len(p.Blocks) && least > 0 && (seen < maxCandidates || least >= enough); i++ {
		if b := &p.Blocks[(p.cursor+1+i)%len(p.Blocks)]; b.isShared() {
			seen++
			if c := cost(b); c < least {
				best, least = b, c
			}
		}
	}
	return best, least
}

// PickExclusive finds ports that no other leg has. Whoever knows them can latch on
// them, so all that are out of quarantine are equally likely.
func (p *Pool[L]) PickExclusive(priority bool, now time.Time) (*Block[L], error) {
	b, err := p.claimAtRandom(now, true)
	if errors.Is(err, errRangeFull) {
		b, err = p.claimAtRandom(now, false)
	}
	if b == nil && priority {
		b = p.takeFromReserve(true)
	}
	if b == nil {
		return nil, fmt.Errorf("%w for a client behind NAT: %w", ErrExhausted, err)
	}
	return b, nil
}

func (p *Pool[L]) claimAtRandom(now time.Time, heedQuarantine bool) (*Block[L], error) {
	if err := p.checkRoom(p.Exclusive); err != nil {
		return nil, err
	}
	for b := range p.shuffled {
		if !b.isFree() || heedQuarantine && now.Before(b.reusable) {
			continue
		}
		if !b.Ports[RTP].IsBound() && !p.mayBind() {
			p.CloseIdle(0, now)
		}
		err := p.Claim(b, true)
		if err == nil {
			return b, nil
		}
		if !portTaken(err) {
			return nil, p.warn(err)
		}
		b.reusable = now.Add(QuarantineTime)
	}
	return nil, errRangeFull
}

// shuffled yields every usable block once, in an order that cannot be predicted.
// It shuffles only as far as it is read.
func (p *Pool[L]) shuffled(yield func(*Block[L]) bool) {
	for rest := p.usable; len(rest) > 0; rest = rest[1:] {
		n, _ := rand.Int(rand.Reader, big.NewInt(int64(len(rest)))) // this reader never fails
		rest[0], rest[n.Int64()] = rest[n.Int64()], rest[0]
		if !yield(rest[0]) {
			return
		}
	}
}
