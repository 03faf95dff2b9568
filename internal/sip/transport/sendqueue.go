package transport

import (
	"errors"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// A full socket is tried again this often. The system's own signal comes only
	// when half of the buffer is free, which hosts that are down can prevent.
	retryEvery = time.Millisecond
	// maxSendDelay is T1. By then SIP has made another copy, if it needs one.
	maxSendDelay = 500 * time.Millisecond
)

var errSocketFull = errors.New("the UDP socket's send buffer is full")

// sendQueue sends each goroutine's datagrams in order, and never makes one wait, not even for
// another. What the socket does not take at once is left to a goroutine.
type sendQueue struct {
	write func(data []byte, from netip.Addr, to netip.AddrPort) error // gives errSocketFull rather than wait
	lost  func(to netip.AddrPort, err error, failed func(error))
	spawn func(func())

	full    atomic.Bool // a goroutine flushes it; written under mu
	mu      sync.Mutex
	waiting []unsent
	size    int
}

type unsent struct {
	data    []byte
	from    netip.Addr
	to      netip.AddrPort
	expires time.Time
	failed  func(error)
}

// send loses the datagram to errSocketFull if the queue has no room, or if the
// socket has none for maxSendDelay.
func (q *sendQueue) send(data []byte, from netip.Addr, to netip.AddrPort, failed func(error)) {
	err := errSocketFull
	if !q.full.Load() {
		err = q.write(data, from, to)
	}
	if errors.Is(err, errSocketFull) && q.push(unsent{data, from, to, time.Now().Add(maxSendDelay), failed}) {
		return
	}
	if err != nil {
		q.lost(to, err, failed)
	}
}

func (q *sendQueue) push(d unsent) (taken bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.size+len(d.data) > maxQueued {
		return false
	}
	q.waiting, q.size = append(q.waiting, d), q.size+len(d.data)
	if !q.full.Swap(true) {
		q.spawn(q.flush)
	}
	return true
}

func (q *sendQueue) flush() {
	for more := true; more; {
		q.mu.Lock()
		d := q.waiting[0]
		q.mu.Unlock()
		err := q.write(d.data, d.from, d.to)
		if errors.Is(err, errSocketFull) && time.Now().Before(d.expires) {
			time.Sleep(retryEvery)
			continue
		}
		if err != nil {
			q.lost(d.to, err, d.failed)
		}
		more = q.pop()
	}
}

// pop removes the oldest datagram, and reports whether more wait.
func (q *sendQueue) pop() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.size -= len(q.waiting[0].data)
	q.waiting[0], q.waiting = unsent{}, q.waiting[1:]
	if len(q.waiting) == 0 {
		q.waiting = nil
		q.full.Store(false)
	}
	return q.waiting != nil
}
