package stack

import (
	"slices"

	"example.org/mcptt/internal/sip/stack/turns"
	"example.org/mcptt/internal/uri"
)

// Dialog is the state of RFC 3261 12, as a plain value that can be stored.
type Dialog struct {
	CallID              string
	Local, Remote       string // the URIs of From and To in our requests
	LocalTag, RemoteTag string
	// Each direction has its own CSeq.
	LocalCSeq, RemoteCSeq uint32
	Target                string   // the peer's Contact
	Routes                []string // URIs, nearest first
	Established           bool
}

// NewDialog prepares a request outside any dialog.
func NewDialog(from, to string) Dialog {
	return Dialog{CallID: NewToken(), Local: from, LocalTag: NewToken(), Remote: to, Target: to}
}

// Dialog returns the dialog that a 2xx to this INVITE creates (RFC 3261 12.1.1).
func (in *Incoming) Dialog() (Dialog, *Refusal) {
	contact, ok := in.Contact()
	if !ok {
		return Dialog{}, Refuse(400, "Contact is missing or holds no SIP URI")
	}
	routes, refusal := in.recordRoute()
	if refusal != nil {
		return Dialog{}, refusal
	}
	return Dialog{
		CallID: in.CallID, Local: in.To.URI, LocalTag: in.localTag(), Remote: in.From.URI, RemoteTag: in.From.Tag(),
		RemoteCSeq: in.CSeq, Target: contact.URI, Routes: routes, Established: true,
	}, nil
}

func (m *Message) recordRoute() ([]string, *Refusal) {
	routes := m.List("Record-Route")
	if len(routes) > MaxRoutes {
		return nil, Refuse(400, "Record-Route has more than %d entries", MaxRoutes)
	}
	for i, route := range routes {
		a, err := ParseAddress(route)
		if err != nil || !routable(a.URI) {
			return nil, Refuse(400, "Record-Route entry %d holds no SIP URI", i+1)
		}
		routes[i] = a.URI
	}
	return routes, nil
}

// Confirm takes in a 2xx to our INVITE (RFC 3261 12.1.2 and 12.2.1.2).
func (d *Dialog) Confirm(res *Message) {
	if !d.Established {
		d.Established, d.RemoteTag = true, res.To.Tag()
		d.Routes, _ = res.recordRoute() // a response cannot be refused: try the Contact directly
		slices.Reverse(d.Routes)
	}
	d.Refresh(res)
}

// Refresh takes the target from a re-INVITE or an UPDATE that succeeded.
func (d *Dialog) Refresh(m *Message) {
	if contact, ok := m.Contact(); ok {
		d.Target = contact.URI
	}
}

// Matches reports whether a request belongs to the dialog.
func (d *Dialog) Matches(req *Message) bool {
	return d.Established && req.CallID == d.CallID && req.To.Tag() == d.LocalTag && req.From.Tag() == d.RemoteTag
}

// Admit takes in the CSeq of a request in the dialog (RFC 3261 12.2.2).
func (d *Dialog) Admit(req *Message) *Refusal {
	if req.CSeq < d.RemoteCSeq {
		return Refuse(500, "CSeq is lower than that of an earlier request")
	}
	d.RemoteCSeq = req.CSeq
	return nil
}

// route returns the Request-URI and the Route headers (RFC 3261 12.2.1.1).
func (d *Dialog) route() (target string, routes []string) {
	if len(d.Routes) == 0 || looseRouter(d.Routes[0]) {
		return d.Target, d.Routes
	}
	return d.Routes[0], append(slices.Clone(d.Routes[1:]), d.Target)
}

func (d *Dialog) firstHop() string {
	if len(d.Routes) > 0 {
		return d.Routes[0]
	}
	return d.Target
}

// secure reports whether the dialog's requests need TLS.
func (d *Dialog) secure() bool { return isSIPS(d.Target) || isSIPS(d.firstHop()) }

func (d *Dialog) turn() turns.Dialog { return turns.Dialog{CallID: d.CallID, LocalTag: d.LocalTag} }

func looseRouter(route string) bool {
	u, _ := uri.Parse(route)
	_, loose := u.Param("lr")
	return loose
}
