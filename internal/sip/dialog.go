package sip

import (
	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/mcptt"
	"example.org/mcptt/internal/sip/dialog"
	"example.org/mcptt/internal/sip/message"
	"example.org/mcptt/internal/sip/protect"
	"example.org/mcptt/internal/sip/transaction"
	"example.org/mcptt/internal/user"
)

// Role is what a dialog is for.
type Role uint8

// The roles.
const (
	ClientLeg Role = iota
	ControllingLeg
	Subscriber // a client's subscription
	Notifier   // ours, toward a controlling function
	Referrer   // the subscription that a client's REFER has made outside its session
)

func (r Role) isClient() bool       { return r == ClientLeg || r == Subscriber || r == Referrer }
func (r Role) isSubscription() bool { return r != ClientLeg && r != ControllingLeg }

// Dialog is that of a leg, or of one side of a subscription. Its ID is our tag.
type Dialog struct {
	party
	id      leg.ID
	agent   *Agent
	contact string

	uses         int // by requests of either side that have no final response, and the like
	state        dialog.Dialog
	spk          *protect.SPK // that a call is under
	ownsCallID   bool
	timer        sessionTimer
	invite       call.Request // the peer's first INVITE
	modify       call.Request // its last re-INVITE or UPDATE
	unacked      *request     // the INVITE whose 200 has no ACK yet
	out          *invitation
	provisionals *provisionals // nil unless a reliable one was sent
	// A re-INVITE and a BYE must both wait for that ACK (RFC 3261 14.1, 15).
	deferred *call.SendReinvite
	hungUp   bool // the user's state is done with it
	removed  bool
	reason   string // the Reason with which it ends: the peer's, or the other leg's for our BYE
}

// acceptDialog adds the dialog that a peer's request creates.
func (a *Agent) acceptDialog(in *transaction.Incoming, u user.User, role Role, prefix string) (*Dialog, *mcptt.Refusal) {
	state, refusal := in.Dialog()
	if refusal != nil {
		return nil, fromSIP(refusal)
	}
	state.Peer, state.Keyed = nameOf(a.sender), role.isClient() && a.sender.Protects()
	d := a.addDialog(u, state, role, in.LocalURI(prefix+state.LocalTag))
	d.spk = a.sender.SPK()
	return d, nil
}

func (a *Agent) newDialog(u user.User, state dialog.Dialog, role Role, contact string) *Dialog {
	return &Dialog{party: party{u.ID, u.PublicID, role, state.Peer}, id: leg.ID(state.LocalTag), agent: a, contact: contact, state: state}
}

func (a *Agent) addDialog(u user.User, state dialog.Dialog, role Role, contact string) *Dialog {
	return a.newDialog(u, state, role, contact).add()
}

func (d *Dialog) add() *Dialog {
	a := d.agent
	a.owner.SetDialog(d.id, d)
	a.dialogs.add(&a.packer, d.id, &d.party)
	return d
}

func (d *Dialog) remove() {
	d.stopEnding()
	if d.removed {
		return
	}
	a := d.agent
	d.removed = true
	d.timer.alarm.Stop()
	a.owner.SetDialog(d.id, nil)
	a.dialogs.remove(d.id, d.role)
}

// session is for the log. A controlling leg's dialog does not know its session.
func (r Role) session(dialog leg.ID) leg.ID {
	if r != ClientLeg {
		return ""
	}
	return dialog
}

func (d *Dialog) session() leg.ID {
	if d == nil {
		return ""
	}
	return d.role.session(d.id)
}

func (d *Dialog) deliver(ev call.Event) {
	if !d.hungUp && !d.removed {
		d.agent.owner.Deliver(d.userID, ev)
	}
}

func (d *Dialog) link(callID string) {
	d.agent.link(CallIDLink{d.userID, d.session(), callID, d.role.isClient()})
}

func (l *Layer) link(c CallIDLink) {
	if c.User != "" {
		l.cfg.OnCallID(c)
	}
}

// request sends one inside the dialog, or the one that starts it.
func (d *Dialog) request(method string, c message.Content, onResponse func(*message.Message)) (out *transaction.Outgoing) {
	d.link(d.state.CallID)
	if d.role.isClient() && c.Header("P-Asserted-Identity") == "" { // some clients refuse an INFO or a NOTIFY without it
		c.Add("P-Asserted-Identity", d.agent.asserts(""))
	}
	d.uses++
	out = d.agent.transactions.Send(d.agent.owner, &d.state, method, c, func(res *message.Message) {
		if res.Status >= 200 {
			d.uses--
		}
		if method == "INVITE" && res.Status/100 == 2 {
			d.whenAcknowledged(out, res, onResponse)
		} else {
			d.whenReadable(res, onResponse)
		}
	})
	return out
}

// inviteHeaders returns those of our INVITEs, and of our responses to a peer's.
func (d *Dialog) inviteHeaders() (c message.Content) {
	contact, asserted := "<"+d.contact+">;"+featureMCPTT+";"+featureICSI, d.publicID
	if d.role == ClientLeg {
		contact, asserted = contact+";isfocus", ""
	}
	c.Add("Contact", contact)
	c.Add("P-Asserted-Identity", d.agent.asserts(asserted))
	c.Add("Allow", allow)
	c.Add("Supported", supported)
	c.Add("Recv-Info", infoPackage)
	return c
}

// awaitAck is RFC 3261 13.3.1.4.
func (d *Dialog) awaitAck(r *request) {
	d.unacked = r
	onAck := func(ack *message.Message) {
		if d.unacked != r || d.removed { // a later INVITE has shown that the 200 arrived
			return
		}
		d.unacked = nil
		switch {
		case d.hungUp:
			d.sendBye()
		case ack == nil:
			d.abandon("our 200 OK got no ACK")
		default:
			if r.noOffer {
				answer := d.readResponse(ack, 200)
				answer.InAck = true
				d.deliver(answer)
			}
			d.sendDeferred()
		}
	}
	r.OnAck = func(ack *message.Message) { d.whenReadable(ack, onAck) }
}

// end follows the peer out of the dialog.
func (d *Dialog) end(cause string) {
	a, told := d.agent, d.hungUp
	d.remove()
	if d.out != nil { // one that rings has no time-out of its own
		d.out.Cancel()
	}
	if r := a.takeRequest(d.invite); r != nil {
		r.Respond(487, message.Content{}) // RFC 3261 15.1.2
	}
	if !told {
		a.owner.Deliver(d.userID, call.DialogEnded{Leg: d.id, Cause: cause, Reason: d.reason})
	}
}

// endFor is [Dialog.end] for a BYE or a CANCEL, with the value of its Reason.
func (d *Dialog) endFor(cause, reason string) {
	d.reason = reason
	d.end(cause)
}

// abandon gives up on a peer that has fallen silent.
func (d *Dialog) abandon(cause string) {
	d.end(cause)
	d.sendBye()
}
