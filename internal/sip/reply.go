package sip

import (
	"math/rand/v2"
	"strconv"

	"example.org/mcptt/internal/body"
	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/sip/stack"
)

// request is a peer's request that waits for a [call.Reply].
type request struct {
	*stack.Incoming
	dialog  *dialog
	initial bool // it creates the dialog
	noOffer bool // our 200 holds the offer, and the ACK the answer
}

func (a *Agent) await(in *stack.Incoming, d *dialog, initial bool) call.Request {
	a.last++
	id := a.last
	a.requests[id] = &request{Incoming: in, dialog: d, initial: initial}
	if initial {
		d.invite = id
		in.OnCancel = func() { d.end("the caller cancelled the INVITE") }
	}
	return id
}

func (a *Agent) reply(e call.Reply) {
	r := a.requests[e.To]
	if r == nil {
		return
	}
	if e.Status >= 200 {
		delete(a.requests, e.To)
	}
	if e.Status >= 300 {
		a.fail(r, e)
		return
	}
	var c stack.Content
	if r.Method == "REFER" { // RFC 4488: no NOTIFY follows
		c.Add("Refer-Sub", "false")
		c.Add("Supported", "norefersub")
		r.Respond(e.Status, c)
		return
	}
	d := r.dialog
	c = d.introduce()
	if e.SDP != nil {
		c.SetBody(body.TypeSDP, e.SDP.Marshal())
	}
	if e.Status >= 200 {
		d.state.Refresh(r.Message)
		if r.Method == "INVITE" {
			d.awaitAck(r)
		}
	}
	r.Respond(e.Status, c)
}

func (a *Agent) fail(r *request, e call.Reply) {
	refusal := &stack.Refusal{Status: e.Status, Cause: e.Warning}
	if e.Status == 503 { // spread, so that refused radios do not come back together
		refusal.Headers = []stack.Header{{Name: "Retry-After", Value: strconv.Itoa(1 + rand.IntN(10))}}
	}
	if r.initial {
		r.dialog.remove()
	}
	if r.initial && !r.dialog.client { // the call's outcome is logged, with its session
		r.Refuse(refusal)
	} else {
		a.refuse(r.Incoming, r.dialog.session(), refusal)
	}
}
