package sip

import (
	"strings"
	"time"

	"example.org/mcptt/internal/body"
	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/mbcp"
	"example.org/mcptt/internal/sip/stack"
	"example.org/mcptt/internal/uri"
	"example.org/mcptt/internal/user"
)

// The user parts of our Contacts start with these, and end with an ID.
const (
	sessionPrefix = "pes-"
	callPrefix    = "call-"
)

// routeInvite tells a controlling function's INVITE from a client's by who
// sends it: isfocus and the XML are only the sender's own words.
func (l *Layer) routeInvite(in *stack.Incoming) (job, *stack.Refusal) {
	arrived := time.Now()
	identities := asserted(in)
	if len(identities) == 0 {
		return job{}, errNoIdentity
	}
	state, refusal := in.Dialog()
	if refusal != nil {
		return job{}, refusal
	}
	c, refusal := readContent(in.Message)
	if refusal != nil {
		return job{}, refusal
	}
	contact, _ := in.Contact()
	_, focus := contact.Params.Get("isfocus")
	_, listsCallees := c.parts.Find(body.TypeResourceLists)
	switch controlling := l.cfg.Controlling.MayInvite(identities); {
	case controlling && !focus:
		return job{}, stack.Refuse(403, "104 isfocus not assigned")
	case controlling:
		return l.routeCall(in, state, c, arrived)
	case focus:
		return job{}, stack.Refuse(403, "the asserted identity is not that of a controlling function")
	case c.info.RequestURI != "" || listsCallees:
		return job{}, stack.Refuse(403, "only a controlling function may invite a user; a client calls by REFER in a pre-established session")
	default:
		return l.routeSession(in, state, c)
	}
}

// routeSession reads the INVITE of TS 24.379 8.2.2.
func (l *Layer) routeSession(in *stack.Incoming, state stack.Dialog, c content) (job, *stack.Refusal) {
	// Proxies and load tools rewrite the host, so only the user part must match.
	if target, _ := uri.Parse(in.URI); target.User != l.psiUser {
		return job{}, stack.Refuse(404, "the Request-URI is not this server's public service identity")
	}
	u, refusal := l.sender(in)
	if refusal != nil {
		return job{}, refusal
	}
	if refusal := c.needOffer(); refusal != nil {
		return job{}, refusal
	}
	a := l.cfg.AgentFor(u.ID)
	return job{a, func() {
		d := a.addDialog(u, state, true, in.LocalURI(sessionPrefix+state.LocalTag))
		a.deliver(u, call.Open{Request: a.await(in, d, true), Session: d.id, URI: d.contact, CallID: in.CallID, Offer: *c.sdp})
	}}, nil
}

// routeCall reads the INVITE of TS 24.379 10.1.1.3.2 and 11.1.1.3.2.
func (l *Layer) routeCall(in *stack.Incoming, state stack.Dialog, c content, arrived time.Time) (job, *stack.Refusal) {
	u, refusal := l.callee(c.info)
	if refusal != nil {
		return job{}, refusal
	}
	if refusal := c.needOffer(); refusal != nil {
		return job{}, refusal
	}
	if len(c.info.CallingGroup) > mbcp.MaxText || len(c.info.CallingUser) > mbcp.MaxText {
		return job{}, stack.Refuse(400, "the calling group or user is longer than the %d octets that a Connect holds", mbcp.MaxText)
	}
	ev := call.Invite{
		Arrived: arrived, Call: call.ID(state.LocalTag), CallID: in.CallID, Contact: state.Target,
		SessionType: c.info.SessionType, Group: c.info.CallingGroup, Caller: c.info.CallingUser,
		Manual: asksManual(in.Message), Anonymous: asksPrivacy(in.Message), Offer: *c.sdp,
		Relayed: call.Relayed{Headers: copyHeaders(in.Message, "Resource-Priority"), Parts: without(c.parts, body.TypeSDP)},
	}
	if ev.Anonymous {
		if refusal := hideCaller(ev.Relayed.Parts, c.info); refusal != nil {
			return job{}, refusal
		}
	}
	a := l.cfg.AgentFor(u.ID)
	return job{a, func() {
		ev.Request = a.await(in, a.addDialog(u, state, false, in.LocalURI(callPrefix+state.LocalTag)), true)
		a.deliver(u, ev)
	}}, nil
}

func (l *Layer) callee(info body.Info) (user.User, *stack.Refusal) {
	if info.RequestURI == "" {
		return user.User{}, stack.Refuse(400, "the INVITE names no user in mcptt-request-uri")
	}
	id, err := uri.Identity(info.RequestURI)
	if err != nil {
		return user.User{}, stack.Refuse(400, "mcptt-request-uri %v", err)
	}
	u, known := l.cfg.Users.ByID(id)
	if !known {
		return user.User{}, errUnknownUser
	}
	return u, nil
}

// RFC 5373
func asksManual(m *stack.Message) bool {
	for _, name := range []string{"Priv-Answer-Mode", "Answer-Mode"} {
		if mode, _, _ := strings.Cut(m.Header(name), ";"); mode != "" {
			return strings.EqualFold(strings.TrimSpace(mode), "Manual")
		}
	}
	return false
}

// RFC 3323, RFC 3325
func asksPrivacy(m *stack.Message) bool {
	values := stack.Params(strings.Join(m.List("Privacy"), ";"))
	_, id := values.Get("id")
	_, user := values.Get("user")
	return id || user
}

func hideCaller(parts body.Parts, info body.Info) *stack.Refusal {
	for i, part := range parts {
		if part.Type == body.TypeInfo {
			data, err := body.SetIdentities(part.Data, info.RequestURI, call.Anonymous)
			if err != nil {
				return badBody(err)
			}
			parts[i] = body.Part{Type: body.TypeInfo, Data: data}
		}
	}
	return nil
}
