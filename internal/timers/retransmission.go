// Package timers holds the retransmission timers of TS 24.380 with their
// counters, and the alarm that wakes their owner.
package timers

import "time"

// Policy is a timer's value and the limit of its counter, such as T55 and C55.
type Policy struct {
	Interval time.Duration
	Limit    int
}

// Retransmission is a timer and its counter. It is a plain value with an
// absolute deadline and reads no clock. The zero value is stopped.
type Retransmission struct {
	Deadline time.Time
	Count    int // how often the message was sent
}

// Start records the first transmission.
func (r *Retransmission) Start(now time.Time, p Policy) {
	*r = Retransmission{Deadline: now.Add(p.Interval), Count: 1}
}

// Repeat records one more transmission.
func (r *Retransmission) Repeat(now time.Time, p Policy) {
	*r = Retransmission{Deadline: now.Add(p.Interval), Count: r.Count + 1}
}

// Stop stops the timer and clears the counter.
func (r *Retransmission) Stop() { *r = Retransmission{} }

// Running reports whether a message is waiting for its answer.
func (r *Retransmission) Running() bool { return r.Count > 0 }

// Expired reports whether the timer runs and its deadline has come.
func (r *Retransmission) Expired(now time.Time) bool { return r.Running() && Due(r.Deadline, now) }

// Exhausted reports whether the message was sent as often as p allows.
func (r *Retransmission) Exhausted(p Policy) bool { return r.Count >= p.Limit }

// Due reports whether a deadline is set and has come.
func Due(deadline, now time.Time) bool { return !deadline.IsZero() && !now.Before(deadline) }

// Earliest returns the first of two deadlines. The zero time means "none".
func Earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
