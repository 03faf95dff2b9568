package sip

import (
	"strings"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/mbcp"
	"example.org/mcptt/internal/sip/stack"
	"example.org/mcptt/internal/user"
)

// sendInvite is TS 24.379 6.3.2.1.3.
func (a *Agent) sendInvite(u user.User, e call.SendInvite) {
	state := stack.Dialog{CallID: e.CallID, Local: u.PublicID, LocalTag: string(e.Call), Remote: e.To, Target: e.To}
	d := a.addDialog(u, state, false, a.stack.LocalURI(callPrefix+state.LocalTag, &state))
	c := d.introduce()
	c.Add("P-Asserted-Service", service)
	c.Add("Accept-Contact", "*;"+featureMCPTT+";require;explicit")
	c.Add("Accept-Contact", "*;"+featureICSI+";require;explicit")
	addOffer(&c, e.Offer, e.Relayed)
	d.out = a.stack.Send(a.owner, &d.state, "INVITE", c, d.receiveResponse)
}

func (d *dialog) sendReinvite(e call.SendReinvite) {
	if d.unacked != nil {
		d.deferred = &e
		return
	}
	c := d.introduce()
	addOffer(&c, e.Offer, e.Relayed)
	d.out = d.agent.stack.Send(d.agent.owner, &d.state, "INVITE", c, d.receiveResponse)
}

func (d *dialog) cancelReinvite() {
	if d.out != nil {
		d.out.Cancel()
	} else if d.deferred != nil {
		d.deferred = nil
		d.agent.owner.Post(func() { d.deliver(call.Response{Dialog: d.id, Status: 487}) })
	}
}

func (d *dialog) receiveResponse(res *stack.Message) {
	if res.Status < 200 {
		d.deliver(call.Response{Dialog: d.id, Status: res.Status})
		return
	}
	d.out = nil
	initial := !d.state.Established
	if res.Status < 300 {
		d.state.Confirm(res)
	}
	ev := d.readResponse(res, res.Status)
	switch {
	case initial && res.Status >= 300:
		d.deliver(ev)
		d.remove()
	case initial && d.hungUp: // the 200 crossed our CANCEL
		d.sendBye()
	default:
		d.deliver(ev)
	}
}

// readResponse reads a final response, or an ACK that holds an answer.
func (d *dialog) readResponse(m *stack.Message, status int) call.Response {
	ev := call.Response{Dialog: d.id, Status: status, Warning: m.WarningText()}
	if m.Failure != nil {
		ev.Fault = m.Failure.Error()
	}
	if status >= 300 {
		return ev
	}
	// A flaw in the XML costs the Connect some optional fields, not the call.
	c, refusal := readContent(m)
	if refusal != nil && c.sdp == nil {
		ev.Fault = refusal.Cause
	}
	ev.Answer, ev.SessionType, ev.CalledParty = c.sdp, c.info.SessionType, c.info.CalledParty
	if contact, ok := m.Contact(); ok {
		ev.Contact = contact.URI
	}
	switch state, _, _ := strings.Cut(m.Header("P-Answer-State"), ";"); strings.ToLower(strings.TrimSpace(state)) {
	case "unconfirmed":
		ev.AnswerState = new(mbcp.Unconfirmed)
	case "confirmed":
		ev.AnswerState = new(mbcp.Confirmed)
	}
	return ev
}

// hangUp ends the dialog in the way that its state allows (RFC 3261 15).
func (d *dialog) hangUp() {
	if d.hungUp {
		return
	}
	d.hungUp = true
	if d.out != nil {
		d.out.Cancel()
	}
	if d.state.Established && d.unacked == nil {
		d.sendBye()
	}
}

// sendBye keeps the dialog until the response, so that a BYE which crosses ours
// gets a 200, and so that the server can wait for its last words before it stops.
func (d *dialog) sendBye() {
	d.agent.stack.Send(d.agent.owner, &d.state, "BYE", stack.Content{}, func(res *stack.Message) {
		if res.Status >= 200 {
			d.remove()
		}
	})
}
