package stack

import (
	"time"

	"github.com/emiago/sipgo/sip"

	"example.org/mcptt/internal/timers"
)

// answer is all that is kept of a peer's request after its final response. A
// whole transaction would take ten times the memory, and a timer.
type answer struct {
	response []byte // nil for an accepted INVITE, whose copies are absorbed (RFC 6026 7.1)
	tag      string // ours, for the response to a late CANCEL
}

// start enters the transaction, unless another socket has just brought a copy.
func (in *Incoming) start(key digest) (started, merged bool) {
	s := in.path.stack
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, answered := s.answered.Get(key); answered || s.incoming[key] != nil {
		return false, false
	}
	in.key, in.weight, s.incoming[key] = key, 1+(len(in.URI)+in.size())/openUnit, in
	s.held += in.weight
	if in.opensDialog() {
		merge := in.mergeKey()
		_, accepted := s.accepted.Get(merge)
		if merged = accepted || s.invites[merge] != nil; !merged {
			s.invites[merge] = in
		}
	}
	return true, merged
}

func (in *Incoming) opensDialog() bool { return in.Method == "INVITE" && in.To.Tag() == "" }

// admitCopies lets an INVITE come again by another path, as it does when a
// proxy tries its next target after a failure.
func (in *Incoming) admitCopies() {
	if !in.opensDialog() {
		return
	}
	s, key := in.path.stack, in.mergeKey()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.invites[key] == in {
		delete(s.invites, key)
	}
}

func (in *Incoming) forget() {
	s := in.path.stack
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.incoming, in.key)
	s.held -= in.weight
}

// transmit sends a response, and does what RFC 3261 17.2 asks for after it.
func (in *Incoming) transmit(response []byte) {
	switch {
	case in.status < 200:
		in.last = response
		in.path.write(response)
	case in.Method != "INVITE":
		if in.last = response; in.path.listener.Transport == UDP { // Timer J
			in.path.stack.answered.PutLarge(in.key, answer{response: response}, 1+len(response)/finishedUnit)
		}
		in.forget()
		in.path.write(response)
	case in.status < 300:
		in.accept(response)
	default:
		in.reject(response)
	}
}

func (in *Incoming) accept(response []byte) {
	s := in.path.stack
	in.last = nil
	s.answered.Put(in.key, answer{tag: in.Tag})
	if in.opensDialog() {
		s.accepted.Put(in.mergeKey(), struct{}{})
		in.admitCopies()
	}
	if in.passedOn {
		in.forget()
		in.path.write(response)
		return
	}
	s.mu.Lock()
	s.unacked[in.ackKey()] = in
	s.held += in.weight
	s.mu.Unlock()
	in.path.write(response)
	in.forget()
	in.repeatUntilAck(response, t1, time.Now().Add(lifetime))
}

// reject leaves timers G, H and I to sipgo.
func (in *Incoming) reject(response []byte) {
	in.admitCopies()
	in.tx = sip.NewServerTx("", in.path.stub("INVITE"), &repeater{in.path, response}, silent)
	in.tx.OnTerminate(func(string, error) { in.forget() })
	_, _ = in.tx.Init(), in.tx.Respond(sip.NewResponse(in.status, "")) // neither can fail
}

func (in *Incoming) ackKey() ackKey { return ackKey{in.CallID, in.Tag, in.CSeq} }

// RFC 3261 13.3.1.4: a 2xx is repeated on every transport, since a later hop may be UDP.
func (in *Incoming) repeatUntilAck(response []byte, wait time.Duration, giveUp time.Time) {
	in.alarm.Set(timers.Earliest(time.Now().Add(wait), giveUp), in.owner, func() {
		if timers.Due(giveUp, time.Now()) {
			in.settle(nil)
			return
		}
		in.path.write(response)
		in.repeatUntilAck(response, min(2*wait, t2), giveUp)
	})
}

func (in *Incoming) settle(ack *Message) {
	in.acked = true
	in.alarm.Stop()
	s := in.path.stack
	s.mu.Lock()
	delete(s.unacked, in.ackKey())
	s.held -= in.weight
	s.mu.Unlock()
	if in.OnAck != nil {
		in.OnAck(ack)
	}
}

func (in *Incoming) receiveAck(ack *Message) {
	switch {
	case in.acked || !in.Answered():
	case in.status < 300:
		in.settle(ack)
	default:
		in.acked = true
		_ = in.tx.Receive(in.path.stub("ACK"))
		select { // sipgo keeps a goroutine until someone takes the ACK
		case <-in.tx.Acks():
		case <-in.tx.Done():
		}
	}
}

// receiveCopy answers a retransmission with the last response.
func (in *Incoming) receiveCopy() {
	if in.tx != nil {
		_ = in.tx.Receive(in.tx.Origin())
	} else if in.last != nil {
		in.path.write(in.last)
	}
}

// RFC 3261 9.2
func (in *Incoming) receiveCancel(cancel *Incoming) {
	cancel.acceptCancel(in.localTag())
	if in.Answered() {
		return
	}
	if !in.passedOn { // RFC 3261 16.10
		in.Respond(487, Content{})
	}
	if in.OnCancel != nil {
		in.OnCancel()
	}
}

func (in *Incoming) acceptCancel(tag string) {
	in.Tag = tag
	in.path.write(in.response(200, Content{}))
}
