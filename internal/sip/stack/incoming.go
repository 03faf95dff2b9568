package stack

import (
	"net/netip"
	"time"

	"github.com/emiago/sipgo/sip"

	"example.org/mcptt/internal/timers"
)

// RFC 3261 17.2.1: an INVITE that has waited this long gets a 100 Trying.
const tryingDelay = 200 * time.Millisecond

// Incoming is a peer's request, which must get a final response.
type Incoming struct {
	*Message
	// Tag is our tag in To. It is chosen at random unless set before the first response.
	Tag string
	// OnCancel is called if the peer cancels an INVITE, which has had its 487 by then.
	OnCancel func()
	// OnAck is called once after a 2xx to an INVITE: with the ACK, or with nil
	// if none came (RFC 3261 13.3.1.4).
	OnAck func(*Message)

	source netip.AddrPort
	path   path
	owner  Owner
	tx     *sip.ServerTx
	status int // of the last response
	acked  bool
	alarm  timers.Alarm
}

func (s *Stack) newIncoming(from path, m *Message) *Incoming {
	return &Incoming{Message: m, Tag: m.To.Tag(), source: from.remote, path: from.back(m.via)}
}

// LocalURI returns a URI with which the peer reaches user the way it came.
func (in *Incoming) LocalURI(user string) string {
	l := in.path.listener
	if l.Transport != TLS {
		return l.uri(user)
	}
	nearest, _ := in.Contact()
	if routes, _ := in.recordRoute(); len(routes) > 0 {
		nearest.URI = routes[0]
	}
	return l.contact(user, isSIPS(in.URI) || isSIPS(nearest.URI))
}

// Answered reports whether the request has had its final response.
func (in *Incoming) Answered() bool { return in.status >= 200 }

// Warning returns a Warning header's value with this text.
func (in *Incoming) Warning(text string) string {
	return "399 " + in.path.listener.hostPort + " " + quote(text)
}

func (in *Incoming) handle(handle func()) {
	returned := false
	defer func() {
		if !returned { // a panic, which is for the owner to recover from
			in.Refuse(Refuse(500, "internal error"))
		}
	}()
	handle()
	returned = true
	if in.status == 0 && in.Method == "INVITE" {
		in.alarm.Set(time.Now().Add(tryingDelay), in.owner, func() { in.Respond(100, Content{}) })
	}
}

// Respond sends a response, with any status from 100 to 699. After a final one
// it does nothing. A failure counts as a refusal, apart from 487.
func (in *Incoming) Respond(status int, c Content) {
	if in.Answered() {
		return
	}
	if status = sendable(status); status >= 300 && status != 487 {
		in.path.stack.countRefusal(status, c.WarningText())
	}
	in.respond(status, c)
}

func (in *Incoming) respond(status int, c Content) {
	if status >= 300 {
		in.admitCopies()
	}
	in.status = status
	in.alarm.Stop()
	res := in.response(status, c)
	if in.Method == "INVITE" && status/100 == 2 {
		s := in.path.stack
		s.mu.Lock()
		s.unacked[in.ackKey()] = in
		s.mu.Unlock()
		in.repeatUntilAck(res, t1, time.Now().Add(lifetime))
	}
	_ = in.tx.Respond(res) // it fails only if the path does
}

// Refuse sends a failure response with a Warning that names the cause.
func (in *Incoming) Refuse(r *Refusal) {
	if !in.Answered() {
		in.respond(sendable(r.Status), in.explain(r))
	}
}

// refuseStatelessly refuses a request that has no transaction (RFC 3261 8.2.7).
func (in *Incoming) refuseStatelessly(r *Refusal) {
	if in.Tag == "" {
		in.Tag = "stateless"
	}
	in.path.stack.log.Warn().Stringer("peer", in.source).Str("call_id", in.CallID).
		Int("status", r.Status).Str("cause", r.Cause).Msg("SIP request refused")
	_ = in.path.WriteMsg(in.response(r.Status, in.explain(r)))
}

func (in *Incoming) explain(r *Refusal) Content {
	in.path.stack.countRefusal(sendable(r.Status), r.Cause)
	return Content{Headers: append([]Header{{"Warning", in.Warning(r.Cause)}}, r.Headers...)}
}

// RFC 3261 8.2.6.2 and 12.1.1
func (in *Incoming) response(status int, c Content) *sip.Response {
	var first Content
	first.Add("Via", in.via.seenFrom(in.source))
	for _, v := range in.List("Via")[1:] {
		first.Add("Via", v)
	}
	to := in.Header("To")
	if in.To.Tag() == "" && status > 100 && to != "" {
		to += ";tag=" + in.localTag()
	}
	if status > 100 && status < 300 {
		for _, route := range in.List("Record-Route") {
			first.Add("Record-Route", route)
		}
	}
	first.Add("From", in.Header("From"))
	first.Add("To", to)
	first.Add("Call-ID", in.Header("Call-ID"))
	first.Add("CSeq", in.Header("CSeq"))
	res := sip.NewResponse(status, reasonPhrase(status))
	fill(res, first.Headers, c)
	return res
}

func (in *Incoming) localTag() string {
	if in.Tag == "" {
		in.Tag = NewToken()
	}
	return in.Tag
}

func (in *Incoming) ackKey() ackKey { return ackKey{in.CallID, in.Tag, in.CSeq} }

// RFC 3261 13.3.1.4: a 2xx is repeated on every transport, since a later hop may be UDP.
func (in *Incoming) repeatUntilAck(res *sip.Response, wait time.Duration, giveUp time.Time) {
	in.alarm.Set(timers.Earliest(time.Now().Add(wait), giveUp), in.owner, func() {
		if timers.Due(giveUp, time.Now()) {
			in.settle(nil)
			return
		}
		_ = in.path.WriteMsg(res)
		in.repeatUntilAck(res, min(2*wait, t2), giveUp)
	})
}

func (in *Incoming) settle(ack *Message) {
	in.acked = true
	in.alarm.Stop()
	s := in.path.stack
	s.mu.Lock()
	delete(s.unacked, in.ackKey())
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
		_ = in.tx.Receive(in.stub("ACK"))
		select { // sipgo keeps a goroutine until someone takes the ACK
		case <-in.tx.Acks():
		case <-in.tx.Done():
		}
	}
}

// receiveCopy answers a retransmission with the last response.
func (in *Incoming) receiveCopy() { _ = in.tx.Receive(in.tx.Origin()) }

// RFC 3261 9.2
func (in *Incoming) receiveCancel(cancel *Incoming) {
	cancel.Tag = in.localTag()
	_ = cancel.path.WriteMsg(cancel.response(200, Content{}))
	if in.Answered() {
		return
	}
	in.Respond(487, Content{})
	if in.OnCancel != nil {
		in.OnCancel()
	}
}
