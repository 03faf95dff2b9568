// Package mailbox runs functions in order on one goroutine, so that the state
// they touch needs no lock.
package mailbox

import (
	"context"
	"errors"
	"sync"
)

// ErrClosed is returned by Call when the mailbox no longer runs anything.
var ErrClosed = errors.New("stopped")

// Mailbox is a queue and the goroutine that empties it.
type Mailbox struct {
	limit int
	wake  chan struct{}
	done  chan struct{}

	mu     sync.Mutex
	queue  []func()
	closed bool
}

// New starts a mailbox in which Offer lets at most limit functions wait. Each
// function is run by passing it to guard, which may recover from its panic.
func New(limit int, guard func(func())) *Mailbox {
	m := &Mailbox{limit: limit, wake: make(chan struct{}, 1), done: make(chan struct{})}
	go m.run(guard)
	return m
}

// Offer queues f unless the mailbox is full or closed. It is for input from
// the network, whose amount others decide.
func (m *Mailbox) Offer(f func()) bool { return m.add(f, true) }

// Post queues f even when the mailbox is full. It is for the results of the
// owner's own work, such as an expiry, which must not be lost and are no more
// numerous than that work. The owner itself may call it.
func (m *Mailbox) Post(f func()) { m.add(f, false) }

// Call runs f and waits for it. After an error f may still run later.
func (m *Mailbox) Call(ctx context.Context, f func()) error {
	ran := make(chan struct{})
	if !m.add(func() { defer close(ran); f() }, false) {
		return ErrClosed
	}
	select {
	case <-ran:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Close runs what is queued, accepts nothing more, and ends the goroutine.
func (m *Mailbox) Close() {
	m.mu.Lock()
	m.closed = true
	m.mu.Unlock()
	m.signal()
	<-m.done
}

func (m *Mailbox) add(f func(), bounded bool) bool {
	m.mu.Lock()
	ok := !m.closed && (!bounded || len(m.queue) < m.limit)
	if ok {
		m.queue = append(m.queue, f)
	}
	m.mu.Unlock()
	m.signal()
	return ok
}

func (m *Mailbox) signal() {
	select {
	case m.wake <- struct{}{}:
	default:
	}
}

func (m *Mailbox) run(guard func(func())) {
	defer close(m.done)
	var batch []func()
	for closed := false; !closed; {
		<-m.wake
		m.mu.Lock()
		batch, m.queue, closed = m.queue, batch[:0], m.closed
		m.mu.Unlock()
		for _, f := range batch {
			guard(f)
		}
		clear(batch)
	}
}
