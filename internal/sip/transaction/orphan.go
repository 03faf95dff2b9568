package transaction

import (
	"time"

	"example.org/mcptt/internal/sip/dialog"
	"example.org/mcptt/internal/sip/message"
	"example.org/mcptt/internal/sip/transport"
)

// This file ends the INVITE transactions of a process that has died. After a provisional
// response, neither side of one has a timer: it would ring, or wait, for ever.

// retransmissionWait lets a peer that still repeats its INVITE be served, and not refused.
const retransmissionWait = 3 * t1

// SentInvite is what another process needs to cancel an INVITE of ours.
type SentInvite struct {
	Dialog dialog.Dialog
	Branch string
	To     transport.Destination
}

// UnansweredInvite is what another process needs to refuse a peer's.
type UnansweredInvite struct {
	Refusal []byte
	To      transport.Destination
}

// BeforeInvite must be called before [Layer.Serve]. f is then called on the owner just before each INVITE of ours leaves.
func (l *Layer) BeforeInvite(f func(Owner, SentInvite)) { l.beforeInvite = f }

// BeforeAck is the same for the ACK that completes a new dialog, of which the owner is told only afterwards.
func (l *Layer) BeforeAck(f func(Owner, dialog.Dialog)) { l.beforeAck = f }

// CancelOrphan cancels an INVITE whether or not it has had a response, which nobody knows any
// more. A 2xx gets its ACK, and a BYE if it makes a dialog. done is called when the CANCEL is answered or has failed.
func (l *Layer) CancelOrphan(owner Owner, invite SentInvite, done func()) {
	l.reach(owner, invite.To, done, func(p transport.Path) {
		tx := &clientTx{
			layer: l, owner: owner, dialog: invite.Dialog, key: clientKey{invite.Branch, "INVITE"}, path: p,
			proceeding: true, cancelled: true, finished: true,
		}
		l.clients.finish(tx)
		tx.sendCancel(func(res *message.Message) {
			if res.Status >= 200 {
				done()
			}
		})
	})
}

// Unanswered is for an INVITE that has no final response.
func (in *Incoming) Unanswered() UnansweredInvite {
	var c message.Content
	c.Add("Warning", in.Warning("the server has restarted"))
	return UnansweredInvite{Refusal: in.writeResponse(500, c), To: in.path.Destination()}
}

// RefuseOrphan sends the refusal, unless the INVITE comes again first. A peer that has had another final response ignores it.
func (l *Layer) RefuseOrphan(owner Owner, invite UnansweredInvite, done func()) {
	m, err := message.Parse(invite.Refusal)
	if err != nil {
		done()
		return
	}
	in := &Incoming{Message: m, Tag: m.To.Tag(), layer: l, owner: owner}
	in.timer.Set(time.Now().Add(retransmissionWait), owner, func() {
		defer done()
		l.reach(owner, invite.To, func() {}, func(p transport.Path) {
			in.path = p
			if added, _ := l.servers.add(serverKey(m, "INVITE"), in); added {
				in.send(m.Status, invite.Refusal)
			}
		})
	})
}

func (l *Layer) reach(owner Owner, to transport.Destination, failed func(), use func(transport.Path)) {
	l.transport.FindPaths(owner, to, func(paths []transport.Path, err error) {
		if err != nil {
			l.dropUnsent(err)
			failed()
			return
		}
		use(paths[0])
	})
}
