package sip

import (
	"cmp"
	"strings"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/mcptt"
	"example.org/mcptt/internal/mcptt/mime"
	"example.org/mcptt/internal/sip/message"
	"example.org/mcptt/internal/sip/transaction"
	"example.org/mcptt/internal/user"
)

// The user parts of our Contacts start with these, and end with an ID.
const (
	sessionPrefix      = "pes-"
	callPrefix         = "call-"
	subscriptionPrefix = "sub-"
)

// readClientInvite reads the INVITE of TS 24.379 8.2.2, or one that names whom it calls on demand.
func (a *Agent) readClientInvite(in *transaction.Incoming, u user.User, b body) *mcptt.Refusal {
	if b.sdp == nil && b.Info == nil && len(b.Parts) == 1 { // no body at all asks us for an offer
		return mcptt.Refuse(415, "the body is not SDP").With("Accept", accept)
	}
	targets, refusal := invitedTargets(in, b)
	if refusal != nil {
		return refusal
	}
	toIdentity := a.checkPSI(in) != nil
	if toIdentity { // TS 24.379 10.1.1.3.5
		targets = []mcptt.Target{{URI: in.URI}}
	}
	prefix, wish := sessionPrefix, call.CallRequest{}
	if targets != nil {
		prefix = callPrefix
		if wish, refusal = readCallRequest(in, b, targets); refusal != nil {
			return refusal
		}
		wish.ToIdentity = toIdentity
	}
	replaces, refusal := a.replaced(in, u, ClientLeg)
	if refusal := cmp.Or(refusal, checkPreconditions(in, b.sdp)); refusal != nil {
		return refusal
	}
	d, refusal := a.acceptDialog(in, u, ClientLeg, prefix)
	if refusal != nil {
		return refusal
	}
	contact, _ := in.Contact()
	instance, _ := contact.Params.Get("+sip.instance")
	ev := call.SessionInvite{
		Request: d.awaitInvite(in, b), Leg: d.id, URI: d.contact, CallID: in.CallID, Offer: b.sdp, CallingGroup: b.Params().CallingGroup,
		Replaces: replaces, PublicID: u.PublicID, Instance: strings.Clone(instance[:min(len(instance), message.MaxField)]),
	}
	if targets == nil {
		d.deliver(ev)
	} else {
		d.deliver(call.OnDemandInvite{SessionInvite: ev, Call: wish})
	}
	return nil
}

// invitedTargets returns whom an INVITE calls, as a REFER would name them, or nil.
func invitedTargets(in *transaction.Incoming, b body) (targets []mcptt.Target, _ *mcptt.Refusal) {
	var uris []string
	if list, ok := b.Parts.Find(mime.TypeResourceLists); ok {
		var err error
		if uris, err = mcptt.ParseResourceList(list.Data); err != nil {
			return nil, mcptt.RefuseBody(err)
		}
		if len(uris) == 0 {
			return nil, mcptt.RefuseBody(mcptt.ErrNoTarget)
		}
	} else if named := b.Params().RequestURI; named != "" {
		uris = []string{named}
	}
	for _, target := range uris {
		targets = append(targets, mcptt.Target{URI: target, Headers: body{}.with(in.Message, "Answer-Mode", "Priv-Answer-Mode").Headers})
	}
	return targets, nil
}

// readControllingInvite reads the INVITE of TS 24.379 10.1.1.3.2 and 11.1.1.3.2.
func (a *Agent) readControllingInvite(in *transaction.Incoming, u user.User, b body, from user.Invitation) *mcptt.Refusal {
	replaces, refusal := a.replaced(in, u, ControllingLeg)
	if refusal := cmp.Or(refusal, checkPreconditions(in, b.sdp)); refusal != nil {
		return refusal
	}
	d, refusal := a.acceptDialog(in, u, ControllingLeg, callPrefix)
	if refusal != nil {
		return refusal
	}
	info := b.Params()
	ev := call.Invite{
		Request: d.awaitInvite(in, b), Invitation: from, Arrived: in.Arrived, Leg: d.id, CallID: in.CallID, Contact: d.state.Target,
		Type: info.CallType(), Priority: info.Priority(), Caller: info.CallingUser, Anonymous: asksPrivacy(in.Message),
		Offer: b.sdp, Content: b.with(in.Message, "Resource-Priority"), ClientLegs: leg.ID(message.NewToken()), Located: in.WasPassedOn(), Replaces: replaces,
	}
	ev.Manual, ev.Privileged = answerMode(in.Message)
	d.deliver(ev)
	return nil
}

// replaced returns the leg of the user's that an INVITE's Replaces names, or "" if it has none (RFC 3891 3).
func (a *Agent) replaced(in *transaction.Incoming, u user.User, role Role) (leg.ID, *mcptt.Refusal) {
	values := in.List("Replaces")
	if len(values) == 0 {
		return "", nil
	}
	callID, rest, _ := strings.Cut(values[0], ";")
	params := message.Params(rest)
	ours, _ := params.Get("to-tag")
	theirs, _ := params.Get("from-tag")
	_, earlyOnly := params.Get("early-only")
	switch d := a.owner.Dialog(leg.ID(ours)); {
	case len(values) > 1 || ours == "" || theirs == "":
		return "", mcptt.Refuse(400, "Replaces must name one dialog, with its to-tag and from-tag")
	case d == nil || d.userID != u.ID || d.role != role || d.state.CallID != strings.TrimSpace(callID) || d.state.RemoteTag != theirs || a.requests[d.invite] != nil:
		return "", mcptt.Refuse(481, "Replaces names no dialog of the user's")
	case d.hungUp:
		return "", mcptt.Refuse(603, "Replaces names a dialog that has ended")
	case earlyOnly:
		return "", mcptt.Refuse(486, "Replaces is early-only, and the dialog is confirmed")
	default:
		return d.id, nil
	}
}

// RFC 5373
func answerMode(m *message.Message) (manual *bool, privileged bool) {
	for _, name := range []string{"Priv-Answer-Mode", "Answer-Mode"} {
		if mode := token(m.Header(name)); mode == "manual" || mode == "auto" || mode == "automatic" {
			return new(mode == "manual"), name == "Priv-Answer-Mode"
		}
	}
	return nil, false
}

// RFC 3323, RFC 3325
func asksPrivacy(m *message.Message) bool {
	values := message.Params(strings.Join(m.List("Privacy"), ";"))
	_, id := values.Get("id")
	_, user := values.Get("user")
	return id || user
}
