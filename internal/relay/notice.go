package relay

import (
	"runtime/debug"

	"example.org/mcptt/internal/mbcp"
	"example.org/mcptt/internal/security"
)

// Notice is something that a packet tells a leg's owner.
type Notice uint8

const (
	// Learned says that a packet or an ICE check has changed what [Leg.Save] gives.
	Learned Notice = iota + 1
	// Stray says that a restored client's leg has had no route, yet its peer sends
	// voice or floor control: the client is in a call that was never saved. It comes
	// at most once, and only after [Relay.Restored].
	Stray
)

// Watch sets the function that gets the leg's notices. It is called as
// [Request.OnAck] is.
func (l *Leg) Watch(watch func(Notice)) {
	l.relay.mu.Lock()
	defer l.relay.mu.Unlock()
	l.watch = watch
}

// callback is an Acknowledgement, a notice, the update of a route or a datagram for a parked leg, which waits until the relay's lock is free.
type callback struct {
	onAck  func(mbcp.Acknowledgement)
	ack    mbcp.Acknowledgement
	watch  func(Notice)
	notice Notice
	update *Route
	parked *incoming
	tag    Tag
}

func (rd *reader) notify(l *Leg, n Notice) {
	if l.watch != nil {
		rd.callbacks = append(rd.callbacks, callback{watch: l.watch, notice: n})
	}
}

// noticeStray follows a valid packet that found no route.
func (rd *reader) noticeStray(l *Leg, k kind) {
	if k != kindRTCP && rd.relay.restored && l.watch != nil && l.mayStray.CompareAndSwap(true, false) {
		rd.notify(l, Stray)
	}
}

func (rd *reader) run(c callback) {
	defer rd.relay.recoverPanic()
	switch {
	case c.update != nil:
		rd.relay.mu.Lock()
		defer rd.relay.mu.Unlock()
		c.update.update()
	case c.parked != nil:
		if r := rd.relay; !r.wake(c.tag, func() { r.receiveAgain(*c.parked) }) {
			r.counters.drop(dropNoRoute)
		}
	case c.onAck != nil:
		c.onAck(c.ack)
	default:
		c.watch(c.notice)
	}
}

// recoverPanic is deferred, so that a panic costs only the datagram that caused it.
func (r *Relay) recoverPanic() {
	if cause := recover(); cause != nil {
		r.counters.drop(dropPanic)
		r.log.Error().Interface("panic", cause).Bytes("stack", security.WithoutArguments(debug.Stack())).Msg("a media datagram caused a panic")
	}
}
