package sip

import (
	"cmp"
	"slices"
	"time"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/mcptt"
	"example.org/mcptt/internal/mcptt/sdp"
	"example.org/mcptt/internal/sip/message"
	"example.org/mcptt/internal/sip/protect"
	"example.org/mcptt/internal/sip/transaction"
)

// request is a peer's request that waits for a [call.Reply].
type request struct {
	*transaction.Incoming
	dialog    *Dialog         // nil if it has none
	sender    *protect.Peer   // if it came outside a dialog, or else once it is answered
	upload    *protect.Upload // of a log-on, or nil
	referral  *referral       // that a REFER makes, or nil
	initial   bool            // it creates the dialog
	noOffer   bool            // our 200 holds the offer, and the ACK the answer
	elsewhere bool            // its transaction has another owner
	// onAnswer, unless nil, is told of the SDP in our 200.
	onAnswer func(*sdp.Description)
}

func (a *Agent) await(r *request) call.Request {
	a.last++
	r.sender = a.sender
	a.requests[a.last] = r
	if r.dialog != nil {
		r.dialog.uses++
	}
	return a.last
}

// takeRequest returns nil for one that waits no longer.
func (a *Agent) takeRequest(id call.Request) *request {
	r := a.requests[id]
	delete(a.requests, id)
	if r != nil && r.dialog != nil {
		r.dialog.uses--
	}
	return r
}

// awaitOutside is for a request that has no dialog.
func (a *Agent) awaitOutside(in *transaction.Incoming, userID string, client bool) call.Request {
	a.link(CallIDLink{User: userID, CallID: in.CallID, Client: client})
	return a.await(&request{Incoming: in})
}

// await is for a request in the dialog, or about it.
func (d *Dialog) await(in *transaction.Incoming) call.Request {
	if in.To.Tag() == "" {
		d.link(in.CallID)
	}
	return d.agent.await(&request{Incoming: in, dialog: d})
}

// awaitInvite is for the INVITE that creates the dialog.
func (d *Dialog) awaitInvite(in *transaction.Incoming, b body) call.Request {
	d.link(in.CallID)
	d.invite = d.agent.await(&request{Incoming: in, dialog: d, initial: true, noOffer: b.sdp == nil})
	in.OnCancel = func() { d.endFor("the caller cancelled the INVITE", in.CancelReason) }
	return d.invite
}

func (a *Agent) reply(e call.Reply) {
	r := a.requests[e.To]
	if r == nil {
		return
	}
	if e.Status < 200 {
		r.dialog.sendProvisional(r, e)
		return
	}
	a.takeRequest(e.To)
	if r.onAnswer != nil && e.Status < 300 {
		r.onAnswer(e.SDP)
	}
	if r.upload != nil && e.Status == 200 {
		a.cfg.Keys.Bound(r.upload, time.Now())
	}
	if r.elsewhere {
		r.Resume(func() { a.respond(r, e) })
		return
	}
	if r.sender == nil && e.Content.HasBody() {
		r.sender = r.dialog.Protection()
	}
	a.respond(r, e)
	if r.dialog != nil && r.dialog.modify == e.To {
		r.dialog.sendDeferred()
	}
}

func (l *Layer) respond(r *request, e call.Reply) {
	if e.Status < 300 {
		r.Respond(e.Status, l.success(r, e))
		r.referral.begin()
		return
	}
	if r.initial {
		r.dialog.remove()
	}
	if !e.OfCall {
		l.countRefusal(r.Incoming, e.Status)
	}
	refusal := &mcptt.Refusal{Status: e.Status, Warning: e.Warning, Content: e.Content}
	if !r.initial || r.dialog.role != ControllingLeg { // else the call's outcome is logged, with its session
		l.logRefusal(r.Incoming, r.dialog.session(), refusal)
	}
	l.sendRefusal(r, refusal)
}

func (l *Layer) success(r *request, e call.Reply) (c message.Content) {
	switch d := r.dialog; r.Method {
	case "REFER":
		c = r.referral.accept(r.Incoming)
	case "REGISTER":
		if contact, ok := r.Contact(); ok && e.Content.Header("Expires") != "0" {
			c.Add("Contact", "<"+contact.URI+">;expires="+e.Content.Header("Expires"))
		}
	case "PUBLISH":
		if e.Content.Header("SIP-ETag") == "" { // RFC 3903 6 wants one even for a removal
			c.Add("SIP-ETag", message.NewToken())
		}
	case "SUBSCRIBE", "NOTIFY":
		c.Add("Contact", "<"+d.contact+">")
	case "INVITE", "UPDATE":
		c = d.inviteHeaders()
		if e.Status < 200 || !d.state.Established {
			break
		}
		d.state.RefreshTarget(r.Message)
		if d.agent.requests[d.invite] != nil { // the timer starts with the 200 to that
			break
		}
		d.grantTimer(r.Message, &c)
		if r.Method == "INVITE" {
			d.awaitAck(r)
		} else if r.noOffer { // an UPDATE's 200 can make no offer
			e.SDP = nil
		}
	}
	if e.Warning.Text != "" {
		c.Add("Warning", r.Warning(e.Warning.Text))
	}
	l.writeResponse(r, &c, e.SDP, e.Content)
	return c
}

func (a *Agent) passOn(e call.PassOn) {
	if r := a.takeRequest(e.Request); r != nil {
		if r.initial {
			r.dialog.remove()
		}
		r.PassOn(e.Instance)
	}
}

// refuseUnread refuses a request that became no event. The history gets it under the user
// whom it was about, who may be unknown: that is just what an operator then needs to see.
func (l *Layer) refuseUnread(in *transaction.Incoming, userID string, r *mcptt.Refusal) {
	session, _ := l.findSession(in)
	c := CallIDLink{User: userID, Session: session, CallID: in.CallID, Client: l.inviter(in.Asserted()) == ""}
	id := leg.ID(in.To.Tag())
	switch p, found := l.dialogs.find(id); {
	case found && userID != "":
		c.Session, c.Client = p.role.session(id), p.role.isClient()
	case c.Client:
		c.User = cmp.Or(userID, l.charged(in).ID)
	case userID == "":
		c.User, _ = requestedIdentity(mcptt.PeekRequestURI(in.Body))
	}
	l.link(c)
	l.countRefusal(in, r.Status)
	l.logRefusal(in, c.Session, r)
	l.sendRefusal(&request{Incoming: in}, r)
	l.reportUnreadEmergency(in, c, r)
}

// countRefusal leaves out those that are steps of a negotiation, or that end what has ended.
func (l *Layer) countRefusal(in *transaction.Incoming, status int) {
	if routine := slices.Contains([]int{412, 422, 423, 487, 491}, status) || status == 481 && in.Method != "REFER"; !routine {
		l.cfg.OnRefusal()
	}
}

func (l *Layer) logRefusal(in *transaction.Incoming, session leg.ID, r *mcptt.Refusal) {
	l.log.Info().Str("session", string(session)).Str("call_id", in.CallID).Str("method", in.Method).
		Int("status", r.Status).Str("cause", r.Warning.Text).Msg("SIP request refused")
}

func (l *Layer) sendRefusal(in *request, r *mcptt.Refusal) {
	var c message.Content
	l.writeResponse(in, &c, nil, r.Content)
	completeBadInfo(&c, r.Status)
	if len(c.Body) == 0 {
		in.Refuse(&message.Refusal{Status: r.Status, Cause: r.Warning.Text, Headers: c.Headers})
		return
	}
	c.Add("Warning", in.Warning(r.Warning.Text)) // as with a controlling function's word that there is no emergency
	in.Respond(r.Status, c)
}

// fromSIP returns a lower layer's refusal, which may be nil, as one of ours.
func fromSIP(r *message.Refusal) *mcptt.Refusal {
	if r == nil {
		return nil
	}
	refusal := mcptt.Refuse(r.Status, "%s", r.Cause)
	for _, h := range r.Headers {
		refusal = refusal.With(h.Name, h.Value)
	}
	return refusal
}
