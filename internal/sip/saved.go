package sip

import (
	"math"
	"math/rand/v2"
	"time"

	"example.org/mcptt/internal/sip/dialog"
	"example.org/mcptt/internal/timers"
	"example.org/mcptt/internal/user"
)

const (
	// cseqBlock is the CSeq numbers that each run of the server has in a dialog
	// beyond the stored one. The next run starts above them, so it never goes backwards.
	cseqBlock = 1 << 14
	// Session timers that fell due while the server was down become refreshes, spread
	// over catchUp. Only those that have failed for as long again end their dialog.
	catchUp = time.Minute
)

// SavedDialog is what of a dialog outlives the process.
type SavedDialog struct {
	State             dialog.Dialog
	PublicID, Contact string
	Role              Role
	OwnsCallID        bool
	Timer             SavedTimer
}

// SavedTimer is that of its session timer.
type SavedTimer struct {
	Interval, Least time.Duration
	Ours, CanUpdate bool
	Expiry          time.Time
}

// Save returns nil for no dialog, and for one that has not begun or is ending.
func (d *Dialog) Save() *SavedDialog {
	if d == nil || d.hungUp || !d.state.Established {
		return nil
	}
	return new(d.saved())
}

func (d *Dialog) saved() SavedDialog {
	t := &d.timer
	return SavedDialog{
		State: d.state, PublicID: d.publicID, Contact: d.contact, Role: d.role, OwnsCallID: d.ownsCallID,
		Timer: SavedTimer{Interval: t.interval, Least: t.least, Ours: t.ours, CanUpdate: t.canUpdate, Expiry: t.expiry},
	}
}

// fromSaved is its inverse. It sets no alarm.
func (a *Agent) fromSaved(userID string, s *SavedDialog) *Dialog {
	d := a.newDialog(user.User{ID: userID, PublicID: s.PublicID}, s.State, s.Role, s.Contact)
	d.ownsCallID = s.OwnsCallID
	d.timer = sessionTimer{interval: s.Timer.Interval, least: s.Timer.Least, ours: s.Timer.Ours, canUpdate: s.Timer.CanUpdate, expiry: s.Timer.Expiry}
	return d
}

func (a *Agent) restoreDialog(userID string, saved SavedDialog, runs uint64) *Dialog {
	// This stops short of the largest CSeq (RFC 3261 8.1.1.5), which takes 130,000 runs to reach.
	cseq := &saved.State.LocalCSeq
	*cseq = max(*cseq, uint32(min(uint64(*cseq)+runs*cseqBlock, math.MaxInt32-cseqBlock)))
	return a.fromSaved(userID, &saved).add()
}

// Restore takes up a dialog that was saved so many runs of the server ago.
func (a *Agent) Restore(userID string, saved SavedDialog, runs uint64) {
	d := a.restoreDialog(userID, saved, runs)
	t, now := &d.timer, time.Now()
	switch {
	case d.role.isSubscription():
	case t.interval == 0:
		// It was saved before its 200, which may never have left. The peer would then
		// open another with its next retransmission, so ask it now.
		t.interval, t.ours, t.expiry = a.cfg.SessionInterval, true, now.Add(catchUp)
		d.refreshAt(now)
	case d.due().After(now):
		t.expiry = timers.Earliest(t.expiry, now.Add(d.life()))
		d.armTimer()
	default:
		spread := min(catchUp, d.life()/2)
		t.expiry = now.Add(spread + catchUp)
		d.refreshAt(now.Add(rand.N(spread)))
	}
}
