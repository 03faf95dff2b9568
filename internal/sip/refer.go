package sip

import (
	"cmp"
	"slices"
	"strings"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/mcptt"
	"example.org/mcptt/internal/mcptt/mime"
	"example.org/mcptt/internal/mcptt/uri"
	"example.org/mcptt/internal/sip/message"
	"example.org/mcptt/internal/sip/transaction"
)

// readRefer reads a REFER for the dialog's session, inside the dialog or outside it.
func (d *Dialog) readRefer(in *transaction.Incoming) *mcptt.Refusal {
	values := in.List("Refer-To")
	if len(values) != 1 {
		return mcptt.Refuse(400, "a REFER needs exactly one Refer-To")
	}
	referTo, err := message.ParseAddress(values[0])
	if err != nil {
		return mcptt.Refuse(400, "Refer-To %v", err)
	}
	b, refusal := d.readBody(in.Message)
	if refusal != nil {
		return refusal
	}
	targets, refusal := d.openTargets(in, referTo.URI, b)
	if refusal != nil {
		return refusal
	}
	var method string
	switch method, targets[0].URI = cutMethod(targets[0], referTo.Params); method {
	case "BYE", "CANCEL":
		d.agent.owner.Deliver(d.userID, call.Leave{Request: d.awaitRefer(in, ""), Session: d.id, Identity: targets[0].URI, Cancels: method == "CANCEL"})
		return nil
	case "", "INVITE":
		return d.readReferredCall(in, b, targets)
	default:
		return mcptt.Refuse(403, "a REFER may ask only for INVITE, BYE or CANCEL")
	}
}

// readReferredCall lets a body in the first target's URI win over one in the REFER itself.
func (d *Dialog) readReferredCall(in *transaction.Incoming, outer body, targets []mcptt.Target) *mcptt.Refusal {
	b, refusal := readParts(in.Message, targets[0].Parts)
	if refusal != nil {
		return refusal
	}
	b.sdp, b.Info, b.Parts = cmp.Or(b.sdp, outer.sdp), cmp.Or(b.Info, outer.Info), append(b.Parts, outer.Parts...)
	wish, refusal := readCallRequest(in, b, targets)
	if refusal == nil {
		d.agent.owner.Deliver(d.userID, call.Refer{Request: d.awaitRefer(in, wish.CallID), CallRequest: wish, Session: d.id, Offer: b.sdp})
	}
	return refusal
}

// cutMethod splits the "method" parameter from a target's URI. It belongs inside
// the angle brackets, but missing it elsewhere would turn leaving into calling.
func cutMethod(t mcptt.Target, outside message.Params) (method, rest string) {
	pieces := strings.Split(t.URI, ";")
	pieces = slices.DeleteFunc(pieces, func(p string) bool {
		value, found := message.Params(p).Get("method")
		method = cmp.Or(method, value)
		return found
	})
	misplaced, _ := outside.Get("method")
	return strings.ToUpper(cmp.Or(method, misplaced, t.Header("method"))), strings.Join(pieces, ";")
}

// readCallRequest reads a client's wish to call (TS 24.379 10.1.1.3.1, 11.1.1.3.1).
func readCallRequest(in *transaction.Incoming, b body, targets []mcptt.Target) (call.CallRequest, *mcptt.Refusal) {
	info := b.Params()
	r := call.CallRequest{
		Arrived: in.Arrived, Controlling: leg.ID(message.NewToken()), CallID: message.NewToken(),
		Type: info.CallType(), Priority: info.Priority(), Content: b.with(in.Message, "Resource-Priority", "Privacy"),
	}
	for _, t := range targets {
		id, err := uri.Identity(t.URI)
		if err != nil {
			return r, mcptt.Refuse(400, "the target %v", err)
		}
		r.Targets, r.Written = append(r.Targets, id), append(r.Written, t.URI)
	}
	if refusal := checkHops(in.Message); refusal != nil {
		return r, refusal
	}
	if info.RequestURI != "" {
		r.Group, _ = uri.Identity(info.RequestURI)
	}
	if !r.Type.BetweenUsers() { // only a called user has an answer mode
		return r, nil
	}
	for _, name := range []string{"Answer-Mode", "Priv-Answer-Mode"} {
		value := targets[0].Header(name)
		if strings.EqualFold(value, "Automatic") { // so spelt in one clause of TS 24.379
			value = "Auto"
		}
		if value != "" {
			r.AnswerModes = append(r.AnswerModes, mime.Header{Name: name, Value: value})
		}
	}
	r.ForcesAnswer = strings.HasPrefix(token(targets[0].Header("Priv-Answer-Mode")), "auto")
	return r, nil
}
