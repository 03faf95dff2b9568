//go:build linux

package signalling

import (
	"errors"
	"fmt"
	"slices"
	"time"
)

// transit is a call's set-up on its way through a contestant, there and back.
type transit struct{ request, answer crossing }

// crossing is when a message came in, and when the one that it caused went out.
type crossing struct{ in, out time.Time }

// note keeps the first time each way, as later ones are retransmissions.
func (c *crossing) note(d datagram) {
	switch {
	case !d.out && c.in.IsZero():
		c.in = d.at
	case d.out && c.out.IsZero():
		c.out = d.at
	}
}

func (c crossing) whole() bool         { return !c.in.IsZero() && c.out.After(c.in) }
func (c crossing) took() time.Duration { return c.out.Sub(c.in) }

// tracer finds the calls in a capture. It ignores those that began before it.
type tracer struct {
	calls []*transit
	// A call goes by several names on its way through our server.
	byCallID, byCaller, bySession map[string]*transit
}

// timesInside returns, sorted, how long each call spent inside a contestant.
// A call that it cannot follow is an error, since that may be the slowest.
func timesInside(datagrams []datagram, follow func(*tracer, datagram)) ([]time.Duration, error) {
	t := tracer{byCallID: map[string]*transit{}, byCaller: map[string]*transit{}, bySession: map[string]*transit{}}
	for _, d := range datagrams {
		follow(&t, d)
	}
	if len(t.calls) == 0 {
		return nil, errors.New("the capture holds no call")
	}
	var times []time.Duration
	for i, c := range t.calls {
		if !c.request.whole() || !c.answer.whole() {
			return nil, fmt.Errorf("the capture lacks a message of call %d of %d: %v and %v", i+1, len(t.calls), c.request, c.answer)
		}
		times = append(times, c.request.took()+c.answer.took())
	}
	slices.Sort(times)
	return times, nil
}

// begin returns the call that a request begins, or nil for a retransmission.
func (t *tracer) begin(m message, d datagram) *transit {
	if t.byCallID[m.callID] != nil {
		return nil
	}
	c := &transit{request: crossing{in: d.at}}
	t.calls, t.byCallID[m.callID] = append(t.calls, c), c
	return c
}

// proxied follows an INVITE and its 200 through a proxy.
func (t *tracer) proxied(d datagram) {
	m := parse(d.payload)
	switch c := t.byCallID[m.callID]; {
	case m.kind == invite && !d.out:
		t.begin(m, d)
	case m.kind == invite && c != nil:
		c.request.note(d)
	case m.kind == accepted && c != nil:
		c.answer.note(d)
	}
}

// referred follows an originating call through our server: the REFER becomes an
// INVITE, and its 200 a Connect. The called radio's side is another call.
func (t *tracer) referred(d datagram) {
	switch m := parse(d.payload); {
	case m.kind == refer && !d.out:
		if c := t.begin(m, d); c != nil {
			t.byCaller[m.caller] = c
		}
	case m.kind == invite && d.out && t.byCaller[m.caller] != nil && t.byCallID[m.callID] == nil:
		t.byCallID[m.callID] = t.byCaller[m.caller]
		t.byCallID[m.callID].request.note(d)
	case m.kind == accepted && !d.out && t.byCallID[m.callID] != nil:
		t.bySession[m.session] = t.byCallID[m.callID]
		t.bySession[m.session].answer.note(d)
	case m.kind == connect && d.out && t.bySession[m.session] != nil:
		t.bySession[m.session].answer.note(d)
	}
}
