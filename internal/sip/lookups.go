package sip

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/sip/message"
	"example.org/mcptt/internal/sip/transaction"
	"example.org/mcptt/internal/timers"
)

// This file holds a message back while DNS is asked about it: for the names in its SDP, or for the
// path of its ACK. The later messages of its dialog wait behind it. No other does, nor the owner.

const (
	hostDeadline = 2 * time.Second
	// maxHeld is how many requests may wait in one dialog.
	maxHeld = 64
)

var errHostDeadline = errors.New("DNS did not answer in time")

// held is a message that waits.
type held struct {
	lookups int // that are still due
	handle  func()
}

// hold queues a message behind those of a dialog. Each call of the function that it returns ends one of its lookups.
func (a *Agent) hold(id leg.ID, lookups int, handle func()) (done func()) {
	h := &held{lookups, handle}
	a.held[id] = append(a.held[id], h)
	return func() {
		h.lookups--
		a.release(id)
	}
}

func (a *Agent) release(id leg.ID) {
	queue := a.held[id]
	if len(queue) == 0 || queue[0].lookups > 0 {
		return
	}
	if len(queue) == 1 {
		delete(a.held, id)
	} else {
		a.held[id] = queue[1:]
		a.owner.Post(func() { a.release(id) }) // so that a panic in one does not strand the next
	}
	queue[0].handle()
}

// lookUp fills in a message's hosts, and calls done for each.
func (a *Agent) lookUp(m *message.Message, names []string, done func()) {
	if len(names) > 0 {
		m.Hosts = map[string]message.Host{}
	}
	for _, name := range names {
		var deadline timers.Alarm
		settle := func(addrs []netip.Addr, err error) {
			deadline.Stop()
			if _, settled := m.Hosts[name]; !settled {
				m.Hosts[name] = message.Host{Addrs: addrs, Err: err}
				done()
			}
		}
		deadline.Set(time.Now().Add(hostDeadline), a.owner, func() { settle(nil, errHostDeadline) })
		a.transactions.LookUp(name, func(addrs []netip.Addr, err error) { a.owner.Post(func() { settle(addrs, err) }) })
	}
}

// whenRequestIsReadable calls handle unless the request is cancelled first.
func (a *Agent) whenRequestIsReadable(in *transaction.Incoming, handle func()) {
	names := hostsIn(in.Message)
	if len(names) == 0 && len(a.held) == 0 {
		handle()
		return
	}
	// A REFER outside its session's dialog keeps the order of that dialog.
	session, _ := a.findSession(in)
	switch id := cmp.Or(leg.ID(in.To.Tag()), session, leg.ID(in.CallID)); {
	case len(names) == 0 && a.held[id] == nil:
		handle()
	case len(a.held[id]) >= maxHeld:
		a.refuseUnread(in, "", tryLater("too many requests of the dialog wait for DNS"))
	default:
		a.lookUp(in.Message, names, a.hold(id, len(names), func() { in.Continue(handle) }))
	}
}

// whenReadable is for a response or an ACK, which is nil if none came.
func (d *Dialog) whenReadable(m *message.Message, handle func(*message.Message)) {
	a := d.agent
	var names []string
	if m != nil {
		names = hostsIn(m)
	}
	switch {
	case len(names) == 0 && a.held[d.id] == nil:
		handle(m)
	case len(a.held[d.id]) >= maxHeld && m != nil && m.Status/100 == 1: // nothing else bounds their number
	default:
		a.lookUp(m, names, a.hold(d.id, len(names), func() { handle(m) }))
	}
}

// whenAcknowledged is for a 2xx to our INVITE. If its ACK has no path, the peer will give the dialog
// up (RFC 3261 13.3.1.4), and no BYE of ours could reach it. handle then gets a failure in its place.
func (d *Dialog) whenAcknowledged(out *transaction.Outgoing, res *message.Message, handle func(*message.Message)) {
	const cause = "its 200 cannot be acknowledged"
	names := hostsIn(res)
	done := d.agent.hold(d.id, 1+len(names), func() { handle(res) })
	d.agent.lookUp(res, names, done)
	found := func(err error) {
		if err != nil {
			status := 503
			if d.state.Established {
				status = 408 // which ends the dialog
			}
			res = &message.Message{Method: res.Method, Status: status, CallID: res.CallID, Failure: fmt.Errorf("%s: %w", cause, err)}
		}
		done()
	}
	out.FollowAck(found, func(err error) {
		d.whenReadable(nil, func(*message.Message) {
			if d := d.agent.owner.Dialog(d.id); d != nil && !d.hungUp { // it may have been packed since
				d.abandon(fmt.Sprintf("the peer was not reached: %s: %v", cause, err))
			}
		})
	})
}
