package sip

import (
	"time"

	"example.org/mcptt/internal/timers"
)

// PackedDialog is all of a dialog at rest, as plain values. Requests find its user meanwhile, and
// [Owner.Dialog] must then unpack it.
type PackedDialog struct {
	saved     SavedDialog
	failing   bool
	refreshAt time.Time
}

// AtRest reports whether nothing but its timer refers to the dialog, so that a copy can take its place.
func (d *Dialog) AtRest() bool {
	inviting := d.out != nil || d.deferred != nil || d.unacked != nil || d.provisionals != nil && d.provisionals.unacked
	return d.uses == 0 && !inviting && d.agent.held[d.id] == nil && d.state.Established && !d.hungUp && d.spk == nil
}

// Pack ends the use of a dialog at rest. The copy must be unpacked when it is due, unless that is the zero time.
func (d *Dialog) Pack() (_ PackedDialog, due time.Time) {
	t := &d.timer
	t.alarm.Stop()
	d.removed = true
	return PackedDialog{d.saved(), t.failing, t.refreshAt}, timers.Earliest(t.refreshAt, t.expiry)
}

// Unpack returns the dialog, with its timer running.
func (a *Agent) Unpack(userID string, p *PackedDialog) *Dialog {
	d := a.fromSaved(userID, &p.saved)
	d.timer.failing = p.failing
	if !p.refreshAt.IsZero() {
		d.refreshAt(p.refreshAt)
	} else {
		d.expireAt(d.timer.expiry)
	}
	return d
}
