package call

import (
	"slices"
	"time"

	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/mcptt/sdp"
	"example.org/mcptt/internal/timers"
)

// ClientLeg is a leg toward one of the user's clients: a [*PreEstablished] session or a
// leg [*OnDemand]. Its methods are the procedures in which the two differ.
type ClientLeg interface {
	Common() *Client

	// checkSDP says what of a client's offer or answer cannot be used on this kind of leg.
	checkSDP(*sdp.Description) error
	// joined reports whether the call has its controlling leg, and a route to it.
	joined() bool

	// These take the final response to the INVITE that starts the call.
	fitFirstAnswer(answer sdp.Description) (sdp.Description, error)
	inviteAnswered(*step, Response)
	inviteFailed(*step, Response)

	// endCall ends the call from our side, and release the leg with any call.
	endCall(st *step, why ending)
	release(st *step, cause string)
	// dialogEnded follows the end of either dialog.
	dialogEnded(*step, DialogEnded)
	// badAnswer follows a 2xx whose SDP cannot be used. Its dialog must end (RFC 3261 13.2.2.4).
	badAnswer(st *step, on leg.ID, cause string)

	deadline() time.Time
	tick(*step)
}

// Client is what both kinds of [ClientLeg] have.
type Client struct {
	leg.Leg
	PublicID string
	Instance string // names the device, if that said so (RFC 5626 4.1)
	URI      string // our Contact
	CallID   string
	Since    time.Time
	Call     *Call // nil on an idle session
	// Disowned says that the public identity no longer stands for the user. The leg ends with its emergency.
	Disowned bool
	// Keyed says that its device has had a CSK while it lasted.
	Keyed bool

	liveness liveness
}

// Common returns c.
func (c *Client) Common() *Client { return c }

// Subject names the leg, and its call if it has one.
func (c *Client) Subject() Subject {
	if c.Call != nil {
		return Subject{Session: c.ID, CallID: c.Call.CallID}
	}
	return Subject{Session: c.ID, CallID: c.CallID}
}

func (c *Client) in(phase Phase) bool { return c.Call != nil && c.Call.Phase == phase }

// leg returns the client's leg or its call's controlling leg.
func (c *Client) leg(id leg.ID) *leg.Leg {
	if id == c.ID {
		return &c.Leg
	}
	return &c.Call.Controlling
}

// opposite returns the other leg of the call.
func (c *Client) opposite(l *leg.Leg) *leg.Leg {
	if l == &c.Leg {
		return &c.Call.Controlling
	}
	return &c.Leg
}

// joinedTo returns the other leg of a call that goes on, or nil.
func (c *Client) joinedTo(l *leg.Leg) *leg.Leg {
	if c.Call == nil || c.Call.over() {
		return nil
	}
	return c.opposite(l)
}

// callee returns the leg toward the called side.
func (c *Client) callee() *leg.Leg {
	if c.Call.Direction == Originating {
		return &c.Call.Controlling
	}
	return &c.Leg
}

func (c *Client) caller() *leg.Leg { return c.opposite(c.callee()) }

// peerName words the far end of a leg for a cause.
func (c *Client) peerName(id leg.ID) string {
	if id == c.ID {
		return "the client"
	}
	return "the controlling function"
}

// address is how a request outside the dialog reaches the same device.
func (c *Client) address() Address { return Address{URI: c.PublicID, Like: c.ID} }

func (c *Client) deadline() time.Time {
	first := timers.Earliest(c.RetryAt(), c.liveness.deadline())
	if call := c.Call; call != nil {
		first = timers.Earliest(first, timers.Earliest(call.Deadline, timers.Earliest(call.Controlling.RetryAt(), call.liveness.deadline())))
	}
	return first
}

func (st *step) newClient(ev SessionInvite) Client {
	return Client{Leg: leg.Leg{ID: ev.Leg}, URI: ev.URI, CallID: ev.CallID, PublicID: ev.PublicID, Instance: ev.Instance, Since: st.Now}
}

// Find returns the client leg that has this ID or whose call's controlling leg has it, or nil.
func (s *State) Find(id leg.ID) ClientLeg {
	for _, cl := range s.Clients {
		if c := cl.Common(); c.ID == id || c.Call != nil && c.Call.Controlling.ID == id {
			return cl
		}
	}
	return nil
}

// session is [State.Find] for a pre-established session.
func (s *State) session(id leg.ID) *PreEstablished {
	found, _ := s.Find(id).(*PreEstablished)
	return found
}

// legs returns those client legs of one kind that are wanted, oldest first.
func legs[L ClientLeg](s *State, wanted func(L) bool) (found []L) {
	for _, cl := range s.Clients {
		if l, ok := cl.(L); ok && (wanted == nil || wanted(l)) {
			found = append(found, l)
		}
	}
	return found
}

func (s *State) remove(c *Client) {
	s.Clients = slices.DeleteFunc(s.Clients, func(cl ClientLeg) bool { return cl.Common() == c })
}

// Unused reports whether releasing a leg would cost no call.
func (u *User) Unused(cl ClientLeg) bool {
	return cl.Common().Call == nil && u.waiter(cl.Common().ID) == nil
}

func (ev DialogEnded) apply(st *step) {
	st.dropPending(ev)
	if cl := st.Find(ev.Leg); cl != nil {
		cl.dialogEnded(st, ev)
	}
}

func (ev Release) apply(st *step) {
	if ev.Session == "" {
		st.refuseThoseAwaitingPorts(because(Unreachable, 480, ev.Cause))
	}
	for _, cl := range slices.Clone(st.Clients) {
		switch id := cl.Common().ID; ev.Session {
		case "":
			st.refuseWaiter(id, because(Unreachable, 480, ev.Cause)) // or it would find another way
			cl.release(st, ev.Cause)
		case id:
			cl.release(st, ev.Cause)
		}
	}
}
