package relay

import (
	"net/netip"
	"slices"
	"time"

	"github.com/pion/stun/v4"

	"example.org/mcptt/internal/mbcp"
)

// rehomeTime is how long after an unchanged offer or answer a client may turn
// up at another host. Each session refresh opens this door, so it shuts again.
const rehomeTime = 30 * time.Second

// latch learns where a client without ICE is from its own packets (RFC 7362).
// Nothing in them says who sent them, so its leg shares its ports with no other:
// a neighbour whose NAT binding had changed would be taken for it.
type latch struct {
	open         [kinds]bool // streams that the next valid packet decides
	host         netip.Addr  // of the stream learned last; the others must match
	anyHostUntil time.Time
}

// rearm follows an offer or answer. Until a stream is learned anew, it keeps
// the address that it has.
func (l *Leg) rearm(firstAnswer bool) {
	for k, named := range l.remote.byKind() {
		l.latch.open[k] = named.IsValid() && (!firstAnswer || !l.learned[k])
	}
	if l.learned == [kinds]bool{} {
		l.latch.host = netip.Addr{}
	} else if !firstAnswer {
		l.latch.anyHostUntil = l.relay.now().Add(rehomeTime)
	}
}

// mayLatch tells whether an open stream may take source for the client.
func (l *Leg) mayLatch(k kind, source netip.AddrPort) bool {
	if source == l.peers[k] {
		return true
	}
	now := l.relay.now()
	if host := l.latch.host; host.IsValid() && host != source.Addr() && !now.Before(l.latch.anyHostUntil) {
		return false
	}
	// Packets from the address that the client has just left may still be under way.
	left := func(s rest) bool { return s.peers[k] == source && now.Before(s.until) }
	return !slices.ContainsFunc(l.block.resting, left) && l.relay.trust.mayLearn(l.home, source)
}

func (l *Leg) latchOn(k kind, source netip.AddrPort) {
	if was := l.peers[k].Addr(); was != source.Addr() {
		// The client is not at that host, so nothing more goes there.
		for other, peer := range l.peers {
			if peer.Addr() == was {
				l.setPeer(kind(other), netip.AddrPort{})
				l.learned[other] = false
			}
		}
	}
	l.latch.open[k], l.latch.host, l.latch.anyHostUntil = false, source.Addr(), time.Time{}
	l.learn(k, source)
}

// isValid tells whether a client would send a datagram on a stream of this kind.
func (rd *reader) isValid(k kind, data []byte) bool {
	switch {
	case len(data) > maxDatagram:
		return false
	case len(data) == 0 || data[0] <= lastSTUNOctet:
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
