package transaction

import (
	"slices"
	"time"

	"example.org/mcptt/internal/sip/dialog"
	"example.org/mcptt/internal/sip/message"
	"example.org/mcptt/internal/sip/transport"
	"example.org/mcptt/internal/timers"
)

const (
	// A server that is silent for this long is left for the next, if there is
	// one. A live one answers an INVITE in 200 ms (RFC 3261 17.2.1), and any
	// other request in 3.5 s (RFC 4320 4.1).
	inviteFailover = 2 * time.Second
	otherFailover  = 4 * time.Second
	// failedPeriod is how long a server that failed is tried last.
	failedPeriod = time.Minute
)

// Outgoing is a request of ours. It is tried at one server after another
// (RFC 3263 4.3), each time as a new client transaction.
type Outgoing struct {
	layer      *Layer
	owner      Owner
	dialog     dialog.Dialog // as it was when the request was made
	method     string
	content    message.Content
	proxy      *proxy // if it is a peer's request that we pass on
	onResponse func(*message.Message)

	paths     []transport.Path // the present one, and those not yet tried
	tx        *clientTx        // nil before the first, and between two
	orderedBy dialogID
	hasTurn   bool // the dialog's later requests wait
	cancelled bool
	reason    string // for the CANCEL
	failover  timers.Alarm
}

// Send sends the next request of a dialog, or the one that would create it.
// The requests of one dialog need one owner, and leave in order.
//
// onResponse, if not nil, gets any provisional responses and then exactly one
// final response, but never before Send returns. The layer acknowledges every
// final response to an INVITE, which must therefore carry its offer, and it
// releases any dialog but the one that onResponse is told of.
func (l *Layer) Send(owner Owner, d *dialog.Dialog, method string, c message.Content, onResponse func(*message.Message)) *Outgoing {
	d.LocalCSeq++
	c.Headers = slices.Clip(c.Headers)
	c.Add("P-Charging-Vector", message.RequestVector(d.ChargingID, l.cfg.IOI))
	out := &Outgoing{layer: l, owner: owner, dialog: l.withNextHop(*d), orderedBy: idOf(d), method: method, content: c, onResponse: onResponse}
	if r := message.CheckHops(c.Number("Max-Forwards", 0), c.Number("Max-Breadth", 1)); r != nil {
		out.refuse(r)
	} else {
		out.inTurn(out.findPaths)
	}
	return out
}

// refuse answers a request in its peer's place.
func (out *Outgoing) refuse(r *message.Refusal) {
	res := &message.Message{Method: out.method, Status: r.Status, CallID: out.dialog.CallID}
	res.Add("Warning", message.Warning("-", r.Cause))
	out.owner.Post(func() { out.report(res) })
}

// LocalURI returns a URI with which the peer of a new dialog reaches user.
func (l *Layer) LocalURI(user string, d *dialog.Dialog) string {
	return l.transport.Contact(user, destination(new(l.withNextHop(*d))))
}

// withNextHop leads a request outside a dialog to the outbound proxy, which must route loosely.
// One that has a route set of its own follows that.
func (l *Layer) withNextHop(d dialog.Dialog) dialog.Dialog {
	if l.cfg.NextHop != "" && !d.Established && len(d.Routes) == 0 {
		d.Routes = []string{dialog.LooseRoute(l.cfg.NextHop)}
	}
	return d
}

func destination(d *dialog.Dialog) transport.Destination {
	return transport.Destination{URI: d.FirstHop(), Secure: d.Secure(), CallID: d.CallID, Source: d.Source}
}

// Cancel asks the peer to give up an INVITE. A final response still follows,
// and may be a 2xx that crossed the CANCEL.
func (out *Outgoing) Cancel() { out.CancelFor("") }

// CancelFor is [Outgoing.Cancel] with the value of a Reason header.
func (out *Outgoing) CancelFor(reason string) {
	out.cancelled, out.reason = true, reason
	if out.tx != nil {
		out.tx.cancel(reason)
	}
}

// Abandon ends a request outside a dialog with a 408, unless it has had a response. It is sent
// no more. If an INVITE is answered after all, it gets its CANCEL, or its ACK and BYE.
func (out *Outgoing) Abandon() {
	out.cancelled = true
	if out.tx != nil && !out.tx.proceeding {
		out.tx.timeOut()
	}
}

func (out *Outgoing) inTurn(step func()) {
	if out.hasTurn {
		step()
		return
	}
	if err := out.layer.order.take(out.orderedBy, func() { out.hasTurn = true; step() }); err != nil {
		out.failUnsent(err)
	}
}

func (out *Outgoing) releaseTurn() {
	if out.hasTurn {
		out.hasTurn = false
		out.layer.order.release(out.orderedBy)
	}
}

func (out *Outgoing) findPaths() {
	out.layer.transport.FindPaths(out.owner, destination(&out.dialog), func(paths []transport.Path, err error) {
		if err != nil {
			out.failUnsent(err)
			return
		}
		out.paths = paths
		out.tryFirstPath()
	})
}

// anyBranch has the length of every branch.
var anyBranch = newBranch()

func (out *Outgoing) tryFirstPath() {
	p, size := out.paths[0], 0
	if p.MayUseTCP() {
		request, _ := out.write(p, anyBranch) // the transaction reports an error
		size = len(request)
	}
	p.ChooseTransport(out.owner, size, out.start)
}

func (out *Outgoing) write(p transport.Path, branch string) ([]byte, error) {
	if out.proxy != nil {
		return out.proxy.write(p, branch), nil
	}
	return out.dialog.Request(out.method, p.Via(), branch).Write(out.content)
}

func (out *Outgoing) start(p transport.Path) {
	tx := &clientTx{
		layer: out.layer, owner: out.owner, dialog: out.dialog, key: clientKey{newBranch(), out.method}, path: p,
		onResponse: out.receive, cancelled: out.cancelled, reason: out.reason,
	}
	if out.proxy != nil {
		tx.upstream = new(out.proxy.in.path)
	}
	if before := out.layer.beforeInvite; before != nil && tx.isInvite() && out.proxy == nil {
		before(out.owner, SentInvite{Dialog: out.dialog, Branch: tx.key.branch, To: p.Destination()})
	}
	out.tx = tx
	tx.start(out.write(p, tx.key.branch))
	last := len(out.paths) == 1
	if last && out.proxy == nil {
		out.releaseTurn()
		return
	}
	// It keeps the turn, since it may yet have to start again.
	wait := otherFailover
	if last {
		wait = instanceTimeout
	} else if tx.isInvite() {
		wait = inviteFailover
	}
	out.failover.Set(time.Now().Add(wait), out.owner, tx.timeOut)
}

func (out *Outgoing) receive(res *message.Message) {
	out.failover.Stop()
	if retry := out.prepareRetry(res); retry != nil {
		out.tx = nil
		out.inTurn(retry)
		return
	}
	out.releaseTurn()
	out.report(res)
}

// prepareRetry notes a server that has failed, and returns what to try next, or nil.
func (out *Outgoing) prepareRetry(res *message.Message) func() {
	tx, p := out.tx, out.paths[0]
	unreachable := res.Failure != nil && !tx.proceeding
	switch {
	case !unreachable && res.Status != 503:
		return nil
	case unreachable && res.Status == 503 && tx.sent && tx.path.Transport() != p.Transport(): // TCP stood in for UDP
		tx.path.AvoidTCP()
		return func() { out.start(p) }
	case len(out.paths) == 1:
		return nil
	case unreachable:
		p.TryLast(failedPeriod)
	default: // RFC 3261 21.5.4: without Retry-After, a 503 is about this request only
		p.TryLast(min(res.RetryAfter(), failedPeriod))
	}
	if out.cancelled && !out.dialog.Established {
		return nil
	}
	out.layer.transport.Log().Warn().Stringer("peer", p.Remote).Str("call_id", out.dialog.CallID).Int("status", res.Status).
		AnErr("cause", res.Failure).Msg("SIP server failed, trying the next")
	out.paths = out.paths[1:]
	return out.tryFirstPath
}

func (out *Outgoing) failUnsent(err error) {
	out.layer.dropUnsent(err)
	out.releaseTurn()
	out.owner.Post(func() {
		out.report(&message.Message{Method: out.method, Status: 503, Failure: err, CallID: out.dialog.CallID})
	})
}

func (out *Outgoing) report(res *message.Message) {
	onResponse := out.onResponse
	if res.Status >= 200 {
		out.onResponse, out.content = nil, message.Content{}
	}
	if onResponse != nil {
		onResponse(res)
	}
}
