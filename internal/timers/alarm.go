package timers

import "time"

// Poster runs functions, one at a time, on the goroutine that owns some state.
type Poster interface{ Post(func()) }

// Alarm calls a function on its owner's goroutine at a deadline. Only the owner
// may use it. The zero value is stopped, and holds no runtime timer.
type Alarm struct {
	timer    *time.Timer
	deadline time.Time
}

// Set makes the alarm call ring at deadline; the zero time stops it. An expiry
// that was already on its way to the owner is not delivered. Setting the same
// deadline again changes nothing.
func (a *Alarm) Set(deadline time.Time, owner Poster, ring func()) {
	if deadline.Equal(a.deadline) {
		return
	}
	a.Stop()
	if deadline.IsZero() {
		return
	}
	var timer *time.Timer
	timer = time.AfterFunc(time.Until(deadline), func() {
		owner.Post(func() {
			if a.timer == timer {
				*a = Alarm{}
				ring()
			}
		})
	})
	*a = Alarm{timer: timer, deadline: deadline}
}

// Stop stops the alarm.
func (a *Alarm) Stop() {
	if a.timer != nil {
		a.timer.Stop()
	}
	*a = Alarm{}
}
