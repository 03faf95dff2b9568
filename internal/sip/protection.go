package sip

import (
	"cmp"
	"time"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/mcptt"
	"example.org/mcptt/internal/mcptt/mime"
	"example.org/mcptt/internal/mcptt/sdp"
	"example.org/mcptt/internal/mcptt/uri"
	"example.org/mcptt/internal/security/mikey"
	"example.org/mcptt/internal/sip/message"
	"example.org/mcptt/internal/sip/protect"
	"example.org/mcptt/internal/sip/transaction"
	"example.org/mcptt/internal/user"
)

// This file opens the XML of each message that comes in, and protects that of each that goes out (TS 24.379 6.6).

// Opening is what has become of a protected body.
type Opening struct {
	User, CallID string
	Parts        mime.Parts // in clear, with any token in them
	Fault        string     // why it could not be opened
}

// Protection returns the keys of the other end. The dialog may be nil.
func (d *Dialog) Protection() *protect.Peer {
	if d == nil {
		return nil
	}
	switch keys := d.agent.cfg.Keys; {
	case d.role.isClient():
		p := keys.Client(d.user(), d.peer)
		if d.state.Keyed = d.state.Keyed || p.Protects(); d.state.Keyed {
			return p.NeverInClear()
		}
		return p
	case d.role == Notifier:
		return keys.Controlling(nil, d.peer, d.state.Remote)
	case d.peer == "": // the call is older than any SPK
		return nil
	default:
		p := keys.Controlling(d.spk, d.peer)
		d.spk = p.SPK()
		return p
	}
}

// peerAt returns who gets a request outside a dialog.
func (a *Agent) peerAt(userID string, to call.Address, c mcptt.Content) *protect.Peer {
	if to.From == "" {
		var name string
		if like := a.owner.Dialog(to.Like); like != nil {
			name = like.peer
		}
		return a.cfg.Keys.Client(user.User{ID: userID, PublicID: to.URI}, name)
	}
	if !a.cfg.Keys.HasSPKs() {
		return nil
	}
	ofGroup, _ := a.trust.Load().controlling.For(uri.IdentityOrText(c.Params().RequestURI)) // for a session identity on another host
	return a.cfg.Keys.Controlling(nil, to.URI, ofGroup)
}

func nameOf(p *protect.Peer) string {
	if p == nil {
		return ""
	}
	return p.Name
}

// sentBy returns the device behind a client's request outside a dialog.
func (l *Layer) sentBy(u user.User, m *message.Message) *protect.Peer {
	if !l.cfg.Keys.HasKMS() {
		return nil
	}
	return l.cfg.Keys.Sender(u, instanceOf(m))
}

// open returns a peer's parts in clear. With a refusal, it returns only their SDP.
func (l *Layer) open(from *protect.Peer, userID, callID string, parts mime.Parts) (mime.Parts, *mcptt.Refusal) {
	opened, wasProtected, err := from.Open(parts)
	if err != nil {
		return protect.OnlySDP(parts), l.reportFault(userID, callID, protect.Refuse(err))
	}
	if wasProtected {
		l.cfg.OnOpening(Opening{User: userID, CallID: callID, Parts: opened})
	}
	return opened, nil
}

func (l *Layer) reportFault(userID, callID string, r *mcptt.Refusal) *mcptt.Refusal {
	if r.Status == 403 && l.cfg.OnOpening != nil {
		l.cfg.OnOpening(Opening{User: userID, CallID: callID, Fault: r.Warning.Text})
	}
	return r
}

// readFrom reads the body of a peer's message.
func (l *Layer) readFrom(from *protect.Peer, userID string, m *message.Message) (body, *mcptt.Refusal) {
	parts, refusal := splitBody(m)
	if refusal != nil {
		return body{}, refusal
	}
	parts, refusal = l.open(from, userID, m.CallID, parts)
	b, unreadable := readParts(m, parts)
	return b, cmp.Or(refusal, unreadable)
}

// readBody reads that of a message in the dialog, or about it.
func (d *Dialog) readBody(m *message.Message) (body, *mcptt.Refusal) {
	if len(m.Body) == 0 {
		return d.agent.readFrom(nil, d.userID, m)
	}
	from := d.Protection()
	b, refusal := d.agent.readFrom(from, d.userID, m)
	if d.role == ControllingLeg {
		d.spk = from.SPK()
	}
	return b, refusal
}

// openTargets is [mcptt.ReferTargets]. The signatures of the REFER's body do not cover a body in Refer-To.
func (d *Dialog) openTargets(in *transaction.Incoming, referTo string, b body) ([]mcptt.Target, *mcptt.Refusal) {
	a, from := d.agent, d.Protection()
	plain, err := from.OpenURI(referTo)
	if err != nil {
		return nil, a.reportFault(d.userID, in.CallID, protect.Refuse(err))
	}
	if plain != referTo || mcptt.IsContentID(referTo) { // it is open by now
		from = nil
	}
	targets, err := mcptt.ReferTargets(plain, b.Parts)
	if err != nil {
		return nil, mcptt.RefuseBody(err)
	}
	var refusal *mcptt.Refusal
	targets[0].Parts, refusal = a.open(from, d.userID, in.CallID, targets[0].Parts)
	return targets, refusal
}

// readAs runs the reader of a request outside a dialog. The dialog and the response that it leads to are its sender's.
func (a *Agent) readAs(sender *protect.Peer, read func() *mcptt.Refusal) *mcptt.Refusal {
	a.sender = sender
	defer func() { a.sender = nil }()
	return read()
}

// writeTo is [write] for a peer that may be protected. After an error the message has no body.
func writeTo(to *protect.Peer, m *message.Content, description *sdp.Description, c mcptt.Content) error {
	if !c.HasBody() || !to.Protects() {
		write(m, description, c)
		return nil
	}
	parts, err := to.Protect(c.AllParts(description))
	write(m, nil, mcptt.Content{Headers: c.Headers, Parts: parts})
	return err
}

// writeResponse leaves out XML that cannot be protected.
func (l *Layer) writeResponse(r *request, m *message.Content, description *sdp.Description, c mcptt.Content) {
	if err := writeTo(r.sender, m, description, c); err != nil {
		l.log.Warn().Str("call_id", r.CallID).Err(err).Msg("a response goes without its XML, which cannot be protected")
		write(m, description, mcptt.Content{})
	}
}

// logOn is a registration with the body that came with it.
type logOn struct {
	user.Registration
	body
	upload *protect.Upload // nil if it has none
	// endsKey says that it is in clear, though its device has a CSK.
	endsKey bool
}

// openLogOn opens the body of a REGISTER or of a PUBLISH of settings, and hands it to next.
// An upload takes too long for an owner, so next may run later.
func (a *Agent) openLogOn(in *transaction.Incoming, own *message.Message, identities []string, r user.Registration, next func(logOn) *mcptt.Refusal) *mcptt.Refusal {
	parts, refusal := splitBody(own)
	if refusal != nil {
		return refusal
	}
	keys := a.cfg.Keys
	u, _ := a.cfg.Users.Asserted(identities)
	l := logOn{Registration: r}
	goOn := func(parts mime.Parts) (refusal *mcptt.Refusal) {
		l.body, refusal = readParts(own, parts)
		if refusal != nil {
			return refusal
		}
		return next(l)
	}
	if !protect.HasUpload(parts) {
		from := keys.Sender(u, r.Device.Instance)
		if r.IfMatch == "" && from.LogsOnInClear(parts) {
			l.InClear, l.endsKey, from = true, from.HasKey(parts, r.Device.Registered()), nil
		}
		parts, refusal = a.open(from, u.ID, in.CallID, parts)
		if refusal != nil {
			return refusal
		}
		return goOn(parts)
	}
	opened := func(upload *protect.Upload, err error) *mcptt.Refusal {
		if err != nil {
			return a.reportFault(u.ID, in.CallID, keys.RefuseUpload(err))
		}
		l.upload, l.Key = upload, upload.Key
		a.cfg.OnOpening(Opening{User: uri.IdentityOrText(upload.Key.User), CallID: in.CallID, Parts: upload.Parts})
		return goOn(upload.Parts)
	}
	if upload, err := keys.Refresh(u, parts); upload != nil || err != nil {
		return opened(upload, err)
	}
	open := func() {
		upload, err := keys.Open(parts, append([]string{u.ID}, identities...), time.Now())
		in.Resume(func() {
			if refusal := opened(upload, err); refusal != nil {
				a.refuseUnread(in, u.ID, refusal)
			}
		})
	}
	if !a.cfg.Opener(open) {
		return keys.RefuseUpload(mikey.ErrBusy)
	}
	return nil
}

// inClear returns a request with its XML opened, so that an indication in it can be seen.
func (l *Layer) inClear(in *transaction.Incoming) *message.Message {
	if !l.cfg.Keys.HasKMS() && !l.cfg.Keys.HasSPKs() || !protect.MayHideIndication(in.Body, in.Header("Refer-To")) {
		return in.Message
	}
	var from *protect.Peer
	p, found := l.dialogs.find(leg.ID(in.To.Tag()))
	if in.Method == "REFER" {
		session, ofSession := l.findSession(in)
		p, found = ofSession, session != ""
	}
	switch inviter := l.inviter(in.Asserted()); {
	case found && p.role.isClient():
		from = l.cfg.Keys.Client(p.user(), "")
	case found:
		from = l.cfg.Keys.Controlling(nil, p.peer)
	case inviter != "":
		from = l.cfg.Keys.Controlling(nil, inviter)
	default:
		u, _ := l.cfg.Users.Asserted(in.Asserted())
		from = l.cfg.Keys.Client(u, "")
	}
	parts, _ := splitBody(in.Message) // what cannot be opened ranks as it looks
	if referTo, err := message.ParseAddress(in.Header("Refer-To")); err == nil && !mcptt.IsContentID(referTo.URI) {
		plain, _ := from.OpenURI(referTo.URI)
		target, _ := mcptt.ParseTarget(plain)
		parts = append(parts, target.Parts...)
	}
	parts, _, err := from.Open(parts)
	if err != nil {
		return in.Message
	}
	m := *in.Message
	_, m.Body = mime.Join(parts)
	return &m
}
