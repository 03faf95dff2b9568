package relay

import (
	"time"

	"github.com/pion/stun/v4"
)

// keepAliveTurns is into how many bursts an interval's keep-alives are spread.
const keepAliveTurns = 64

// keepAlive holds NAT bindings open until the relay closes. It sends during
// calls too, which are mostly silence.
func (r *Relay) keepAlive(interval time.Duration) {
	ticker := time.NewTicker(interval / keepAliveTurns)
	defer ticker.Stop()
	start, done := time.Now(), 0
	for {
		select {
		case <-r.stop:
			return
		case <-ticker.C:
		}
		// Turns go by the clock, lest missed ticks stretch the interval.
		due := int(time.Since(start) / (interval / keepAliveTurns))
		for done = max(done, due-keepAliveTurns); done < due; done++ {
			for _, p := range r.pools {
				for i := done % keepAliveTurns; i < len(p.blocks); i += keepAliveTurns {
					r.keepBlockAlive(&p.blocks[i])
				}
			}
		}
	}
}

func (r *Relay) keepBlockAlive(b *block) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if b.sole != nil {
		b.sole.sendToLearned(nil) // an empty datagram (RFC 6263 4.1)
	}
	for _, l := range b.byUfrag { // RFC 8445 11
		if m, err := stun.Build(stun.NewType(stun.MethodBinding, stun.ClassIndication), stun.TransactionID, stun.Fingerprint); err == nil {
			l.sendToLearned(m.Raw)
		}
	}
}

func (l *Leg) sendToLearned(datagram []byte) {
	for k, peer := range l.peers {
		if l.learned[k] && l.block.ports[k].socket.send(datagram, peer) != nil {
			l.relay.counters.drop(dropSendFailed)
		}
	}
}
