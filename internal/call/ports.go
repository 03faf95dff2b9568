package call

import (
	"cmp"
	"slices"
	"time"

	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/mcptt"
)

// This file gets legs their ports. An offer has its own until it is answered, so a call to a
// large group can run out of them. Those who can be reached in no other way then wait their turn.

// AwaitPorts queues a call until an offer may have ended. [RetryPorts] follows.
type AwaitPorts struct {
	isEffect
	For    Request
	Urgent bool
}

// RetryPorts answers it.
type RetryPorts struct{ For Request }

const crowded = "no media port is free: other offers have kept them all"

// reserve returns a refusal if the leg gets no ports.
func (st *step) reserve(r PortRequest) (leg.Ports, *mcptt.Refusal) {
	ports, err := st.Relay.Reserve(r)
	st.crowded = err != nil && err.Crowded
	switch {
	case err == nil:
		st.adoptEarlyLeg(r.Leg)
		st.reserved = [2]leg.ID{st.reserved[1], r.Leg}
		return ports, nil
	case err.Exhausted:
		return ports, mcptt.Refuse(503, "%s", err.Cause)
	default:
		return ports, mcptt.Refuse(488, "%s", err.Cause)
	}
}

// freeUnusedPorts frees those that a panic has kept from reaching their leg.
func (st *step) freeUnusedPorts() {
	for _, id := range st.reserved {
		if cl := st.Find(id); id != "" && (cl == nil || !cl.Common().leg(id).HasPorts()) {
			st.do(Free{Leg: id})
		}
	}
}

// awaitsPorts reports whether a call to the user, whose offer has just got no ports, will make the same attempt again.
func (od *OnDemand) awaitsPorts(st *step) bool {
	if od.invite == nil || !st.crowded {
		return false
	}
	if w := st.findWays(od.invite); cmp.Or(w.idle, w.soonIdle, w.outranks) != nil { // a Connect needs no offer
		return false
	}
	ev, urgent := *od.invite, st.inEmergency(&od.Client)
	ev.attempts, ev.untried = ev.attempts-1, slices.Concat([]Attempt{od.attempt}, ev.untried)
	od.remove(st)
	st.Pending = append(st.Pending, Pending{Event: ev, For: FreePorts, Deadline: ev.Arrived.Add(st.Setup)})
	st.do(AwaitPorts{For: ev.Request, Urgent: urgent})
	return true
}

func (ev RetryPorts) apply(st *step) {
	if p := st.find(ofRequest(FreePorts, ev.For)); p != nil {
		p.Deadline = time.Time{} // it goes on after this step
	}
}

// AwaitsPorts reports whether a call does. It has no leg meanwhile.
func (u *User) AwaitsPorts() bool { return u.find(awaitsPorts) != nil }

func awaitsPorts(p *Pending) bool { return p.For == FreePorts }

func (st *step) refuseThoseAwaitingPorts(why ending) {
	for p, ok := st.take(awaitsPorts); ok; p, ok = st.take(awaitsPorts) {
		st.refusePending(p, why)
	}
}
