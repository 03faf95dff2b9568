package stack

import (
	"errors"
	"fmt"
	"net/netip"
	"runtime/debug"

	"github.com/emiago/sipgo/sip"
)

// serverKey names a peer's transaction. It is stricter than RFC 3261 17.2.3,
// so that it also serves peers whose branches are not unique.
type serverKey struct {
	branch, sentBy, callID, method string
	cseq                           uint32
}

func serverKeyOf(m *Message, method string) serverKey {
	return serverKey{m.via.branch, m.via.sentBy, m.CallID, method, m.CSeq}
}

// ackKey names the ACK of a 2xx, which is a transaction of its own.
type ackKey struct {
	callID, tag string
	cseq        uint32
}

// mergeKey is shared by the copies of an INVITE that a proxy forked (RFC 3261 8.2.2.2).
type mergeKey struct {
	callID, fromTag string
	cseq            uint32
}

func (m *Message) mergeKey() mergeKey { return mergeKey{m.CallID, m.From.Tag(), m.CSeq} }

var errMerged = Refuse(482, "the INVITE has already come by another path")

// receive takes what a socket's reader made of data, on that reader's goroutine.
func (s *Stack) receive(from path, data []byte, m *Message, err error) {
	s.counters.received.Add(1)
	s.tap(Packet{Transport: from.listener.Transport, Local: from.listener.Addr, Remote: from.remote, Data: data})
	var refusal *Refusal
	switch {
	case err != nil && m != nil && m.Status == 0 && m.Method != "ACK" && m.via.valid() && errors.As(err, &refusal):
		s.newIncoming(from, m).refuseStatelessly(refusal)
	case err != nil:
		s.drop(dropMalformed, from.remote, err.Error())
	case m.Status != 0:
		s.receiveResponse(from, m)
	case m.Method == "ACK":
		s.receiveAck(from, m)
	case m.Method == "CANCEL":
		s.receiveCancel(from, m)
	default:
		s.receiveRequest(from, m)
	}
}

// contain, when deferred, keeps a panic on one message from ending the process.
func (s *Stack) contain(peer netip.AddrPort, err *error) {
	if p := recover(); p != nil {
		*err = fmt.Errorf("panic: %v", p)
		s.drop(dropPanic, peer, fmt.Sprintf("%v\n%s", p, debug.Stack()))
	}
}

func (s *Stack) offer(owner Owner, from path, f func()) {
	if !owner.Offer(f) {
		s.drop(dropOverload, from.remote, "the queue is full")
	}
}

func (s *Stack) receiveResponse(from path, m *Message) {
	s.mu.Lock()
	out := s.outgoing[clientKey{m.via.branch, m.Method}]
	s.mu.Unlock()
	if out == nil {
		s.drop(dropStray, from.remote, "a response to no request")
		return
	}
	s.offer(out.owner, from, func() { out.receive(m) })
}

func (s *Stack) receiveAck(from path, m *Message) {
	s.mu.Lock()
	in := s.unacked[ackKey{m.CallID, m.To.Tag(), m.CSeq}]
	if in == nil {
		in = s.incoming[serverKeyOf(m, "INVITE")]
	}
	s.mu.Unlock()
	if in == nil {
		s.drop(dropStray, from.remote, "an ACK for no response")
		return
	}
	s.offer(in.owner, from, func() { in.receiveAck(m) })
}

// A CANCEL needs no transaction of its own: while its INVITE is remembered, each
// copy gets the same answer. (sipgo's would never end.)
func (s *Stack) receiveCancel(from path, m *Message) {
	s.mu.Lock()
	invite := s.incoming[serverKeyOf(m, "INVITE")]
	s.mu.Unlock()
	cancel := s.newIncoming(from, m)
	if invite == nil {
		cancel.refuseStatelessly(Refuse(481, "no INVITE matches this CANCEL"))
		return
	}
	s.offer(invite.owner, from, func() { invite.receiveCancel(cancel) })
}

func (s *Stack) receiveRequest(from path, m *Message) {
	s.mu.Lock()
	first, full := s.incoming[serverKeyOf(m, m.Method)], len(s.incoming) >= MaxTransactions
	s.mu.Unlock()
	if first != nil {
		s.offer(first.owner, from, first.receiveCopy)
		return
	}
	in := s.newIncoming(from, m)
	if full {
		in.refuseStatelessly(errOverloaded)
		return
	}
	if from.conn != nil {
		s.reuse(from.conn, in.path.target())
	}
	var handle func()
	in.owner, handle = s.router(in)
	started, merged := in.start()
	if merged {
		handle = func() { in.Refuse(errMerged) }
	}
	if !started || in.owner.Offer(func() { in.handle(handle) }) {
		return
	}
	in.tx.Terminate()
	if from.conn == nil { // the peer will send it again
		s.drop(dropOverload, from.remote, "the queue is full")
	} else {
		in.refuseStatelessly(errOverloaded)
	}
}

var errOverloaded = &Refusal{Status: 503, Cause: "the server is overloaded", Headers: []Header{{"Retry-After", "1"}}}

// start enters the transaction, unless another socket has just brought a copy.
func (in *Incoming) start() (started, merged bool) {
	s, key := in.path.stack, serverKeyOf(in.Message, in.Method)
	in.tx = sip.NewServerTx("", in.stub(in.Method), in.path, silent)
	in.tx.OnTerminate(func(string, error) {
		in.admitCopies()
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.incoming, key)
	})
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.incoming[key] != nil {
		return false, false
	}
	s.incoming[key] = in
	if in.Method == "INVITE" && in.To.Tag() == "" {
		if merged = s.invites[in.mergeKey()] != nil; !merged {
			s.invites[in.mergeKey()] = in
		}
	}
	// Neither fails. Receive stops sipgo's own 100 Trying, which is sent from a
	// timer and can replace a final response that is sent at the same moment.
	_, _ = in.tx.Init(), in.tx.Receive(in.tx.Origin())
	return true, merged
}

// admitCopies lets an INVITE come again by another path, as it does when a
// proxy tries its next target after a failure.
func (in *Incoming) admitCopies() {
	if in.Method != "INVITE" {
		return
	}
	s, key := in.path.stack, in.mergeKey()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.invites[key] == in {
		delete(s.invites, key)
	}
}

// stub is all that sipgo's server transaction needs to know of a request.
func (in *Incoming) stub(method string) *sip.Request {
	req := &sip.Request{Method: sip.RequestMethod(method)}
	req.SetTransport(in.path.listener.Transport)
	return req
}
