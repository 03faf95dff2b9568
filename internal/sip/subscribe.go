package sip

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/call/affiliation"
	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/mcptt"
	"example.org/mcptt/internal/mcptt/mime"
	"example.org/mcptt/internal/mcptt/uri"
	"example.org/mcptt/internal/sip/message"
	"example.org/mcptt/internal/sip/transaction"
	"example.org/mcptt/internal/user"
)

// This file has affiliations and subscriptions.

// lastNotify is how long a dialog outlasts our SUBSCRIBE that ends it (RFC 6665 4.1.2.4).
const lastNotify = 32 * time.Second

// readAffiliation reads the PUBLISH of TS 24.379 9.2.2.2.3.
func (a *Agent) readAffiliation(in *transaction.Incoming, u user.User, b body) (refusal *mcptt.Refusal) {
	ev := call.Affiliate{Info: b.Params()}
	if ev.Lifetime, refusal = lifetime(in.Header("Expires")); refusal != nil {
		return refusal
	}
	ev.Client = affiliation.Client{ID: ev.Info.ClientID, PublicID: u.PublicID, ETag: message.NewToken()}
	part, hasPIDF := b.Parts.Find(mime.TypePresence)
	ev.IfMatch, ev.Ends, ev.Refreshes = in.Header("SIP-If-Match"), ev.Lifetime == 0, ev.Lifetime > 0 && !hasPIDF
	if hasPIDF {
		if refusal := readWanted(part.Data, &ev.Publication); refusal != nil {
			return refusal
		}
	}
	ev.Request = a.awaitOutside(in, u.ID, true)
	a.owner.Deliver(u.ID, ev)
	return nil
}

// readWanted reads the sender's tuple: the one that its mcptt-client-id names, or else the first.
func readWanted(pidf []byte, p *affiliation.Publication) *mcptt.Refusal {
	doc, err := mcptt.ParsePresence(pidf)
	if err != nil {
		return mcptt.RefuseBody(err)
	}
	p.PID = doc.PID
	if len(doc.Tuples) == 0 {
		return nil
	}
	own := doc.Tuples[max(0, slices.IndexFunc(doc.Tuples, func(t mcptt.Tuple) bool { return t.ID == p.ID }))]
	p.ID = cmp.Or(own.ID, p.ID)
	if p.Ends {
		return nil
	}
	for i, wanted := range own.Affiliations {
		group, err := uri.Identity(wanted.Group)
		if err != nil {
			return mcptt.Refuse(400, "affiliation %d %v", i+1, err)
		}
		if !slices.Contains(p.Groups, group) {
			p.Groups = append(p.Groups, group)
		}
	}
	return nil
}

// readSubscribe reads a SUBSCRIBE to the user's affiliations (TS 24.379 9.2.2.2.4), to a group, or to a call (10.1.3.3).
func (a *Agent) readSubscribe(in *transaction.Incoming, u user.User, b body) *mcptt.Refusal {
	event, notPSI := token(in.Header("Event")), a.checkPSI(in)
	target, refusal := requestedIdentity(cmp.Or(b.Params().RequestURI, u.ID))
	ev := call.Subscribe{PublicID: u.PublicID, Group: target, Conference: event == "conference", Content: b.with(in.Message, "Event", "Expires", "Accept")}
	switch {
	case ev.Conference && notPSI != nil:
		ev.Identity = in.URI
	case notPSI != nil:
		return notPSI
	case event != "presence" && !ev.Conference:
		return badEvent("presence, conference")
	case refusal != nil:
		return refusal
	case !ev.Conference && (target == u.ID || target == u.PublicID):
		return a.readOwnSubscribe(in, u, b)
	}
	d, request, refusal := a.acceptSubscription(in, u)
	if refusal == nil {
		ev.Request, ev.Subscriber, ev.Notifier = request, d.id, leg.ID(message.NewToken())
		d.deliver(ev)
	}
	return refusal
}

func (a *Agent) readOwnSubscribe(in *transaction.Incoming, u user.User, b body) *mcptt.Refusal {
	s := affiliation.Subscriber{PublicID: u.PublicID, Event: strings.Clone(in.Header("Event")), Client: b.Params().ClientID}
	if filter, ok := b.Parts.Find(mime.TypeFilter); ok {
		only, err := mcptt.ParseTupleFilter(filter.Data)
		if err != nil {
			return mcptt.RefuseBody(err)
		}
		if only != "" && only != u.ID {
			s.Client, s.Filtered = only, true
		}
	}
	granted, refusal := lifetime(in.Header("Expires"))
	if refusal != nil {
		return refusal
	}
	if max(len(s.Client), len(s.Event)) > affiliation.MaxID {
		return mcptt.Refuse(400, "the client's ID or the Event is longer than %d octets", affiliation.MaxID)
	}
	d, request, refusal := a.acceptSubscription(in, u)
	if refusal == nil {
		s.Dialog = d.id
		d.deliver(call.SubscribeToAffiliations{Request: request, Subscribe: affiliation.Subscribe{Subscriber: s, Lifetime: granted}})
	}
	return refusal
}

func (a *Agent) acceptSubscription(in *transaction.Incoming, u user.User) (*Dialog, call.Request, *mcptt.Refusal) {
	d, refusal := a.acceptDialog(in, u, Subscriber, subscriptionPrefix)
	if refusal != nil {
		return nil, 0, refusal
	}
	request := d.await(in)
	a.requests[request].initial = true
	return d, request, nil
}

// receiveInSubscription takes the subscriber's SUBSCRIBE, or the notifier's NOTIFY.
func (d *Dialog) receiveInSubscription(in *transaction.Incoming) *mcptt.Refusal {
	method := "SUBSCRIBE"
	if d.role == Notifier {
		method = "NOTIFY"
	}
	if in.Method != method {
		return outOfPlace(in.Method, method)
	}
	b, refusal := d.readBody(in.Message)
	granted, badExpires := lifetime(in.Header("Expires"))
	if refusal = cmp.Or(refusal, badExpires); refusal != nil {
		return refusal
	}
	if !d.state.Established && in.CallID == d.state.CallID { // the NOTIFY has overtaken the 200 (RFC 6665 4.1.2.4)
		first, refusal := in.Dialog()
		if refusal != nil {
			return fromSIP(refusal)
		}
		d.state.Established, d.state.RemoteTag, d.state.Routes = true, first.RemoteTag, first.Routes
	}
	if refusal := d.admit(in); refusal != nil {
		return refusal
	}
	d.state.RefreshTarget(in.Message)
	if d.role == Referrer {
		return d.receiveForReferral(in)
	}
	ev := call.InSubscription{Dialog: d.id, Lifetime: granted, State: subscriptionState(in.Message)}
	if d.hungUp {
		in.Respond(200, message.Content{})
		if ev.State.Terminated() {
			d.remove()
		}
		return nil
	}
	ev.Request, ev.Content = d.await(in), b.with(in.Message, "Event", "Expires", "Accept").With("Subscription-State", ev.State.String())
	d.deliver(ev)
	return nil
}

func subscriptionState(m *message.Message) mcptt.SubscriptionState {
	value := m.Header("Subscription-State")
	_, params, _ := strings.Cut(value, ";")
	param := func(name string) string { value, _ := message.Params(params).Get(name); return value }
	s := mcptt.SubscriptionState{State: token(value), Reason: token(param("reason"))}
	s.Expires, _ = seconds(param("expires"))
	s.RetryAfter, _ = seconds(param("retry-after"))
	return s
}

// unsubscribe keeps the dialog for the last NOTIFY. A notifier that has not answered yet learns it from the 481 to its first.
func (d *Dialog) unsubscribe(event string) {
	if !d.state.Established {
		d.remove()
		return
	}
	c := d.subscriptionHeaders()
	c.Add("Event", event)
	c.Add("Expires", "0")
	d.hungUp = true
	d.request("SUBSCRIBE", c, func(*message.Message) {})
	d.timer.alarm.Set(time.Now().Add(lastNotify), d.agent.owner, d.remove)
}

// subscriptionHeaders returns those of a SUBSCRIBE or a NOTIFY in the dialog. Some clients refuse one that asserts no PSI.
func (d *Dialog) subscriptionHeaders() (c message.Content) {
	asserted := d.publicID
	if d.role.isClient() {
		asserted = ""
	}
	c.Add("Contact", "<"+d.contact+">")
	c.Add("P-Asserted-Identity", d.agent.asserts(asserted))
	return c
}
