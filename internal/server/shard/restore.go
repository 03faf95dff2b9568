package shard

import (
	"context"
	"errors"
	"sync"
	"time"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/server/persist"
	"example.org/mcptt/internal/timers"
)

// restoredChecksPerSecond is for all shards together.
const restoredChecksPerSecond = 2000

// Restore takes up every stored user, on all shards at once. epoch is the store's. A record
// that cannot be read stays in the store, until its user comes back.
func (s *Set) Restore(records []*persist.Loaded, epoch uint64, onFault func(userID string, err error)) {
	var shards sync.WaitGroup
	for _, sh := range s.shards {
		shards.Go(func() {
			// It is one turn, so that no timer sends a request whose response would wait for the rest.
			_ = sh.Call(context.Background(), func() { sh.restoreAll(records, epoch, onFault) }) // the shards are open
		})
	}
	shards.Wait()
	s.cfg.Relay.Restored()
	for _, sh := range s.shards {
		sh.Post(sh.checkRestoredCalls)
	}
}

// restoreAll begins with the calls, so that their voice does not wait for the idle sessions.
func (sh *shard) restoreAll(records []*persist.Loaded, epoch uint64, onFault func(userID string, err error)) {
	restore := func(stored *persist.Loaded) {
		defer sh.Observer.Recover(new(bool))
		r, err := stored.Take()
		if err == nil {
			err = sh.restore(stored.User, r, max(epoch, r.Epoch+1)-r.Epoch)
		}
		if err != nil {
			onFault(stored.User, err)
		}
	}
	var idle []*persist.Loaded
	for _, stored := range records {
		switch {
		case sh.set.of(stored.User) != sh:
		case stored.MayHaveCall():
			restore(stored)
		default:
			idle = append(idle, stored)
		}
	}
	for _, stored := range idle {
		restore(stored)
	}
}

// restoredCalls are the controlling legs that wait for their check, since a call may have ended after its record was written.
type restoredCalls struct {
	legs  []leg.ID
	alarm timers.Alarm
}

func (sh *shard) checkRestoredCalls() {
	r := &sh.restored
	if len(r.legs) == 0 {
		r.legs = nil
		return
	}
	sh.checkAt(sh.set.pace.reserve("restored calls", restoredChecksPerSecond), &r.alarm, func() {
		id := r.legs[0]
		r.legs = r.legs[1:]
		sh.checkRestoredCalls()
		sh.Dialog(id).Verify()
	})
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
		if c := cl.Common().Call; c != nil {
			sh.restored.legs = append(sh.restored.legs, c.Controlling.ID)
		}
	}
	sh.pack(u)
	return fault
}
