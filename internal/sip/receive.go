package sip

import (
	"math/rand/v2"
	"strconv"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/mcptt"
	"example.org/mcptt/internal/sip/message"
	"example.org/mcptt/internal/sip/transaction"
)

// receive handles a request inside the dialog (RFC 3261 12.2.2).
func (d *Dialog) receive(in *transaction.Incoming) *mcptt.Refusal {
	d.link(in.CallID)
	if d.role.isSubscription() {
		return d.receiveInSubscription(in)
	}
	if !d.removed && !d.hungUp && !d.state.Established && in.CallID == d.state.CallID {
		return d.receiveEarly(in)
	}
	if refusal := d.admit(in); refusal != nil {
		return refusal
	}
	switch {
	case in.Method == "BYE":
		// The call is gone by the time the peer hears so.
		if d.role == ClientLeg {
			d.endFor("the client sent BYE", in.Reason())
		} else {
			d.endFor("the controlling function sent BYE", in.Reason())
		}
		in.Respond(200, message.Content{})
	case d.hungUp:
		return errNoDialog
	case in.Method == "OPTIONS":
		in.Respond(200, capabilities())
	case in.Method == "INVITE" || in.Method == "UPDATE":
		return d.receiveOffer(in)
	case in.Method == "PRACK":
		return d.receivePrack(in)
	case in.Method == "INFO":
		return d.receiveInfo(in)
	case in.Method == "SUBSCRIBE" && token(in.Header("Event")) == "refer":
		return d.receiveForReferral(in)
	case in.Method != "REFER":
		return outOfPlace(in.Method, "INVITE, ACK, CANCEL, BYE, REFER, UPDATE, PRACK, OPTIONS, INFO")
	case d.role != ClientLeg:
		return mcptt.Refuse(403, "only a client may send REFER")
	default:
		return d.readRefer(in)
	}
	return nil
}

// admit takes in the CSeq of a request that belongs to the dialog.
func (d *Dialog) admit(in *transaction.Incoming) *mcptt.Refusal {
	if d.removed || !d.state.Matches(in.Message) {
		return errNoDialog
	}
	return fromSIP(d.state.AcceptCSeq(in.Message))
}

// receiveEarly handles a request of the called side's before its 200. A 481 would end the call.
func (d *Dialog) receiveEarly(in *transaction.Incoming) *mcptt.Refusal {
	switch {
	case in.Method == "BYE": // which only the caller may send (RFC 3261 15)
		return errNoDialog
	case in.Method == "OPTIONS":
		in.Respond(200, capabilities())
	case in.Method == "UPDATE" && len(in.Body) == 0:
		in.Respond(200, d.inviteHeaders())
	case in.Method == "UPDATE":
		return d.receiveEarlyOffer(in)
	case in.Method == "INVITE":
		return errGlare
	default:
		return tryLater("our INVITE is not answered yet")
	}
	return nil
}

var errGlare = mcptt.Refuse(491, "our own offer is not answered yet")

// RFC 3261 14.2
func tryLater(cause string) *mcptt.Refusal {
	return mcptt.Refuse(500, "%s", cause).With("Retry-After", strconv.Itoa(rand.IntN(11)))
}

// RFC 3261 21.4.6
func outOfPlace(method, allowed string) *mcptt.Refusal {
	return mcptt.Refuse(405, "%s has no place in this dialog", method).With("Allow", allowed)
}

// receiveOffer handles a re-INVITE, an UPDATE or a PRACK with an offer (RFC 3261 14.2, RFC 3311 5.2).
func (d *Dialog) receiveOffer(in *transaction.Incoming) *mcptt.Refusal {
	a := d.agent
	b, refusal := d.readBody(in.Message)
	switch {
	case refusal != nil:
		return refusal
	case in.Method == "UPDATE" && b.sdp == nil && b.Params().Priority() == mcptt.Unchanged:
		d.state.RefreshTarget(in.Message)
		ok, doubted := d.inviteHeaders(), d.timer.failing
		if a.requests[d.invite] == nil {
			d.grantTimer(in.Message, &ok)
		}
		in.Respond(200, ok)
		if doubted {
			d.deliver(call.Refreshed{Leg: d.id, Status: 200})
		}
		return nil
	case a.requests[d.invite] != nil && (in.Method == "INVITE" || !d.answeredEarly()), a.requests[d.modify] != nil:
		return tryLater("an earlier INVITE or UPDATE is not answered yet")
	case in.Method == "UPDATE" && b.sdp != nil && d.hasEarlyAnswer():
		return d.receiveEarlyOffer(in)
	}
	if contact, ok := in.Contact(); ok && d.out != nil && contact.URI != d.state.Target {
		d.abandonReinvite()
	}
	switch {
	case d.hungUp:
		return errNoDialog
	case d.out != nil || d.deferred != nil || d.unacked != nil && d.unacked.noOffer:
		return errGlare
	}

	request := d.await(in)
	d.modify, a.requests[request].noOffer = request, b.sdp == nil
	in.OnCancel = func() {
		a.takeRequest(request)
		d.deliver(call.Cancel{Modify: request, Reason: in.CancelReason})
		d.sendDeferred()
	}
	d.deliver(call.Modify{Request: request, Leg: d.id, Offer: b.sdp, Content: b.with(in.Message, "Resource-Priority")})
	return nil
}
