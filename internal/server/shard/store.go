package shard

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"strings"
	"sync/atomic"
	"time"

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

// Restore takes up every stored user, on all shards at once. epoch is the store's. A record
// that cannot be read stays in the store, until its user comes back.
func (s *Set) Restore(records []*persist.Loaded, epoch uint64, onFault func(userID string, err error)) {
	for _, stored := range records {
		sh := s.of(stored.User)
		sh.Post(func() {
			r, err := stored.Decode()
			if err == nil {
				err = sh.restore(stored.User, r, max(epoch, r.Epoch+1)-r.Epoch)
			}
			if err != nil {
				onFault(stored.User, err)
			}
			*stored = persist.Loaded{} // so that each is garbage once it is restored
		})
	}
	_ = s.Sync(context.Background()) // they are open
	s.cfg.Relay.Restored()
}

// restore is for a user who was saved so many runs of the server ago.
func (sh *shard) restore(userID string, r *persist.Record, runs uint64) (fault error) {
	saved := r.User()
	saved.Keys, fault = sh.Keys.Unlock(userID, saved.Keys)
	u := sh.member(userID)
	userID = u.id
	ev, atRest := call.Restored{State: saved.State}, saved.Unfinished.Empty()
	if r.Written != 0 {
		ev.Written = time.Unix(r.Written, 0)
	}
	sh.agent.Finish(userID, saved.Unfinished, runs)
	for id, client := range saved.State.Legs() {
		l := saved.Legs[id]
		if l.Dialog != nil {
			sh.agent.Restore(userID, *l.Dialog, runs)
		}
		if l.Ports != nil {
			ports, err := sh.Relay.Restore(*l.Ports, sh.acknowledger(userID, id, client))
			if err == nil {
				sh.addPorts(userID, id, ports, client)
			} else if l.Dialog != nil { // a leg of a call in set-up may have no remote yet, and is not needed
				fault = errors.Join(fault, err)
			}
		}
		if r := sh.leg(id); r.dialog == nil || r.ports == nil {
			ev.Lost = append(ev.Lost, id)
		}
	}
	for _, cl := range saved.Clients {
		if err := sh.set.checkURI(cl); err != nil {
			ev.Lost, fault = append(ev.Lost, cl.Common().ID), errors.Join(fault, err)
		}
		atRest = atRest && cl.Common().Call == nil
	}
	sh.protectLegs(&member{User: &call.User{State: saved.State}}) // first, so that nothing passes in clear meanwhile
	sh.run(u, ev)
	// Most records stay as they are, and writing them all again would only delay the first new sessions.
	if !atRest || fault != nil || len(u.Clients) < len(saved.Clients) || u.Empty() {
		sh.Changed(userID)
	}
	sh.checkRights(sh.member(userID), false)
	for _, cl := range u.Clients {
		if c := cl.Common().Call; c != nil { // it may have ended since the record was written
			sh.Dialog(c.Controlling.ID).Verify()
		}
	}
	sh.pack(u)
	return fault
}
