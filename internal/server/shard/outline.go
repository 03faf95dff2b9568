package shard

import (
	"slices"
	"time"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/call/affiliation"
	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/mcptt"
	"example.org/mcptt/internal/pack"
	"example.org/mcptt/internal/session"
)

// Outline is what a search goes by. It is read without unpacking its user, and without leaving garbage.
type Outline struct {
	Legs   []LegOutline
	Groups []Membership
}

// LegOutline is that of a client leg.
type LegOutline struct {
	ID       leg.ID
	PublicID string
	OnDemand bool
	State    session.State // unless it is on demand

	// The rest is zero without a call.
	Phase             call.Phase
	Group             string // empty for a call between users
	Priority, Highest mcptt.Priority
	Since             time.Time
}

// Membership has the status of the user's client that has come furthest in a group.
type Membership struct {
	Group  string
	Status affiliation.Status
	// Left says that no client is in it any more, though its controlling function has yet to learn so.
	Left bool
}

// OutlineOf returns that of a leg.
func OutlineOf(cl call.ClientLeg) LegOutline {
	o := LegOutline{ID: cl.Common().ID, PublicID: cl.Common().PublicID, OnDemand: true}
	if s, ok := cl.(*call.PreEstablished); ok {
		o.OnDemand, o.State = false, s.Machine.State
	}
	if c := cl.Common().Call; c != nil {
		o.Phase, o.Priority, o.Highest, o.Since = c.Phase, c.Priority, c.Highest, c.Since
		if !c.Type.BetweenUsers() {
			o.Group = c.Peer
		}
	}
	return o
}

func membershipIn(g *affiliation.Group) Membership {
	for _, status := range [...]affiliation.Status{affiliation.Affiliated, affiliation.Affiliating, affiliation.Deaffiliating} {
		if slices.ContainsFunc(g.Members, func(m affiliation.Member) bool { return m.Status == status }) {
			return Membership{Group: g.ID, Status: status}
		}
	}
	return Membership{Group: g.ID, Left: true}
}

func (o *Outline) set(u *call.User) {
	o.Legs, o.Groups = o.Legs[:0], o.Groups[:0]
	for _, cl := range u.Clients {
		o.Legs = append(o.Legs, OutlineOf(cl))
	}
	for i := range u.Affiliations.Groups {
		o.Groups = append(o.Groups, membershipIn(&u.Affiliations.Groups[i]))
	}
}

func (o *Outline) read(r *pack.Reader) {
	o.Legs, o.Groups = o.Legs[:0], o.Groups[:0]
	pack.Read(r, o)
}

func (o *Outline) of(u *member) *Outline {
	if u.User != nil {
		o.set(u.User)
	} else {
		o.read(new(pack.NewReader(u.packed[len(u.id):])))
	}
	return o
}

func (o *Outline) hasCall() bool {
	return slices.ContainsFunc(o.Legs, func(l LegOutline) bool { return l.Phase != "" })
}
