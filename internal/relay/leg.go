package relay

import (
	"errors"
	"fmt"
	"net/netip"

	"example.org/mcptt/internal/mbcp"
)

// Addrs is where a peer sends and receives. Control is zero for a peer without
// floor control.
type Addrs struct{ RTP, RTCP, Control netip.AddrPort }

func (a Addrs) byKind() [kinds]netip.AddrPort {
	return [kinds]netip.AddrPort{a.RTP, a.RTCP, a.Control}
}

func (a Addrs) overlaps(b Addrs) bool {
	others := b.byKind()
	for k, peer := range a.byKind() {
		if peer.IsValid() && peer == others[k] {
			return true
		}
	}
	return false
}

// Ports are our ports of a leg. RTP is even, and RTCP is the next one.
type Ports struct{ RTP, RTCP, Control uint16 }

// unnamedPeer is the peer of a controlling function's leg that [Relay.Answer] made.
const unnamedPeer = ""

// Leg is our end of the streams to and from one peer.
type Leg struct {
	relay *Relay
	onAck func(mbcp.Acknowledgement) // nil toward a controlling function
	peer  string

	block  *block
	remote Addrs // zero until an offer is answered
	self   selfPorts
	route  *Route
	closed bool
}

// Answer opens a leg whose remote is known.
//
// A client's leg has an onAck, and a controlling function's has none. It runs
// on a goroutine that forwards media, so it must not block. It may call the
// methods of any leg or route, and may still be running when Close returns.
func (r *Relay) Answer(remote Addrs, onAck func(mbcp.Acknowledgement)) (*Leg, error) {
	l := &Leg{relay: r, onAck: onAck, peer: unnamedPeer}
	if err := l.aim(remote, true); err != nil {
		return nil, err
	}
	return l, nil
}

// Offer opens a controlling function's leg whose remote is not known yet. Ports
// with no other call to peer, an opaque name, are preferred.
func (r *Relay) Offer(peer string) (*Leg, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return nil, errClosed
	}
	b, err := r.pickForOffer(peer)
	if err != nil {
		return nil, err
	}
	l := &Leg{relay: r, peer: peer}
	l.enter(b)
	b.offer = l
	return l, nil
}

// Ports returns our ports, which only [Leg.Move] changes.
func (l *Leg) Ports() Ports {
	l.relay.mu.RLock()
	defer l.relay.mu.RUnlock()
	p := &l.block.ports
	return Ports{RTP: p[kindRTP].number, RTCP: p[kindRTCP].number, Control: p[kindControl].number}
}

// SetRemote sets or changes the remote, also under an open route. If another
// leg on these ports has that remote, the error is an [ErrClash]. After any
// error the leg is as it was.
func (l *Leg) SetRemote(remote Addrs) error { return l.aim(remote, false) }

// Move is [Leg.SetRemote], but takes other ports instead of clashing. The route
// stays. The caller tells the peer of the new [Leg.Ports].
func (l *Leg) Move(remote Addrs) error { return l.aim(remote, true) }

func (l *Leg) aim(remote Addrs, mayMove bool) error {
	r := l.relay
	self, err := r.trust.check(remote)
	if err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if l.closed || r.closed {
		return errClosed
	}
	if err := r.pool.checkNotHeld(self); err != nil {
		return err
	}
	b := l.block
	stays := b != nil && !b.clashes(remote, l)
	if !stays && !mayMove {
		return fmt.Errorf("%w: %s", ErrClash, remote.RTP)
	}
	r.pool.pin(self, 1) // before picking, lest the leg get the very ports that it names
	if !stays {
		if b, err = r.pickFor(remote); err != nil {
			r.pool.pin(self, -1)
			return err
		}
	}
	if l.block != nil {
		l.releaseStreams(l.remote != remote && l.known())
		if !stays {
			l.leave()
		}
	}
	if !stays {
		l.enter(b)
	}
	l.remote, l.self = remote, self
	for k, peer := range remote.byKind() {
		if peer.IsValid() {
			b.ports[k].legs[peer] = l
		}
	}
	if l.route != nil {
		l.route.update()
	}
	return nil
}

func (l *Leg) known() bool { return l.remote.RTP.IsValid() }

func (l *Leg) enter(b *block) {
	l.block = b
	b.legs++
	l.relay.legs++
	if l.onAck == nil {
		if b.calls == nil {
			b.calls = map[string]int{}
		}
		b.calls[l.peer]++
	}
}

func (l *Leg) leave() {
	b := l.block
	b.legs--
	l.relay.legs--
	if l.onAck == nil {
		if b.calls[l.peer]--; b.calls[l.peer] == 0 {
			delete(b.calls, l.peer)
		}
	}
	if b.legs == 0 {
		l.relay.closeBlock(b)
	}
}

func (l *Leg) releaseStreams(toRest bool) {
	r, b := l.relay, l.block
	r.pool.pin(l.self, -1)
	if b.offer == l {
		b.offer = nil
	}
	for k, peer := range l.remote.byKind() {
		delete(b.ports[k].legs, peer)
	}
	if toRest {
		now := r.now()
		b.resting = append(b.stillResting(now), rest{remote: l.remote, peer: l.peer, until: now.Add(restTime)})
	}
}

// SendControl sends a Connect or Disconnect to the peer's control port. The
// datagram has left the socket when it returns. It never waits for the network.
func (l *Leg) SendControl(datagram []byte) error {
	l.relay.mu.RLock()
	defer l.relay.mu.RUnlock()
	if l.closed {
		return errClosed
	}
	if !l.remote.Control.IsValid() {
		return errors.New("the peer has named no control port")
	}
	if err := l.block.ports[kindControl].socket.send(datagram, l.remote.Control); err != nil {
		l.relay.counters.drop(dropSendFailed)
		return fmt.Errorf("send to %s: %w", l.remote.Control, err)
	}
	return nil
}

// Close closes the leg and its route. Closing again does nothing.
func (l *Leg) Close() {
	l.relay.mu.Lock()
	defer l.relay.mu.Unlock()
	l.close()
}

func (l *Leg) close() {
	if l.closed {
		return
	}
	l.closed = true
	if l.route != nil {
		l.route.close()
	}
	l.releaseStreams(true)
	l.leave()
}
