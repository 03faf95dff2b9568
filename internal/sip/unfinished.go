package sip

import (
	"iter"
	"slices"

	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/sip/dialog"
	"example.org/mcptt/internal/sip/transaction"
)

// This file keeps what a peer would wait for in vain if the process ended now, and finishes that in the next.

// Unfinished is one user's BYEs and INVITEs that have no final response yet.
type Unfinished struct {
	Ending     []SavedDialog // whose BYE has no response yet
	Sent       []transaction.SentInvite
	Unanswered []transaction.UnansweredInvite
}

// Empty reports whether nothing is.
func (u *Unfinished) Empty() bool { return len(u.Ending)+len(u.Sent)+len(u.Unanswered) == 0 }

// Unfinished is given the user's legs.
func (a *Agent) Unfinished(userID string, legs iter.Seq2[leg.ID, bool]) (u Unfinished) {
	for id := range legs {
		if d := a.owner.Dialog(id); d != nil && !d.hungUp {
			d.addInvites(&u)
		}
	}
	for _, d := range a.ending[userID] {
		d.addInvites(&u)
		if d.state.Established {
			u.Ending = append(u.Ending, SavedDialog{State: d.state, PublicID: d.publicID, Contact: d.contact, Role: d.role})
		}
	}
	u.Sent = append(u.Sent, a.cancelling[userID]...)
	u.Unanswered = append(u.Unanswered, a.orphans[userID]...)
	return u
}

func (d *Dialog) addInvites(u *Unfinished) {
	switch i := d.out; {
	case i == nil || i.sent.Branch == "":
	case i.answered != nil:
		u.Ending = append(u.Ending, SavedDialog{State: *i.answered, PublicID: d.publicID, Contact: d.contact, Role: d.role})
	case !d.state.Established || i.withdrawn:
		u.Sent = append(u.Sent, i.sent)
	}
	if r := d.agent.requests[d.invite]; r != nil && r.Method == "INVITE" {
		u.Unanswered = append(u.Unanswered, r.Unanswered())
	}
}

// Finish takes up what was saved so many runs of the server ago.
func (a *Agent) Finish(userID string, u Unfinished, runs uint64) {
	for _, invite := range u.Sent {
		a.cancelling[userID] = append(a.cancelling[userID], invite)
		a.transactions.CancelOrphan(a.owner, invite, func() { a.cancelled(userID, invite.Branch) })
	}
	for _, saved := range u.Ending {
		a.restoreDialog(userID, saved, runs).hangUp("")
	}
	if len(u.Unanswered) > 0 {
		a.orphans[userID] = u.Unanswered
	}
	for _, invite := range u.Unanswered {
		a.transactions.RefuseOrphan(a.owner, invite, func() {
			delete(a.orphans, userID)
			a.owner.Changed(userID)
		})
	}
}

func (a *Agent) cancelled(userID, branch string) {
	a.cancelling[userID] = slices.DeleteFunc(a.cancelling[userID], func(i transaction.SentInvite) bool { return i.Branch == branch })
	if len(a.cancelling[userID]) == 0 {
		delete(a.cancelling, userID)
	}
	a.owner.Changed(userID)
}

// beforeInvite has the first INVITE of a leg written down before it leaves, since it makes someone ring.
func beforeInvite(owner transaction.Owner, invite transaction.SentInvite) {
	d := dialogOf(owner, &invite.Dialog)
	if d == nil || d.out == nil {
		return
	}
	d.out.sent = invite
	if !d.state.Established {
		d.agent.owner.WriteAhead(d.userID)
	}
}

// beforeAck has a client's dialog written down. After the ACK, the client would not repeat its 200 to the next process.
func beforeAck(owner transaction.Owner, answered dialog.Dialog) {
	if d := dialogOf(owner, &answered); d != nil && d.out != nil && d.role == ClientLeg {
		d.out.answered = new(answered)
		d.agent.owner.WriteAhead(d.userID)
	}
}

// dialogOf returns nil for a request that is no user's.
func dialogOf(owner transaction.Owner, state *dialog.Dialog) *Dialog {
	if ofUsers, ok := owner.(Owner); ok {
		return ofUsers.Dialog(leg.ID(state.LocalTag))
	}
	return nil
}

// startEnding keeps the dialog in the user's record, though the user's state is done with it.
func (d *Dialog) startEnding() {
	if a, id := d.agent, d.userID; !slices.Contains(a.ending[id], d) {
		a.ending[id] = append(a.ending[id], d)
		a.owner.Changed(id)
	}
}

func (d *Dialog) stopEnding() {
	a, id := d.agent, d.userID
	i := slices.Index(a.ending[id], d)
	if i < 0 {
		return
	}
	a.ending[id] = slices.Delete(a.ending[id], i, i+1)
	if len(a.ending[id]) == 0 {
		delete(a.ending, id)
	}
	a.owner.Changed(id)
}
