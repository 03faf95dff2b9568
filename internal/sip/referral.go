package sip

import (
	"fmt"
	"strings"
	"time"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/mcptt"
	"example.org/mcptt/internal/sip/message"
	"example.org/mcptt/internal/sip/transaction"
	"example.org/mcptt/internal/timers"
)

// This file has the subscription that a REFER makes unless it says "Refer-Sub: false" (RFC 3515 2.4.4, RFC 4488).
// Nothing rests on it: whatever becomes of a NOTIFY, the session and the call go on.

// referralLife is what we grant. It outlasts the set-up of a call, unless the settings make that longer.
const referralLife = 3 * time.Minute

// referral is one such subscription.
type referral struct {
	agent   *Agent
	session *Dialog
	dialog  *Dialog // the session's, or once it has begun one of its own
	event   string
	callID  string // of the call that the REFER starts; empty for one that leaves

	status          int // of the request that it asked for
	expires         time.Time
	alarm           timers.Alarm
	notifying, owed bool
	ended           bool
}

// awaitRefer is [Dialog.await] for a REFER about the session.
func (d *Dialog) awaitRefer(in *transaction.Incoming, callID string) call.Request {
	request := d.await(in)
	if _, noDialog := in.Dialog(); token(in.Header("Refer-Sub")) == "false" || noDialog != nil && in.To.Tag() == "" {
		return request
	}
	r := &referral{agent: d.agent, session: d, event: "refer", callID: callID, status: 100}
	if in.To.Tag() != "" {
		r.dialog, r.event = d, fmt.Sprint("refer;id=", in.CSeq) // RFC 3515 2.4.6
	}
	if callID == "" { // the client has left by the time of the 200
		r.status = 200
	}
	d.agent.requests[request].referral = r
	return request
}

// accept returns the headers of the 200 to a REFER. r is nil if that makes no subscription.
func (r *referral) accept(in *transaction.Incoming) (c message.Content) {
	c.Add("Supported", "norefersub")
	if r == nil {
		c.Add("Refer-Sub", "false")
		return c
	}
	if r.dialog == nil {
		r.dialog, _ = r.agent.acceptDialog(in, r.session.user(), Referrer, subscriptionPrefix) // awaitRefer has checked it
	}
	c.Add("Contact", "<"+r.dialog.contact+">")
	return c
}

// begin follows that 200. r may be nil.
func (r *referral) begin() {
	if r == nil {
		return
	}
	if r.callID != "" {
		r.agent.referrals[r.callID] = r
	}
	r.session.uses++
	r.renew(referralLife)
}

func (r *referral) renew(lifetime time.Duration) {
	r.expires = time.Now().Add(lifetime)
	r.alarm.Set(r.expires, r.agent.owner, r.notify)
	r.notify()
}

// Concluded tells a client what has become of the call that its REFER asked for, if it wants to know.
func (a *Agent) Concluded(o call.Outcome) {
	if r := a.referrals[o.CallID]; r != nil && o.Direction == call.Originating {
		r.status = o.Status()
		r.notify()
	}
}

// notify sends one NOTIFY at a time.
func (r *referral) notify() {
	r.owed = r.notifying
	if r.notifying || r.ended {
		return
	}
	state := mcptt.Active(time.Until(r.expires))
	if r.status >= 200 {
		state = mcptt.Terminated("noresource")
	} else if state.Expires <= 0 {
		state = mcptt.Terminated("timeout")
	}
	c := r.dialog.subscriptionHeaders()
	c.Add("Event", r.event)
	c.Add("Subscription-State", state.String())
	c.SetBody("message/sipfrag;version=2.0", fmt.Appendf(nil, "SIP/2.0 %d %s\r\n", r.status, message.ReasonPhrase(r.status)))
	r.notifying = true
	r.dialog.request("NOTIFY", c, r.notified)
	if state.Terminated() {
		r.end()
	}
}

func (r *referral) notified(res *message.Message) {
	if res.Status < 200 {
		return
	}
	r.notifying = false
	if res.Status == 408 || mcptt.EndsSubscription(res.Status) {
		r.end()
	} else if r.owed {
		r.notify()
	}
}

func (r *referral) end() {
	if r.ended {
		return
	}
	r.ended = true
	r.session.uses--
	r.alarm.Stop()
	delete(r.agent.referrals, r.callID)
	if r.dialog != r.session {
		r.dialog.remove()
	}
}

// receiveForReferral takes a SUBSCRIBE that refreshes or ends one. The dialog has admitted it.
func (d *Dialog) receiveForReferral(in *transaction.Incoming) *mcptt.Refusal {
	event := strings.ToLower(strings.Join(strings.Fields(in.Header("Event")), ""))
	granted, refusal := lifetime(in.Header("Expires"))
	if refusal != nil {
		return refusal
	}
	for _, r := range d.agent.referrals { // which are few, as are these requests
		if r.dialog == d && (event == r.event || event == "refer" || token(event) == "refer" && d != r.session) {
			granted = min(granted, referralLife)
			c := d.subscriptionHeaders()
			c.Add("Expires", mcptt.Seconds(granted))
			in.Respond(200, c)
			r.renew(granted)
			return nil
		}
	}
	return mcptt.Refuse(403, "no REFER has made such a subscription") // RFC 3515 2.4.4
}
