package transaction

import (
	"net/netip"
	"slices"

	"example.org/mcptt/internal/sip/dialog"
	"example.org/mcptt/internal/sip/message"
	"example.org/mcptt/internal/sip/transport"
)

// maxForks bounds the dialogs that one INVITE can make us acknowledge.
const maxForks = 8

// ack is the ACK of a 2xx (RFC 3261 13.2.2.4). Only a repeat of the 2xx tells that
// it was lost, so each copy takes the next path.
type ack struct {
	tx     *clientTx
	tag    string // in the 2xx's To
	dialog dialog.Dialog
	branch string
	paths  []transport.Path // nil until they are found
	sent   int
	failed int // copies that the transport has lost

	err     error       // why it has no path
	onFound func(error) // waits for paths or err
	onLost  func(error)
}

// FollowAck is for the owner who has just been told of a 2xx to an INVITE. found is told, at once
// or after a lookup, whether its ACK has a path. lost is told later if it could be sent on none.
func (out *Outgoing) FollowAck(found, lost func(error)) {
	a := out.tx.acks[0]
	a.onFound, a.onLost = found, lost
	if a.paths != nil || a.err != nil {
		a.tellFound()
	}
}

func (a *ack) tellFound() {
	if found := a.onFound; found != nil {
		a.onFound = nil
		found(a.err)
	}
}

// retry tries every path, and a single one twice, since its connection may just have ended.
func (a *ack) retry(err error) {
	a.failed++
	switch lost := a.onLost; {
	case lost == nil:
	case a.failed < max(2, len(a.paths)):
		a.sendInTurn()
	default:
		a.onLost = nil
		lost(err)
	}
}

// acknowledge sends the ACK for a 2xx, or sends it again.
func (tx *clientTx) acknowledge(res *message.Message) {
	tag := res.To.Tag()
	if i := slices.IndexFunc(tx.acks, func(a *ack) bool { return a.tag == tag }); i >= 0 {
		tx.acks[i].sendInTurn()
		return
	}
	if len(tx.acks) >= maxForks {
		return
	}
	a := &ack{tx: tx, tag: tag, dialog: tx.dialog, branch: newBranch()}
	a.dialog.Confirm(res)
	tx.acks = append(tx.acks, a)
	if before := tx.layer.beforeAck; before != nil && !tx.finished && !tx.dialog.Established {
		before(tx.owner, a.dialog)
	}
	a.sendInTurn()
	if tx.finished && !tx.dialog.Established { // a second fork, or an answer that came too late
		tx.layer.Send(tx.owner, new(a.dialog), "BYE", message.Content{}, nil)
	}
}

func (a *ack) sendInTurn() {
	l := a.tx.layer
	err := l.order.take(idOf(&a.dialog), func() {
		if a.paths != nil {
			a.send(a.paths, nil)
			return
		}
		l.transport.FindPaths(a.tx.owner, destination(&a.dialog), a.send)
	})
	if err != nil {
		l.dropUnsent(err)
		a.err = err
		a.tellFound()
	}
}

func (a *ack) send(paths []transport.Path, err error) {
	l := a.tx.layer
	a.paths, a.err = paths, err
	defer a.tellFound()
	if err != nil {
		l.dropUnsent(err)
		l.order.release(idOf(&a.dialog))
		return
	}
	paths[a.sent%len(paths)].ChooseTransport(a.tx.owner, 0, func(p transport.Path) {
		a.sent++
		l.sendAck(&a.dialog, p, a.branch, func(err error) { a.tx.owner.Post(func() { a.retry(err) }) })
		l.order.release(idOf(&a.dialog))
	})
}

func (l *Layer) sendAck(d *dialog.Dialog, p transport.Path, branch string, failed func(error)) {
	request, err := d.Request("ACK", p.Via(), branch).Write(message.Content{})
	if err != nil {
		l.transport.Drop(transport.DropSendFailed, p.Remote, err.Error())
		return
	}
	p.Send(request, failed)
}

// dropUnsent counts a request for which no path was found.
func (l *Layer) dropUnsent(err error) {
	l.transport.Drop(transport.DropSendFailed, netip.AddrPort{}, err.Error())
}
