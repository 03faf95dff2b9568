package ports

import (
	"errors"
	"net/netip"
	"time"
)

// IdleTime is how long an empty block stays bound. Binding and closing its
// sockets would otherwise be a tenth of a call's cost, most of it during set-up.
const IdleTime = 20 * time.Second

// These errors say why there is no block.
var (
	errRangeFull   = errors.New("every port of the range is taken")
	errQuota       = errors.New("every port set aside for such legs is taken")
	errDescriptors = errors.New("the server is short of file descriptors")
	ErrTaken       = errors.New("another leg or another use has it")
)

// Claim readies a given block for a leg. It heeds no quota, so that a change of
// the NAT setting costs no restored session.
func (p *Pool[L]) Claim(b *Block[L], exclusive bool) error {
	if b.isShared() && !exclusive {
		return nil
	}
	err := p.take(b)
	if err == nil {
		p.quota(exclusive).InUse++
	}
	return err
}

// take removes a block from the closed or idle ones, and leaves it bound.
func (p *Pool[L]) take(b *Block[L]) error {
	switch {
	case !b.isFree():
		return ErrTaken
	case b.Ports[RTP].IsBound():
		p.idle.Remove(b.place)
		return nil
	case !p.mayBind():
		return errDescriptors
	default:
		return p.bind(b)
	}
}

func (p *Pool[L]) checkRoom(q Quota) error {
	switch {
	case p.closed.Len()+p.idle.Len() == 0:
		return errRangeFull
	case q.InUse >= q.Limit && p.Exclusive.Limit > 0:
		return errQuota
	case q.InUse >= q.Limit:
		return errDescriptors
	default:
		return nil
	}
}

func (p *Pool[L]) mayBind() bool {
	return p.Shared.InUse+p.Exclusive.InUse+p.idle.Len()+len(p.reserve) < p.Shared.Limit+p.Exclusive.Limit+p.reserveLimit
}

// takeEmpty returns a bound block to be shared: an idle one that is out of
// quarantine, or else a closed one, or else the one that has been idle longest.
func (p *Pool[L]) takeEmpty(now time.Time, heedQuarantine bool) (b *Block[L], err error) {
	if err := p.checkRoom(p.Shared); err != nil {
		return nil, err
	}
	oldest := p.idle.Front()
	if oldest == nil || now.Before(oldest.Value.(*Block[L]).reusable) {
		b, err = p.bindOldest(now, heedQuarantine)
		if b == nil && (oldest == nil || heedQuarantine) {
			return nil, err
		}
	}
	if b == nil {
		b = p.idle.Remove(oldest).(*Block[L])
	}
	p.Shared.InUse++
	return b, nil
}

// bindOldest binds the block that has been closed longest and is to be had.
func (p *Pool[L]) bindOldest(now time.Time, heedQuarantine bool) (*Block[L], error) {
	if !p.mayBind() {
		return nil, errDescriptors
	}
	for range p.closed.Len() {
		b := p.closed.Front().Value.(*Block[L])
		if heedQuarantine && now.Before(b.reusable) {
			break
		}
		if b.Named == 0 {
			err := p.bind(b)
			if err == nil {
				return b, nil
			}
			if !portTaken(err) {
				return nil, p.warn(err)
			}
		}
		b.reusable = now.Add(QuarantineTime)
		p.closed.MoveToBack(b.place)
	}
	return nil, errRangeFull
}

func (p *Pool[L]) warn(err error) error {
	p.cfg.Log.Warn().Err(err).Msg("cannot open a media port")
	return err
}

// bind takes a block from the closed ones.
func (p *Pool[L]) bind(b *Block[L]) error {
	for k := range b.Ports {
		if err := p.bindPort(&b.Ports[k]); err != nil {
			p.unbind(b.Ports[:k])
			return err
		}
	}
	p.closed.Remove(b.place)
	return nil
}

func (p *Pool[L]) bindPort(port *Port[L]) (err error) {
	port.Socket, err = listen(netip.AddrPortFrom(p.Address, port.Number), p.cfg.DSCP[port.Kind])
	if err != nil {
		return err
	}
	if err := p.poller.Add(port); err != nil {
		port.Socket.close()
		return err
	}
	port.legs = map[uint64]*L{}
	return nil
}

func (p *Pool[L]) unbind(ports []Port[L]) {
	for i := range ports {
		p.poller.Remove(&ports[i])
		ports[i].Socket.close()
		ports[i].legs, ports[i].parked = nil, nil
	}
}

// CloseIdle closes one block that has been idle for at least so long, if there is one.
func (p *Pool[L]) CloseIdle(idleFor time.Duration, now time.Time) (closed bool) {
	oldest := p.idle.Front()
	if oldest == nil || now.Before(oldest.Value.(*Block[L]).reusable.Add(idleFor-QuarantineTime)) {
		return false
	}
	b := p.idle.Remove(oldest).(*Block[L])
	p.unbind(b.Ports[:])
	b.place = p.closed.PushBack(b)
	return true
}
