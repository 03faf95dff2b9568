package shard

import (
	"context"
	"fmt"
	"iter"
	"strings"
	"sync/atomic"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/relay"
	"example.org/mcptt/internal/server/persist"
)

// Save is [persist.Owner].
func (sh *shard) Save(userID string) *persist.User {
	saved := &persist.User{Legs: map[leg.ID]persist.Leg{}}
	if u := sh.unpacked(userID); u != nil {
		saved.State = u.State
	}
	saved.Unfinished = sh.agent.Unfinished(userID, saved.State.Legs())
	if saved.Empty() && saved.Unfinished.Empty() {
		return nil
	}
	saved.Keys = sh.Keys.Lock(userID, saved.Keys)
	for id := range saved.State.Legs() {
		r := sh.leg(id)
		l := persist.Leg{Dialog: r.dialog.Save()}
		if r.ports != nil {
			l.Ports = new(r.ports.Save())
		}
		saved.Legs[id] = l
	}
	return saved
}

// SaveAll is for a store that has lost its records.
func (s *Set) SaveAll() {
	s.cfg.Writer.RewriteList()
	for _, sh := range s.shards {
		sh.Post(func() {
			for id := range sh.users {
				sh.Changed(id)
			}
		})
	}
}

// Reindex writes again those of some users whom other instances should be able to find, and counts them.
func (s *Set) Reindex(ctx context.Context, userIDs []string) int {
	var lost atomic.Int32
	_ = s.each(ctx, func(sh *shard) { // the next audit finds the rest
		for _, id := range userIDs {
			if u := sh.unpacked(id); u != nil && !sh.unsaved.Has(id) && persist.Reach(&u.State) != "" {
				sh.Changed(id)
				lost.Add(1)
			}
		}
	})
	return int(lost.Load())
}

// surveyed is the most records that are checked before any is restored. The rest
// are decoded on all shards at once.
const surveyed = 2000

// Survey fails if stored sessions are at addresses or ports that the server no longer has. It changes nothing.
func (s *Set) Survey(records []*persist.Loaded) error {
	for i := 0; i < len(records); i += 1 + len(records)/surveyed {
		r, err := records[i].Decode()
		if err != nil {
			continue // Restore reports it
		}
		u := r.User()
		for _, cl := range u.Clients {
			if err := s.checkURI(cl); err != nil {
				return err
			}
		}
		for id, client := range u.State.Legs() {
			if ports := u.Legs[id].Ports; ports != nil {
				if err := s.cfg.Relay.Fits(*ports, client); err != nil {
					return err
				}
			}
		}
	}
	if !s.cfg.Relay.ShortOfDescriptors() {
		return nil
	}
	return s.cfg.Relay.FitsAll(savedPorts(records))
}

// savedPorts yields those of every leg that has a dialog, and whether it is toward a client.
func savedPorts(records []*persist.Loaded) iter.Seq2[relay.SavedLeg, bool] {
	return func(yield func(relay.SavedLeg, bool) bool) {
		for _, stored := range records {
			r, err := stored.Decode()
			if err != nil {
				continue
			}
			u := r.User()
			for id, client := range u.State.Legs() {
				if l := u.Legs[id]; l.Dialog != nil && l.Ports != nil && !yield(*l.Ports, client) {
					return
				}
			}
		}
	}
}

func (s *Set) checkURI(cl call.ClientLeg) error {
	session, ok := cl.(*call.PreEstablished)
	if !ok || s.cfg.SIP.Serves(session.URI) {
		return nil
	}
	_, at, _ := strings.Cut(session.URI, "@")
	return fmt.Errorf("%s is no longer a SIP address, or no longer has that transport", at)
}
