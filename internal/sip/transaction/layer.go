// Package transaction matches SIP responses to requests and repeats what is lost
// (RFC 3261 17, RFC 6026). It also does what every user agent must: CANCEL, the
// ACK of a 2xx, and failover (RFC 3263).
//
// Every transaction has an [Owner], which runs all its callbacks and timers, in wire
// order. Only there may its methods be called. None of them waits for the network.
package transaction

import (
	"net/netip"
	"slices"
	"sync/atomic"

	"example.org/mcptt/internal/mailbox"
	"example.org/mcptt/internal/sip/dialog"
	"example.org/mcptt/internal/sip/transaction/recent"
	"example.org/mcptt/internal/sip/transport"
	"example.org/mcptt/internal/sip/transport/certs"
	"example.org/mcptt/internal/timers"
)

// Limits, each well above real use.
const (
	MaxOpen     = 200_000 // requests of peers
	maxFinished = 500_000 // transactions of each side that are remembered; the oldest give way

	// So that those two bound memory, a message counts once more for each time that it has so many octets.
	openUnit     = 8 << 10 // of a request
	finishedUnit = 1 << 10 // of a response that is kept
)

// Owner runs functions one at a time, in order. A mailbox is one.
type Owner interface {
	timers.Owner
	// Offer may refuse: it gets what peers send.
	Offer(func()) bool
	// Lend is Offer from a goroutine with time to spare, which may run the function itself.
	Lend(func()) bool
	// Post never refuses: it gets expiries and failures.
	Post(func())
	// Load may be called on any goroutine.
	Load() mailbox.Load
}

// Dispatcher finds who owns a new request, and what to run there to answer it. It
// runs on a goroutine that reads a socket, so it may only read the request.
// It never sees an ACK, a CANCEL or a retransmission.
type Dispatcher func(*Incoming) (Owner, func())

// Config is what [Listen] needs. Only Transport.Listen is required.
type Config struct {
	Transport transport.Config
	NextHop   string // the outbound proxy, for requests outside a dialog
	IOI       string // names our network in P-Charging-Vector; with none, that is never sent
	// OnRefusal is told of each response that [Stats] counts as refused, with its
	// own status. It runs on any goroutine, and must not block.
	OnRefusal func(status int, cause string)
}

// Layer is the transactions of one transport layer.
type Layer struct {
	// These may be nil.
	beforeInvite func(Owner, SentInvite)
	beforeAck    func(Owner, dialog.Dialog)

	cfg       Config
	transport *transport.Layer
	dispatch  Dispatcher
	admission admission
	servers   serverTable
	clients   clientTable
	order     sendOrder

	passedOn atomic.Uint64
	refused  [len(countedStatuses)]atomic.Uint64
}

// Listen binds the listeners. Nothing is read until [Layer.Serve].
func Listen(cfg Config) (*Layer, error) {
	l := &Layer{
		cfg: cfg,
		servers: serverTable{
			open: map[digest]*Incoming{}, inviting: map[digest]*Incoming{}, unacked: map[ackKey]*Incoming{},
			answered: recent.New[digest, answer](lifetime, maxFinished),
			accepted: recent.New[digest, struct{}](lifetime, maxFinished),
		},
		clients: clientTable{open: map[clientKey]*clientTx{}, invites: recent.New[clientKey, *clientTx](lifetime, maxFinished)},
		order:   sendOrder{waiting: map[dialogID][]func(){}},
	}
	var err error
	l.transport, err = transport.Listen(cfg.Transport, transport.Receiver{
		Datagram: l.receiveDatagram, Frame: l.receiveFrame, Reset: l.clients.resendAfterReset,
	})
	if err != nil {
		return nil, err
	}
	return l, nil
}

// Serve starts to read the listeners, and returns.
func (l *Layer) Serve(dispatch Dispatcher) {
	l.dispatch = dispatch
	l.transport.Serve()
}

// Close closes every socket, and abandons the open transactions. Close the layer before its owners.
func (l *Layer) Close() {
	l.transport.Close()
	l.servers.answered.Clear()
	l.servers.accepted.Clear()
	l.clients.invites.Clear()
}

// Listeners is [transport.Layer.Listeners].
func (l *Layer) Listeners() []transport.Listener { return l.transport.Listeners() }

// Serves is [transport.Layer.Serves].
func (l *Layer) Serves(contact string) bool { return l.transport.Serves(contact) }

// LookUp is [transport.Layer.LookUp].
func (l *Layer) LookUp(host string, found func([]netip.Addr, error)) { l.transport.LookUp(host, found) }

// Reload is [transport.Layer.Reload].
func (l *Layer) Reload(trusted []netip.Prefix, files certs.Files) error {
	return l.transport.Reload(trusted, files)
}

// countedStatuses are the keys of [Stats.Refused]. Any other status counts as
// the x00 of its class, so that peers cannot add series to a metric.
var countedStatuses = [...]int{
	300, 400, 403, 404, 405, 408, 412, 415, 416, 420, 422, 423, 469, 480, 481, 482, 486, 487, 488, 489, 491,
	500, 501, 503, 505, 513, 600, 603,
}

func (l *Layer) countRefusal(status int, cause string) {
	i := slices.Index(countedStatuses[:], status)
	if i < 0 {
		i = slices.Index(countedStatuses[:], status/100*100)
	}
	if i < 0 { // no failure
		return
	}
	l.refused[i].Add(1)
	if l.cfg.OnRefusal != nil {
		l.cfg.OnRefusal(status, cause)
	}
}

// Stats is a reading of the layer and of its transport.
type Stats struct {
	transport.Stats
	PassedOn     uint64         // requests, to another instance
	Refused      map[int]uint64 // by status, zeros too
	Transactions int
}

// Stats returns the counts so far.
func (l *Layer) Stats() Stats {
	stats := Stats{Stats: l.transport.Stats(), PassedOn: l.passedOn.Load(), Refused: map[int]uint64{}, Transactions: l.Transactions()}
	for i, status := range countedStatuses {
		stats.Refused[status] = l.refused[i].Load()
	}
	return stats
}

// Transactions returns how many are remembered, finished ones included.
func (l *Layer) Transactions() int { return l.servers.len() + l.clients.len() }
