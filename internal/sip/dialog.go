package sip

import (
	"math/rand/v2"
	"strconv"

	"example.org/mcptt/internal/body"
	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/sip/stack"
	"example.org/mcptt/internal/user"
)

// dialog is a session with a client, or a call with a controlling function.
// Its ID is our tag.
type dialog struct {
	// These never change, and any goroutine may read them.
	id      call.ID
	agent   *Agent
	user    user.User
	client  bool
	contact string

	state      stack.Dialog
	ownsCallID bool
	timer      sessionTimer
	invite     call.Request // the peer's first INVITE
	modify     call.Request // its last re-INVITE or UPDATE
	unacked    *request     // the INVITE whose 200 has no ACK yet
	out        *invitation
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
	if d != nil && d.client {
		return d.id
	}
	return ""
}

func (d *dialog) remove() {
	d.removed = true
	d.timer.alarm.Stop()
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
	asserted := d.user.PublicID
	if d.client {
		contact, asserted = contact+";isfocus", ""
	}
	var c stack.Content
	c.Add("Contact", contact)
	c.Add("P-Asserted-Identity", d.agent.asserts(asserted))
	c.Add("Allow", allow)
	c.Add("Supported", supported)
	c.Add("Recv-Info", infoPackage)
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
	case in.Method == "INVITE" || in.Method == "UPDATE":
		return d.receiveOffer(in)
	case in.Method == "INFO":
		return d.receiveInfo(in)
	case in.Method != "REFER":
		return outOfPlace(in.Method, "INVITE, ACK, CANCEL, BYE, REFER, UPDATE, OPTIONS, INFO")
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
	ev := call.Modify{Dialog: d.id, Offer: c.sdp, Priority: c.priority()}
	if _, forCall := c.parts.Find(body.TypeInfo); forCall && refusal == nil {
		ev.Relayed, refusal = d.relayed(c, in.Message, "Resource-Priority")
	}
	switch {
	case refusal != nil:
		return refusal
	case in.Method == "UPDATE" && c.sdp == nil && ev.Priority == call.Unchanged:
		d.state.Refresh(in.Message)
		ok := d.introduce()
		if a.requests[d.invite] == nil {
			d.grantTimer(in.Message, &ok)
		}
		in.Respond(200, ok)
		return nil
	case a.requests[d.invite] != nil || a.requests[d.modify] != nil:
		refusal = stack.Refuse(500, "an earlier INVITE or UPDATE is not answered yet")
		refusal.Headers = []stack.Header{{Name: "Retry-After", Value: strconv.Itoa(rand.IntN(11))}}
		return refusal
	}
	if contact, ok := in.Contact(); ok && d.out != nil && contact.URI != d.state.Target {
		d.abandonReinvite()
	}
	switch {
	case d.hungUp:
		return errNoDialog
	case d.out != nil || d.deferred != nil || d.unacked != nil && d.unacked.noOffer:
		return stack.Refuse(491, "our own offer is not answered yet")
	}
	ev.Request = a.await(in, d, false)
	d.modify, a.requests[ev.Request].noOffer = ev.Request, c.sdp == nil
	in.OnCancel = func() {
		delete(a.requests, ev.Request)
		d.deliver(call.Retracted{Request: ev.Request})
		d.sendDeferred()
	}
	d.deliver(ev)
	return nil
}

// receiveInfo is RFC 6086 4.2.2.
func (d *dialog) receiveInfo(in *stack.Incoming) *stack.Refusal {
	c, refusal := readContent(in.Message)
	if refusal != nil {
		return refusal
	}
	relayed, refusal := d.relayed(c, in.Message, "Info-Package", "Content-Disposition")
	if refusal == nil {
		d.deliver(call.Info{Request: d.agent.await(in, d, false), Dialog: d.id, Relayed: relayed})
	}
	return refusal
}

// relayed is what of a message goes on to the other side. Who a client is, is ours to state.
func (d *dialog) relayed(c content, m *stack.Message, headers ...string) (r call.Relayed, refusal *stack.Refusal) {
	if r = c.relayed(m, headers...); d.client {
		r.Parts, refusal = withIdentities(r.Parts, "", d.user.ID)
	}
	return r, refusal
}

// awaitAck is RFC 3261 13.3.1.4.
func (d *dialog) awaitAck(r *request) {
	d.unacked = r
	r.OnAck = func(ack *stack.Message) {
		if d.unacked != r || d.removed { // a later INVITE has shown that the 200 arrived
			return
		}
		d.unacked = nil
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
			d.sendDeferred()
		}
	}
}

// end follows the peer out of the dialog.
func (d *dialog) end(cause string) {
	a, told := d.agent, d.hungUp
	d.remove()
	if d.out != nil { // one that rings has no time-out of its own
		d.out.Cancel()
	}
	if r := a.requests[d.invite]; r != nil {
		delete(a.requests, d.invite)
		r.Respond(487, stack.Content{}) // RFC 3261 15.1.2
	}
	if !told {
		a.deliver(d.user, call.Ended{Dialog: d.id, Cause: cause})
	}
}
