package shard

import (
	"context"
	"slices"
	"strings"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/relay"
	"example.org/mcptt/internal/security"
	"example.org/mcptt/internal/user"
)

// This file hands the keys of users and of controlling functions to SIP and to the relay.

// publishKeys comes before each effect, since a response may bring the next protected request at once.
func (sh *shard) publishKeys(u *member) {
	if !slices.Equal(u.published, u.Keys) {
		sh.Keys.Replace(u.ID, u.published, u.Keys)
		u.published = u.Keys
	}
}

// protection is what the relay was last told of a leg.
type protection struct {
	inCall bool
	relay.Protection
}

func (sh *shard) protects() bool { return sh.Keys != nil && (sh.Keys.HasKMS() || sh.Keys.HasSPKs()) }

// protectLegs brings the relay up to date with all of a user's legs.
func (sh *shard) protectLegs(u *member) {
	if sh.protects() {
		for _, cl := range u.Clients {
			sh.protectClient(u, cl.Common())
			sh.protectControlling(cl.Common())
		}
	}
}

// protectBefore is for the leg that an effect is about to use. One whose call has just
// ended stays as it is, so that the Disconnect goes in the way of its call.
func (sh *shard) protectBefore(id leg.ID) {
	if !sh.protects() || sh.current == nil {
		return
	}
	if cl := sh.current.Find(id); cl != nil && cl.Common().Call != nil {
		sh.protectClient(sh.current, cl.Common())
		sh.protectControlling(cl.Common())
	}
}

func (sh *shard) protectClient(u *member, c *call.Client) {
	cfg, r := sh.set.calls.Load(), sh.legs[c.ID]
	if r == nil || r.ports == nil || !cfg.ProtectsFloor(c) {
		return
	}
	p := relay.Protection{Paused: cfg.InClear(c), EndToEnd: isSRTP(&c.Leg)}
	if key := u.KeyOf(c); key != nil && !key.Locked() {
		p.Keys = []security.Key{key.Key}
		if was := r.protection; was != nil && c.Call != nil { // a packet under the last key may be on its way
			others := slices.DeleteFunc(slices.Clone(was.Keys), func(k security.Key) bool { return k.ID == key.ID })
			p.Keys = append(p.Keys, others[:min(1, len(others))]...)
		}
	}
	sh.protect(r, p, c.Call != nil)
}

func (sh *shard) protectControlling(c *call.Client) {
	if c.Call == nil {
		return
	}
	r := sh.legs[c.Call.Controlling.ID]
	if r == nil || r.ports == nil {
		return
	}
	if keys := r.dialog.Protection().FloorKeys(); keys != nil {
		sh.protect(r, relay.Protection{Keys: keys, Shared: true, Paused: sh.set.calls.Load().InClear(c), EndToEnd: isSRTP(&c.Call.Controlling)}, true)
	}
}

func isSRTP(l *leg.Leg) bool { return strings.Contains(l.Local.Audio.Profile, "SAVP") }

func (sh *shard) protect(r *resources, p relay.Protection, inCall bool) {
	was := r.protection
	if was != nil && was.inCall == inCall && was.Paused == p.Paused && was.EndToEnd == p.EndToEnd && slices.EqualFunc(was.Keys, p.Keys, security.Key.Equal) {
		return
	}
	p.Indexes = sh.Keys.Indexes()
	r.protection = &protection{inCall, p}
	r.ports.Protect(p)
}

// Reseal unlocks the CSKs that have waited for the KMS, and has them, or all, written again.
func (s *Set) Reseal(ctx context.Context, all bool, onFault func(userID string, err error)) {
	waits := func(u *member) bool { return slices.ContainsFunc(u.published, (*user.Key).Locked) }
	for _, sh := range s.shards {
		var ids []string
		sh.visit(ctx, func(u *member) {
			if all && len(u.published) > 0 || waits(u) {
				ids = append(ids, u.id)
			}
		})
		sh.inTurns(ctx, ids, func(u *member) {
			if waits(u) {
				var err error
				u.Keys, err = sh.Keys.Unlock(u.id, u.Keys)
				if err != nil {
					onFault(u.id, err)
				}
				sh.run(u, call.Tick{})
			}
			sh.Changed(u.id)
		}, nil)
	}
}

// Protection is what protects a leg, as an operator sees it.
type Protection struct {
	Key                      string
	Encrypted, Signed, Floor bool
}

// Protection returns that of the client's leg, or of its call's controlling leg.
func (v View) Protection(id leg.ID) Protection {
	r := v.sh.leg(id)
	peer := r.dialog.Protection()
	xml := peer.Protection()
	return Protection{peer.KeyID(), xml.Encrypted, xml.Signed, r.protection != nil && !r.protection.Paused}
}

// Deliver gives a user an operator's event.
func (s *Set) Deliver(ctx context.Context, userID string, ev call.Event) error {
	return s.withUser(ctx, userID, func(sh *shard, _ *member) { sh.Deliver(userID, ev) })
}
