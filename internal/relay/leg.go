package relay

import (
	"net/netip"
	"slices"
	"sync/atomic"

	"example.org/mcptt/internal/mbcp"
	"example.org/mcptt/internal/relay/nat"
	"example.org/mcptt/internal/relay/ports"
)

// Addrs is where a peer says that it sends and receives. Control is zero for a
// peer without floor control.
type Addrs struct{ RTP, RTCP, Control netip.AddrPort }

func (a Addrs) byKind() peers { return peers{a.RTP, a.RTCP, a.Control} }

// Remote is what the relay needs of a peer's SDP.
type Remote struct {
	Addrs
	// FloorSSRC, if not zero, goes in the header of floor messages to the peer
	// (mc_floor_ssrc, TS 24.380 4.3.3.1).
	FloorSSRC uint32
	// ICE is set for a peer that will send checks. It counts only for a client,
	// and not in the answer to [Relay.Offer], which offers none.
	ICE Credentials
}

func (r Remote) usesICE() bool { return r.ICE != Credentials{} }

// Ports are our ports of a leg. RTP is even, and RTCP is the next one.
type Ports struct{ RTP, RTCP, Control uint16 }

// Leg is our end of the streams to and from one peer.
type Leg struct {
	relay *Relay
	onAck func(mbcp.Acknowledgement) // nil toward a controlling function
	peer  string

	local  *localAddress
	block  *block
	remote Remote // zero until an offer is answered
	named  namedPorts
	route  *Route
	watch  func(Notice)
	acks   tokenBucket
	guard  *guard // nil on a leg in clear

	exchange         exchange
	priority, closed bool
	mayStray         atomic.Bool // restored, and with no route and no [Stray] since

	peers   peers       // in use: as named, or else as learned
	learned [kinds]bool // from a packet or a check
	latch   nat.Latch   // of a leg with an exclusive block
	agent   *nat.Agent  // nil without ICE
}

// Request describes a leg to open.
type Request struct {
	// Remote is nil for an offer of ours, which has the IP version of its side's first address.
	Remote *Remote
	// Peer is an opaque name. An offer prefers ports with no other call to it.
	Peer string
	// Like is another leg to the same client. An offer then has that one's IP
	// version, and offers ICE if that one uses it.
	Like *Leg
	// A client's leg has an OnAck, and a controlling function's has none. It runs
	// on a goroutine that forwards media, so it must not wait. It may call the
	// methods of any leg or route, and may still be running when Close returns.
	OnAck func(mbcp.Acknowledgement)
	// Priority is for an emergency or an imminent peril. Such a leg may take ports
	// from the reserve if no others will do, now or when it moves.
	Priority bool
}

// NewLeg opens a leg.
func (r *Relay) NewLeg(req Request) (*Leg, error) {
	if req.Remote == nil {
		return r.offer(req)
	}
	l := &Leg{relay: r, onAck: req.OnAck, peer: ports.UnnamedPeer, priority: req.Priority}
	if err := l.Move(*req.Remote); err != nil {
		return nil, err
	}
	return l, nil
}

// Answer is [Relay.NewLeg] for an ordinary leg whose remote is known.
func (r *Relay) Answer(remote Remote, onAck func(mbcp.Acknowledgement)) (*Leg, error) {
	return r.NewLeg(Request{Remote: &remote, OnAck: onAck})
}

// Offer is [Relay.NewLeg] for an ordinary leg whose remote is not known yet.
func (r *Relay) Offer(peer string, onAck func(mbcp.Acknowledgement)) (*Leg, error) {
	return r.NewLeg(Request{Peer: peer, OnAck: onAck})
}

// OfferLike is [Relay.Offer] for another leg to the same client.
func (r *Relay) OfferLike(like *Leg, onAck func(mbcp.Acknowledgement)) (*Leg, error) {
	return r.NewLeg(Request{Like: like, OnAck: onAck})
}

// SetPriority changes [Request.Priority] for the moves to come. It is not saved.
func (l *Leg) SetPriority(priority bool) {
	l.relay.mu.Lock()
	defer l.relay.mu.Unlock()
	l.priority = priority
}

func (r *Relay) offer(req Request) (*Leg, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return nil, errClosed
	}
	l, like := &Leg{relay: r, onAck: req.OnAck, peer: req.Peer, priority: req.Priority}, req.Like
	version := l.side()[0].Address
	if like != nil {
		version, l.peer = like.local.Address, ports.UnnamedPeer
	}
	withICE := like != nil && like.agent != nil
	latches := r.nat && l.isClient() && !withICE
	local, b, err := l.pick(version, func(p *pool, priority bool) (*block, error) {
		if latches {
			return p.PickExclusive(priority, r.now())
		}
		if err := p.CheckRoomToCallClient(priority); err != nil && l.isClient() {
			return nil, err
		}
		return p.PickForOffer(l.peer, priority, r.now())
	})
	if err != nil {
		return nil, err
	}
	l.local = local
	l.enter(b, latches)
	if !latches {
		b.BeginOffer(l)
	}
	l.restartICE(withICE)
	return l, nil
}

func (l *Leg) isClient() bool { return l.onAck != nil }

func (l *Leg) side() side {
	if l.isClient() {
		return l.relay.accessSide
	}
	return l.relay.coreSide
}

// Address returns the address for our SDP, which only [Leg.Move] changes.
func (l *Leg) Address() netip.Addr {
	l.relay.mu.RLock()
	defer l.relay.mu.RUnlock()
	return l.local.advertised()
}

// ICE returns our credentials, if the leg uses ICE. They change when the client's
// do, which is a restart (RFC 8839 4.4.1.1.1), and with our ports.
func (l *Leg) ICE() Credentials {
	l.relay.mu.RLock()
	defer l.relay.mu.RUnlock()
	if l.agent == nil {
		return Credentials{}
	}
	return l.agent.Local
}

// Ports returns our ports, which only [Leg.Move] changes.
func (l *Leg) Ports() Ports {
	l.relay.mu.RLock()
	defer l.relay.mu.RUnlock()
	p := &l.block.Ports
	return Ports{RTP: p[kindRTP].Number, RTCP: p[kindRTCP].Number, Control: p[kindControl].Number}
}

// ControlEnds returns the addresses between which a Connect passes.
func (l *Leg) ControlEnds() (local, remote netip.AddrPort) {
	l.relay.mu.RLock()
	defer l.relay.mu.RUnlock()
	return l.ends(kindControl)
}

func (l *Leg) ends(k kind) (local, remote netip.AddrPort) {
	return netip.AddrPortFrom(l.local.advertised(), l.block.Ports[k].Number), l.peers[k]
}

// Move sets or changes the remote, also under an open route, which stays. If our
// ports cannot serve it, as when another leg on them has that remote, the leg takes
// others, and our other address for a peer of the other IP version. The caller tells
// the peer of the new [Leg.Address] and [Leg.Ports]. After an error the leg is as it was.
func (l *Leg) Move(remote Remote) error {
	r := l.relay
	host := r.policy.hostAddresses()
	r.mu.Lock()
	defer r.mu.Unlock()
	if l.closed || r.closed {
		return errClosed
	}
	firstAnswer := l.block != nil && !l.known()
	if !l.isClient() || firstAnswer && l.agent == nil {
		remote.ICE = Credentials{}
	}
	local, latches := l.local, r.nat && l.isClient() && !remote.usesICE()
	if fitting := l.side().ofVersion(remote.RTP.Addr()); !slices.Contains(fitting, local) {
		local = fitting[0]
	}
	usable, named, err := r.policy.check(host, local, remote.Addrs, latches || remote.usesICE())
	if err != nil {
		return err
	}
	if err := named.checkNotBound(); err != nil {
		return err
	}

	b := l.block
	next, learned := usable, [kinds]bool{}
	stays := b != nil && local == l.local && latches == (b.Exclusive != nil)
	if stays {
		next, learned = l.keepLearned(remote, usable)
		stays = !b.Clashes(next, l)
	}
	named.count(1) // before picking, or the leg might get the very ports that it names
	if !stays {
		next, learned = usable, [kinds]bool{}
		local, b, err = l.pick(local.Address, func(p *pool, priority bool) (*block, error) {
			if latches {
				return p.PickExclusive(priority, r.now())
			}
			return p.PickFor(usable, priority, r.now())
		})
		if err != nil {
			named.count(-1)
			return err
		}
	}

	if l.block != nil {
		l.releaseStreams(l.known() && (!stays || l.peers != next))
		if !stays {
			l.leave()
		}
	}
	if !stays {
		l.enter(b, latches)
	}
	// An answer to our offer of ICE starts the session whose credentials we gave.
	if !stays || remote.usesICE() != (l.agent != nil) || remote.ICE != l.remote.ICE && !firstAnswer {
		l.restartICE(remote.usesICE())
	}
	l.local, l.remote, l.named, l.learned = local, remote, named, learned
	for k, peer := range next {
		l.setPeer(kind(k), peer)
	}
	if latches {
		l.latch.Reopen(remote.byKind(), learned, firstAnswer)
		if l.exchange.isUnreachable() {
			l.latch.AdmitAnyHost(r.now())
		}
	}
	if l.route != nil {
		l.route.update()
	}
	return nil
}

func (l *Leg) known() bool { return l.remote.RTP.IsValid() }

func (l *Leg) setPeer(k kind, peer netip.AddrPort) {
	l.block.Ports[k].MoveLeg(l, l.peers[k], peer)
	l.peers[k] = peer
}

// isCall tells whether an offer to the same peer should avoid the leg's ports.
func (l *Leg) isCall() bool { return !l.isClient() || l.peer != ports.UnnamedPeer }

func (l *Leg) enter(b *block, latches bool) {
	l.block = b
	l.relay.legs[l] = struct{}{}
	b.Enter(l, latches)
	if latches {
		l.latch = nat.NewLatch()
	}
	if l.isCall() {
		b.CountCall(l.peer, 1)
	}
}

func (l *Leg) leave() {
	delete(l.relay.legs, l)
	l.restartICE(false)
	l.latch = nat.Latch{}
	if l.isCall() {
		l.block.CountCall(l.peer, -1)
	}
	l.block.Leave(l.relay.now())
}

func (l *Leg) releaseStreams(quarantine bool) {
	b := l.block
	l.named.count(-1)
	b.EndOffer(l)
	if quarantine {
		b.Quarantine(l.peers, l.peer, l.relay.now())
	}
	for k := range kind(kinds) {
		l.setPeer(k, netip.AddrPort{})
	}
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
	l.countGuard(-1)
	if l.route != nil {
		l.route.close()
	}
	l.releaseStreams(true)
	l.leave()
}
