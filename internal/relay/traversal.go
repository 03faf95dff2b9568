package relay

import (
	"net/netip"
	"slices"

	"github.com/pion/stun/v4"

	"example.org/mcptt/internal/mbcp"
	"example.org/mcptt/internal/relay/nat"
)

// Credentials are one side's of an ICE session. The zero value means no ICE.
type Credentials = nat.Credentials

// learn believes that a stream of the client is at source.
func (l *Leg) learn(k kind, source netip.AddrPort) {
	if l.route != nil && source != l.peers[k] {
		l.route.removeFromKernel() // or a quick reply to this packet would go to the old address
	}
	l.setPeer(k, source)
	l.learned[k] = true
}

// keepLearned returns the peers that a leg has after a new offer or answer, if
// it keeps its ports. With ICE, a checked pair outlives the SDP's address, and
// serves during a restart (RFC 8445 9).
func (l *Leg) keepLearned(next Remote, named peers) (_ peers, learned [kinds]bool) {
	keepsICE, before := l.agent != nil && next.usesICE(), l.remote.byKind()
	for k, now := range next.byKind() {
		latched := l.block.Exclusive != nil && (!l.known() || now == before[k])
		if keepsICE && l.block.Ports[k].Taken(named[k], l) {
			named[k] = netip.AddrPort{} // a check will tell; other ports would need a restart
		}
		if l.learned[k] && now.IsValid() && (keepsICE || latched) {
			named[k], learned[k] = l.peers[k], true
		}
	}
	return named, learned
}

// mayLatch tells whether an open stream may take source for the client.
func (l *Leg) mayLatch(k kind, source netip.AddrPort) bool {
	if source == l.peers[k] {
		return true
	}
	now := l.relay.now()
	return l.latch.Admits(source.Addr(), now) && !l.block.InQuarantine(k, source, now) && l.relay.policy.mayLearn(l.local, source)
}

// latch takes the source of a valid datagram for the client, and reports whether the datagram goes on now.
func (rd *reader) latch(l *Leg, in *incoming) bool {
	k := in.port.Kind
	if !rd.open(l, in) {
		return false
	}
	if !rd.isValid(k, in.data) || k == kindControl && !in.authentic && l.controlIsConfirmed() {
		return true
	}
	if !rd.exclusive {
		rd.postpone(*in)
		return false
	}
	l.latchOn(k, in.source)
	rd.changed = append(rd.changed, l)
	return true
}

func (l *Leg) latchOn(k kind, source netip.AddrPort) {
	if was := l.peers[k].Addr(); was != source.Addr() {
		// The client is not at that host, so nothing more goes there.
		for other, peer := range l.peers {
			if peer.Addr() == was && (kind(other) != kindControl || !l.controlIsConfirmed()) {
				l.setPeer(kind(other), netip.AddrPort{})
				l.learned[other] = false
			}
		}
	}
	l.latch.Close(k, source.Addr())
	l.learn(k, source)
}

// isValid tells whether a client would send a datagram on a stream of this kind.
func (rd *reader) isValid(k kind, data []byte) bool {
	switch {
	case len(data) > maxDatagram:
		return false
	case isKeepAlive(data):
		return len(data) == 0 || stun.IsMessage(data)
	case k == kindRTP:
		return rd.isRTP(data)
	case k == kindRTCP:
		return isRTCP(data)
	default:
		_, _, _, err := mbcp.Next(data)
		return err == nil
	}
}

// restartICE ends the leg's ICE session, and starts another if it is wanted.
func (l *Leg) restartICE(wanted bool) {
	if l.agent != nil {
		delete(l.block.ByUfrag, l.agent.Local.Ufrag)
		l.agent = nil
	}
	if wanted {
		l.startICE(nat.NewAgent())
	}
}

func (l *Leg) startICE(a *nat.Agent) {
	b := l.block
	if b.ByUfrag == nil {
		b.ByUfrag = map[string]*Leg{}
	}
	l.agent, b.ByUfrag[a.Local.Ufrag] = a, l
}

// checkedLeg returns the leg that a datagram names, if it is an ICE check.
func (rd *reader) checkedLeg(b *block, data []byte) *Leg {
	if len(b.ByUfrag) == 0 {
		return nil
	}
	ufrag, ok := rd.iceCheck.Decode(data)
	if !ok {
		return nil
	}
	return b.ByUfrag[string(ufrag)]
}

// answerCheck is RFC 8445 7.3. A check that is refused gets no error response,
// which anyone could aim at a third party.
func (rd *reader) answerCheck(l *Leg, in incoming) {
	r, check, k := rd.relay, &rd.iceCheck, in.port.Kind
	moves := in.source != l.peers[k]
	// One that has overtaken the answer will be sent again.
	if !l.known() || !check.Authenticate(l.agent) || moves && (in.port.Taken(in.source, nil) || !r.policy.mayLearn(l.local, in.source)) {
		r.counters.drop(dropICERefused)
		return
	}
	pair, old := check.Pair(), l.agent.Pairs[k]
	if !check.HasRoleConflict() && pair.Replaces(old) && (moves || pair != old) && l.remote.byKind()[k].IsValid() {
		now := r.now()
		if !l.agent.MayChange(now) {
			r.counters.drop(dropICERefused)
			return
		}
		if !rd.exclusive {
			rd.postpone(in)
			return
		}
		l.agent.Change(k, pair, now)
		l.learn(k, in.source)
		rd.changed = append(rd.changed, l)
	}
	response, err := check.Response(in.source)
	if err == nil {
		err = in.port.Socket.Send(response, in.source, 0)
	}
	if err != nil {
		r.counters.drop(dropSendFailed)
	}
}

// postpone keeps a datagram that changes a leg, which a reader may not do while it
// shares the relay's lock.
func (rd *reader) postpone(in incoming) {
	in.data, in.wire = slices.Clone(in.data), slices.Clone(in.wire)
	rd.postponed = append(rd.postponed, in)
}

// receivePostponed holds the lock exclusively. The datagrams leave before their
// streams move to the kernel.
func (rd *reader) receivePostponed() {
	defer rd.relay.recoverPanic()
	defer func() { rd.exclusive, rd.postponed, rd.changed = false, nil, nil }()
	rd.relay.mu.Lock()
	defer rd.relay.mu.Unlock()
	rd.exclusive = true
	for _, in := range rd.postponed {
		if in.port.IsBound() {
			rd.forwardOne(in)
		} else {
			rd.relay.counters.drop(dropUnknownSource) // closed meanwhile
		}
	}
	for _, leg := range slices.Compact(rd.changed) {
		rd.notify(leg, Learned)
		if leg.route != nil {
			leg.route.update()
		}
	}
}
