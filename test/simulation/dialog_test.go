package simulation

// dialogID has the called party's life for its tag. It is 0 in the first INVITE.
type dialogID struct {
	callID string
	tag    int
}

// dialog is one end of a SIP dialog, from its first INVITE.
type dialog struct {
	*party
	peer        *party
	id          dialogID
	first       *transaction // nil if the dialog was restored
	established bool
	confirmed   bool // a BYE or a re-INVITE may leave (RFC 3261 14.1, 15)
	over        bool // for its owner, though a BYE may still be due
	deferred    func()

	onRequest func(*transaction) // a re-INVITE or a REFER
	onEnd     func()             // unless the owner has hung up
}

func (p *party) invite(to *party, callID string, c content, onResponse func(response)) *dialog {
	d := &dialog{party: p, peer: to, id: dialogID{callID: callID}}
	d.first = d.request("INVITE", c, func(r response) {
		if r.status/100 == 2 {
			d.id.tag, d.established = r.life, true
			p.dialogs[d.id] = d
			d.confirm()
		}
		if !d.over {
			d.over = r.status >= 300
			onResponse(r)
		}
	})
	return d
}

func (d *dialog) request(method string, c content, onResponse func(response)) *transaction {
	return d.party.request(d.peer, &transaction{method: method, dialog: d.id, content: c, onResponse: onResponse})
}

func (p *party) serve(t *transaction) {
	switch d := p.dialogs[t.dialog]; {
	case t.method == "CANCEL" && t.cancels.serverLife == p.life:
		if t.respond(response{status: 200}); !t.cancels.answered() {
			t.cancels.respond(response{status: 487})
			t.cancels.onCancel()
		}
	case t.method == "INVITE" && t.dialog.tag == 0:
		d = &dialog{party: p, peer: t.from, id: dialogID{t.dialog.callID, p.life}, first: t}
		p.dialogs[d.id], t.onCancel = d, d.end
		p.invited(d)
	case d == nil || d.over || t.method == "CANCEL":
		t.respond(response{status: 481})
	case t.method == "BYE":
		t.respond(response{status: 200})
		d.end()
	case t.method == "UPDATE":
		t.respond(response{status: 200})
	default:
		d.onRequest(t)
	}
}

// answer responds to the first INVITE.
func (d *dialog) answer(r response) {
	d.first.respond(r)
	switch r.status / 100 {
	case 1:
	case 2:
		d.established = true
		d.first.onAck = func(came bool) {
			if !came { // RFC 3261 13.3.1.4
				d.breakOff()
			}
			d.confirm()
		}
	default:
		d.forget()
	}
}

func (d *dialog) confirm() {
	if d.confirmed = true; d.deferred != nil && d.dialogs[d.id] == d {
		d.deferred()
	}
	d.deferred = nil
}

// onceConfirmed takes the place of whatever else waits for that.
func (d *dialog) onceConfirmed(do func()) {
	if d.deferred = do; d.confirmed {
		d.confirm()
	}
}

func (d *dialog) hangUp() {
	if d.over {
		return
	}
	if d.over = true; !d.established && d.first.from == d.party {
		d.first.cancel()
	}
	d.onceConfirmed(func() {
		d.forget()
		d.request("BYE", content{}, func(response) {})
	})
}

// breakOff hangs up, and tells the owner.
func (d *dialog) breakOff() {
	if !d.over {
		d.hangUp()
		d.onEnd()
	}
}

// refresh is what a session timer does (RFC 4028 10).
func (d *dialog) refresh() {
	d.request("UPDATE", content{}, func(r response) {
		if r.status != 200 {
			d.breakOff()
		}
	})
}

// end follows the peer out of the dialog.
func (d *dialog) end() {
	told := d.over
	if d.forget(); !told {
		d.onEnd()
	}
}

func (d *dialog) forget() {
	d.over = true
	delete(d.dialogs, d.id)
}

func (d *dialog) up() bool { return d != nil && d.established && !d.over }
