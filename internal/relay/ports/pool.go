// Package ports allocates and binds the media ports of one local address.
//
// A [Pool] cuts the range into blocks of three ports, for RTP, RTCP and control.
// Legs with different remotes share a block, and a leg that latches has one to
// itself. A few blocks are kept for priority calls. The type parameter L is the caller's leg.
//
// The package takes no lock and reads no clock: the caller does both.
package ports

import (
	"container/list"
	"net/netip"
	"slices"

	"github.com/rs/zerolog"
)

// Config is what [NewPool] needs.
type Config struct {
	Address     netip.Addr // to bind; may be unspecified
	First, Last uint16
	Reserved    []uint16 // the server's other UDP ports
	Descriptors int      // the most that the pool may use
	// DSCP marks what leaves by each kind of port. With nil, the port reads each
	// sender's marking instead.
	DSCP [Kinds]*uint8
	Log  zerolog.Logger
}

// Poller reads the ports that are bound.
type Poller[L any] interface {
	Add(*Port[L]) error
	Remove(*Port[L])
}

// Pool hands out the blocks of one address.
type Pool[L any] struct {
	Address netip.Addr
	Blocks  []Block[L] // empty if the range has no usable block

	// Shared and Exclusive count the blocks in use of each sort.
	Shared, Exclusive Quota

	cfg          Config
	poller       Poller[L]
	usable       []*Block[L] // those without a reserved port, as last shuffled
	closed, idle list.List   // of *Block, oldest first
	reserve      []*Block[L] // bound and empty, oldest first
	reserveLimit int
	calls        int       // legs that an offer avoids
	offers       int       // blocks that have one
	cursor       int       // the block picked last
	filling      *Block[L] // the one picked last for a known remote
	fillingCost  int
}

// Quota is a number of blocks and its limit.
type Quota struct{ InUse, Limit int }

// NewPool binds nothing yet. The control port of a block comes last or first,
// whichever makes the RTP port even.
func NewPool[L any](cfg Config, poller Poller[L]) *Pool[L] {
	cfg.First = max(cfg.First, 1)
	p := &Pool[L]{Address: cfg.Address, cfg: cfg, poller: poller}
	p.Blocks = make([]Block[L], max(int(cfg.Last)-int(cfg.First)+1, 0)/Kinds)
	for i := range p.Blocks {
		b, n := &p.Blocks[i], cfg.First+uint16(i*Kinds)
		numbers := [Kinds]uint16{n, n + 1, n + 2}
		if n%2 == 1 {
			numbers = [Kinds]uint16{n + 1, n + 2, n}
		}
		b.Pool, b.Index = p, i
		for k, number := range numbers {
			b.Ports[k] = Port[L]{Block: b, Kind: Kind(k), Number: number}
		}
		if !slices.ContainsFunc(cfg.Reserved, func(number uint16) bool { return p.BlockOf(number) == b }) {
			b.place, p.usable = p.closed.PushBack(b), append(p.usable, b)
		}
	}
	if len(p.usable) == 0 {
		p.Blocks = nil
	}
	p.Shared.Limit = min(len(p.usable), p.MayBind())
	return p
}

// Usable counts the blocks that no other use of the server's has.
func (p *Pool[L]) Usable() int { return len(p.usable) }

// MayBind is for how many blocks the pool has descriptors.
func (p *Pool[L]) MayBind() int { return p.cfg.Descriptors / Kinds }

// ReserveForLatching makes three quarters of the blocks exclusive. The fixed
// split keeps idle sessions and calls from starving each other.
func (p *Pool[L]) ReserveForLatching() {
	p.Exclusive.Limit = p.Shared.Limit * 3 / 4
	p.Shared.Limit -= p.Exclusive.Limit
}

func (p *Pool[L]) quota(exclusive bool) *Quota {
	if exclusive {
		return &p.Exclusive
	}
	return &p.Shared
}

// BlockOf returns nil for a port outside the range.
func (p *Pool[L]) BlockOf(number uint16) *Block[L] {
	index := int(number-p.cfg.First) / Kinds
	if number < p.cfg.First || index >= len(p.Blocks) {
		return nil
	}
	return &p.Blocks[index]
}

// PortOf returns nil for a port outside the range.
func (p *Pool[L]) PortOf(number uint16) *Port[L] {
	b := p.BlockOf(number)
	for k := 0; b != nil && k < Kinds; k++ {
		if b.Ports[k].Number == number {
			return &b.Ports[k]
		}
	}
	return nil
}
