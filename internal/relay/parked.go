package relay

import (
	"slices"

	"example.org/mcptt/internal/mbcp"
	"example.org/mcptt/internal/relay/ports"
)

// This file parks the leg of an idle client. Its ports stay taken, but the relay keeps no
// pointer for it. A leg that must answer or open packets by itself, for NAT or under a key, is not parked.

// Tag leads back to the owner of a parked leg.
type Tag = ports.Tag

// ParkedLeg is all of one, as plain values.
type ParkedLeg struct {
	local, block           int // indexes
	remote                 Remote
	acks, talksUntil       int64
	unanswered             int32
	disconnected, mayStray bool
	priority               bool
}

// WatchParked must be called before any leg is parked. wake is told of voice or control for one, as
// [Request.OnAck] is. It reports whether the leg's owner will unpark it, and then call receive.
func (r *Relay) WatchParked(wake func(tag Tag, receive func()) bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.wake = wake
}

// Park reports false, and does nothing, for a leg that cannot be parked. Otherwise the leg is of no further use.
func (l *Leg) Park(tag Tag) (_ ParkedLeg, parked bool) {
	r := l.relay
	r.mu.Lock()
	defer r.mu.Unlock()
	plain := l.guard == nil && l.agent == nil && l.block.Exclusive == nil && l.named == namedPorts{} && l.peers == l.remote.byKind()
	if l.closed || l.route != nil || l.isCall() || !l.known() || !plain {
		return ParkedLeg{}, false
	}
	for k, peer := range l.peers {
		l.block.Ports[k].Park(peer, tag)
	}
	delete(r.legs, l)
	r.parked++
	l.closed = true
	e := &l.exchange
	return ParkedLeg{
		local: slices.Index(r.accessSide, l.local), block: l.block.Index, remote: l.remote, acks: l.acks.full.Load(), talksUntil: e.talksUntil.Load(),
		unanswered: e.unanswered.Load(), disconnected: e.disconnected.Load(), mayStray: l.mayStray.Load(), priority: l.priority,
	}, true
}

// Unpark is given the leg's [Request.OnAck] and [Leg.Watch] again.
func (r *Relay) Unpark(p *ParkedLeg, onAck func(mbcp.Acknowledgement), watch func(Notice)) *Leg {
	l := &Leg{relay: r, onAck: onAck, watch: watch, local: r.accessSide[p.local], remote: p.remote, peers: p.remote.byKind(), priority: p.priority}
	l.block = &l.local.pool.Blocks[p.block]
	l.acks.full.Store(p.acks)
	l.exchange.talksUntil.Store(p.talksUntil)
	l.exchange.unanswered.Store(p.unanswered)
	l.exchange.disconnected.Store(p.disconnected)
	l.mayStray.Store(p.mayStray)
	r.unpark(l)
	return l
}

func (r *Relay) unpark(l *Leg) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		l.closed = true
		return
	}
	for k, peer := range l.peers {
		l.block.Ports[k].Unpark(peer, l)
	}
	r.legs[l] = struct{}{}
	r.parked--
}

// receiveParked leaves the leg parked for what would only be counted.
func (rd *reader) receiveParked(tag Tag, in incoming) {
	if k := in.port.Kind; k == kindRTCP || len(in.data) > maxDatagram || isKeepAlive(in.data) {
		if len(rd.check(nil, k, in.data)) > 0 {
			rd.relay.counters.drop(dropNoRoute)
		}
		return
	}
	in.data, in.idle = slices.Clone(in.data), true
	rd.callbacks = append(rd.callbacks, callback{parked: &in, tag: tag})
}

// receiveAgain is for a datagram that has waited for its leg.
func (r *Relay) receiveAgain(in incoming) {
	rd := reader{relay: r}
	r.mu.RLock()
	if in.port.Leg(in.source) != nil {
		rd.receive(in)
	} else {
		r.counters.drop(dropUnknownSource) // closed meanwhile
	}
	r.mu.RUnlock()
	rd.finish()
}
