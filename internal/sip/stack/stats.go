package stack

import (
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/rs/zerolog"
)

type dropReason uint8

const (
	dropUntrusted dropReason = iota
	dropMalformed
	dropStray
	dropOverload
	dropSendFailed
	dropPanic

	dropReasons = iota
)

var dropNames = [dropReasons]string{
	dropUntrusted:  "untrusted",
	dropMalformed:  "malformed",
	dropStray:      "stray",
	dropOverload:   "overload",
	dropSendFailed: "send_failed",
	dropPanic:      "panic",
}

// countedStatuses are the keys of [Stats.Refused]. Any other status counts as
// the x00 of its class, so that peers cannot add series to a metric.
var countedStatuses = [...]int{
	300, 400, 403, 404, 405, 408, 412, 415, 416, 420, 422, 423, 469, 480, 481, 482, 486, 487, 488, 489, 491,
	500, 501, 503, 505, 513, 600, 603,
}

type counters struct {
	received, sent atomic.Uint64
	passedOn       atomic.Uint64
	dropped        [dropReasons]atomic.Uint64
	refused        [len(countedStatuses)]atomic.Uint64
}

func (s *Stack) countRefusal(status int, cause string) {
	i := slices.Index(countedStatuses[:], status)
	if i < 0 {
		i = slices.Index(countedStatuses[:], status/100*100)
	}
	if i < 0 { // no failure
		return
	}
	s.counters.refused[i].Add(1)
	if s.cfg.OnRefusal != nil {
		s.cfg.OnRefusal(status, cause)
	}
}

// drop counts a message that is lost, and logs it at a limited rate.
func (s *Stack) drop(reason dropReason, peer netip.AddrPort, cause string) {
	s.counters.dropped[reason].Add(1)
	level := zerolog.WarnLevel
	if reason == dropStray { // late copies are ordinary on UDP
		level = zerolog.DebugLevel
	}
	line := s.log.WithLevel(level)
	if peer.IsValid() { // else the cause says where the message was to go
		line = line.Stringer("peer", peer)
	}
	line.Str("reason", dropNames[reason]).Str("cause", cause).Msg("SIP message dropped")
}

// Stats is a reading of the stack.
type Stats struct {
	Received, Sent uint64
	PassedOn       uint64            // requests, to another instance
	Dropped        map[string]uint64 // by reason, zeros too
	Refused        map[int]uint64    // by status, zeros too
	Transactions   int               // remembered now, finished ones included
	Connections    int
}

// Stats returns the counts so far.
func (s *Stack) Stats() Stats {
	stats := Stats{
		Received: s.counters.received.Load(), Sent: s.counters.sent.Load(), PassedOn: s.counters.passedOn.Load(),
		Dropped: map[string]uint64{}, Refused: map[int]uint64{},
	}
	for i, status := range countedStatuses {
		stats.Refused[status] = s.counters.refused[i].Load()
	}
	for reason, name := range dropNames {
		stats.Dropped[name] = s.counters.dropped[reason].Load()
	}
	stats.Transactions = s.Transactions()
	s.mu.Lock()
	defer s.mu.Unlock()
	stats.Connections = len(s.conns)
	return stats
}

// Transactions returns how many are remembered, finished ones included.
func (s *Stack) Transactions() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.incoming) + len(s.outgoing) + s.answered.Len() + s.invited.Len()
}
