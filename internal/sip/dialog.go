package sip

import (
	"math/rand/v2"
	"strconv"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/sip/stack"
	"example.org/mcptt/internal/user"
)

// dialog is a pre-established session with a client, or a call with a
// controlling function. Its ID is our tag.
type dialog struct {
	// These never change, and any goroutine may read them.
	id      call.ID
	agent   *Agent
	user    user.User
	client  bool
	contact string

	state   stack.Dialog
	invite  call.Request    // the peer's first INVITE
	unacked *request        // the INVITE whose 200 has no ACK yet
	out     *stack.Outgoing // our INVITE, until its final response
	// A re-INVITE and a BYE must both wait for that ACK (RFC 3261 14.1, 15).
	deferred *call.SendReinvite
	hungUp   bool // the user's state is done with it
	removed  bool
}

func (a *Agent) addDialog(u user.User, state stack.Dialog, client bool, contact string) *dialog {
	d := &dialog{id: call.ID(state.LocalTag), agent: a, user: u, client: client, contact: contact, state: state}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.dialogs[d.id] = d
	return d
}

// session is for the log. A call's dialog does not know its session.
func (d *dialog) session() call.ID {
	if d.client {
		return d.id
	}
	return ""
}

func (d *dialog) remove() {
	d.removed = true
	d.agent.mu.Lock()
	defer d.agent.mu.Unlock()
	delete(d.agent.dialogs, d.id)
}

func (d *dialog) deliver(ev call.Event) {
	if !d.hungUp && !d.removed {
		d.agent.deliver(d.user, ev)
	}
}

// introduce returns the headers of our INVITEs, and of our responses to a peer's.
func (d *dialog) introduce() stack.Content {
	contact := "<" + d.contact + ">;" + featureMCPTT + ";" + featureICSI
	if d.client {
		contact += ";isfocus"
	}
	var c stack.Content
	c.Add("Contact", contact)
	c.Add("P-Asserted-Identity", "<"+d.agent.cfg.PSI+">")
	c.Add("Allow", allow)
	c.Add("Supported", supported)
	return c
}

// receive handles a request inside the dialog (RFC 3261 12.2.2).
func (d *dialog) receive(in *stack.Incoming) *stack.Refusal {
	if d.removed || !d.state.Matches(in.Message) {
		return errNoDialog
	}
	if refusal := d.state.Admit(in.Message); refusal != nil {
		return refusal
	}
	switch {
	case in.Method == "BYE":
		// The call is gone by the time the peer hears so.
		if d.client {
			d.end("the client sent BYE")
		} else {
			d.end("the controlling function sent BYE")
		}
		in.Respond(200, stack.Content{})
	case d.hungUp:
		return errNoDialog
	case in.Method == "OPTIONS":
		in.Respond(200, capabilities())
	case in.Method != "REFER":
		return d.receiveOffer(in)
	case !d.client:
		return stack.Refuse(403, "only a client may send REFER")
	default:
		run, refusal := d.readRefer(in)
		if refusal != nil {
			return refusal
		}
		run()
	}
	return nil
}

// receiveOffer handles a re-INVITE or an UPDATE (RFC 3261 14.2, RFC 3311 5.2).
func (d *dialog) receiveOffer(in *stack.Incoming) *stack.Refusal {
	a := d.agent
	c, refusal := readContent(in.Message)
	priority := c.info.Emergency != nil || c.info.ImminentPeril != nil
	switch {
	case refusal != nil:
		return refusal
	case in.Method == "UPDATE" && c.sdp == nil && !priority:
		d.state.Refresh(in.Message)
		in.Respond(200, d.introduce())
		return nil
	case a.requests[d.invite] != nil:
		refusal = stack.Refuse(500, "the first INVITE is not answered yet")
		refusal.Headers = []stack.Header{{Name: "Retry-After", Value: strconv.Itoa(rand.IntN(11))}}
		return refusal
	case d.out != nil || d.deferred != nil || d.unacked != nil && d.unacked.noOffer:
		return stack.Refuse(491, "our own offer is not answered yet")
	}
	id := a.await(in, d, false)
	a.requests[id].noOffer = c.sdp == nil
	d.deliver(call.Modify{Request: id, Dialog: d.id, Offer: c.sdp, Priority: priority})
	return nil
}

// awaitAck is RFC 3261 13.3.1.4.
func (d *dialog) awaitAck(r *request) {
	d.unacked = r
	r.OnAck = func(ack *stack.Message) {
		if d.unacked != r || d.removed { // a later INVITE has shown that the 200 arrived
			return
		}
		d.unacked = nil
		reinvite := d.deferred
		d.deferred = nil
		switch {
		case d.hungUp:
			d.sendBye()
		case ack == nil:
			d.end("our 200 OK got no ACK")
			d.sendBye()
		default:
			if r.noOffer {
				answer := d.readResponse(ack, 200)
				answer.InAck = true
				d.deliver(answer)
			}
			if reinvite != nil && !d.hungUp {
				d.sendReinvite(*reinvite)
			}
		}
	}
}

// end follows the peer out of the dialog.
func (d *dialog) end(cause string) {
	a, told := d.agent, d.hungUp
	d.remove()
	if r := a.requests[d.invite]; r != nil {
		delete(a.requests, d.invite)
		r.Respond(487, stack.Content{}) // RFC 3261 15.1.2
	}
	if !told {
		a.deliver(d.user, call.Ended{Dialog: d.id, Cause: cause})
	}
}
