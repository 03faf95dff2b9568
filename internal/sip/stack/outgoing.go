package stack

import (
	"errors"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"example.org/mcptt/internal/timers"
	"example.org/mcptt/internal/uri"
)

// maxForks bounds the dialogs that one INVITE can make us acknowledge.
const maxForks = 8

var errTimeout = errors.New("no response in time")

type clientKey struct{ branch, method string }

// Outgoing is a request of ours.
type Outgoing struct {
	stack      *Stack
	owner      Owner
	dialog     Dialog // as it was when the request was made
	key        clientKey
	onResponse func(*Message)

	path       path
	tx         *sip.ClientTx // nil until the path is known
	proceeding bool
	cancelled  bool
	finished   bool
	acks       map[string]func() // by the peer's tag; each sends its ACK again
	alarm      timers.Alarm
}

// Send sends the next request of a dialog, or the one that would create it.
//
// onResponse, if not nil, gets any provisional responses and then exactly one
// final response, but never before Send returns. The stack acknowledges every
// final response to an INVITE, which must therefore carry its offer, and it
// releases any dialog but the one that onResponse is told of.
func (s *Stack) Send(owner Owner, d *Dialog, method string, c Content, onResponse func(*Message)) *Outgoing {
	d.LocalCSeq++
	out := &Outgoing{stack: s, owner: owner, dialog: *d, key: clientKey{newBranch(), method}, onResponse: onResponse}
	if !d.Established && s.cfg.NextHop != "" {
		out.dialog.Routes = []string{s.nextHop()}
	}
	s.findPath(owner, out.dialog.firstHop(), func(p path, err error) {
		if err != nil {
			s.drop(dropSendFailed, netip.AddrPort{}, err.Error())
			out.failLater(503, err)
			return
		}
		out.start(p, c)
	})
	return out
}

// nextHop is the configured proxy, which must route loosely.
func (s *Stack) nextHop() string {
	if looseRouter(s.cfg.NextHop) {
		return s.cfg.NextHop
	}
	return s.cfg.NextHop + ";lr"
}

// LocalURI returns a URI with which the peer of a new dialog reaches user.
func (s *Stack) LocalURI(user string, d *Dialog) string {
	hop := d.firstHop()
	if !d.Established && s.cfg.NextHop != "" {
		hop = s.cfg.NextHop
	}
	u, _ := uri.Parse(hop) // Send reports a bad one
	addr, _ := netip.ParseAddr(u.Host)
	if l := s.listenerFor(u, netip.AddrPortFrom(addr, portOrDefault(u.Port))); l != nil {
		return l.uri(user)
	}
	return s.listeners[0].uri(user)
}

func newBranch() string { return sip.RFC3261BranchMagicCookie + NewToken() }

func (out *Outgoing) start(p path, c Content) {
	req, err := out.dialog.request(p, out.key, c)
	if err != nil {
		out.failLater(503, err)
		return
	}
	out.path = p
	p.failed = func(err error) { out.failLater(503, err) }
	out.tx = sip.NewClientTx("", req, p, silent)
	out.tx.OnTerminate(func(_ string, err error) {
		if errors.Is(err, sip.ErrTransactionTimeout) {
			out.failLater(408, errTimeout)
		}
	})
	out.stack.mu.Lock()
	out.stack.outgoing[out.key] = out
	out.stack.mu.Unlock()
	_ = out.tx.Init() // it fails only if the path does
}

func (d *Dialog) request(p path, key clientKey, c Content) (*sip.Request, error) {
	target, routes := d.route()
	target, _, _ = strings.Cut(target, "?")
	var recipient sip.Uri
	if err := sip.ParseUri(target, &recipient); err != nil {
		return nil, err
	}
	var first Content
	first.Add("Via", "SIP/2.0/"+strings.ToUpper(p.listener.Transport)+" "+p.listener.hostPort+";branch="+key.branch+";rport")
	first.Add("Max-Forwards", "70")
	for _, route := range routes {
		first.Add("Route", "<"+route+">")
	}
	first.Add("From", party(d.Local, d.LocalTag))
	first.Add("To", party(d.Remote, d.RemoteTag))
	first.Add("Call-ID", d.CallID)
	first.Add("CSeq", strconv.FormatUint(uint64(d.LocalCSeq), 10)+" "+key.method)
	req := sip.NewRequest(sip.RequestMethod(key.method), recipient)
	req.SetTransport(p.listener.Transport)
	fill(req, first.Headers, c)
	return req, nil
}

func party(uri, tag string) string {
	if tag == "" {
		return "<" + uri + ">"
	}
	return "<" + uri + ">;tag=" + tag
}

// Cancel asks the peer to give up an INVITE. A final response still follows,
// and may be a 2xx that crossed the CANCEL.
func (out *Outgoing) Cancel() {
	if out.cancelled || out.finished {
		return
	}
	// RFC 3261 9.1: a CANCEL must not overtake its INVITE, so it waits for a response.
	if out.cancelled = true; out.proceeding {
		out.sendCancel()
	}
}

func (out *Outgoing) sendCancel() {
	cancel := &Outgoing{stack: out.stack, owner: out.owner, dialog: out.dialog, key: clientKey{out.key.branch, "CANCEL"}}
	cancel.start(out.path, Content{})
	if !out.finished {
		out.alarm.Set(time.Now().Add(lifetime), out.owner, func() { out.fail(408, errTimeout) })
	}
}

func (out *Outgoing) receive(res *Message) {
	if res.Status < 200 {
		out.receiveProvisional(res)
		return
	}
	if out.key.method == "INVITE" {
		out.acknowledge(res)
	}
	out.finish(res)
}

func (out *Outgoing) receiveProvisional(res *Message) {
	if !out.proceeding {
		out.proceeding = true
		out.stopRepeating(res.Status)
		if out.cancelled {
			out.sendCancel()
		}
	}
	if !out.finished && out.onResponse != nil {
		out.onResponse(res)
	}
}

func (out *Outgoing) stopRepeating(status int) {
	tx := out.tx
	go func() { // Receive waits for a reader
		select {
		case <-tx.Responses():
		case <-tx.Done():
		}
	}()
	tx.Receive(sip.NewResponse(status, ""))
}

// acknowledge sends the ACK for a final response, or sends it again.
func (out *Outgoing) acknowledge(res *Message) {
	d, tag := out.dialog, res.To.Tag()
	if res.Status >= 300 { // RFC 3261 17.1.1.3
		d.RemoteTag = tag
		d.sendAck(out.path, out.key.branch)
		return
	}
	if again := out.acks[tag]; again != nil {
		again()
		return
	}
	if len(out.acks) >= maxForks {
		return
	}
	d.Confirm(res)
	branch := newBranch() // RFC 3261 13.2.2.4
	ack := func() {
		out.stack.findPath(out.owner, d.firstHop(), func(p path, err error) {
			if err != nil {
				out.stack.drop(dropSendFailed, netip.AddrPort{}, err.Error())
				return
			}
			d.sendAck(p, branch)
		})
	}
	if out.acks == nil {
		out.acks = map[string]func(){}
	}
	out.acks[tag] = ack
	ack()
	if out.finished && !out.dialog.Established { // a second fork, or an answer that came too late
		unwanted := d
		out.stack.Send(out.owner, &unwanted, "BYE", Content{}, nil)
	}
}

func (d *Dialog) sendAck(p path, branch string) {
	if req, err := d.request(p, clientKey{branch, "ACK"}, Content{}); err != nil {
		p.fail(err)
	} else {
		_ = p.WriteMsg(req)
	}
}

func (out *Outgoing) failLater(status int, cause error) {
	out.owner.Post(func() { out.fail(status, cause) })
}

func (out *Outgoing) fail(status int, cause error) {
	out.cancelled = out.key.method == "INVITE" // in case it starts to ring after all
	out.finish(&Message{Method: out.key.method, Status: status, Failure: cause, CallID: out.dialog.CallID})
}

// finish ends sipgo's transaction, which would block its caller for T2 on a
// repeated failure. An INVITE is remembered, so that repeats get their ACK.
func (out *Outgoing) finish(res *Message) {
	if out.finished {
		return
	}
	out.finished = true
	if out.tx != nil {
		out.tx.Terminate()
	}
	if out.key.method == "INVITE" && out.tx != nil {
		out.alarm.Set(time.Now().Add(lifetime), out.owner, out.forget)
	} else {
		out.forget()
	}
	if onResponse := out.onResponse; onResponse != nil {
		out.onResponse = nil
		onResponse(res)
	}
}

func (out *Outgoing) forget() {
	out.stack.mu.Lock()
	defer out.stack.mu.Unlock()
	delete(out.stack.outgoing, out.key)
}
