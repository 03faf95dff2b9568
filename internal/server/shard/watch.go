package shard

import (
	"container/list"
	"time"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/timers"
)

// This file notices a controlling function that has lost its calls. One that still has its oldest
// call has not restarted since, so only that one is checked. If it fails, all are, at a pace.

const checksPerSecond = 500 // for each controlling function, from all shards

// watch is the calls of one shard that are up with one peer.
type watch struct {
	peer          string
	calls         list.List // of watchedCall, oldest first
	doubted       []watchedCall
	sample, sweep timers.Alarm
}

type watchedCall struct {
	user  string
	leg   leg.ID
	since time.Time
}

// watchPlace is where a call stands in a watch.
type watchPlace struct {
	*watch
	element *list.Element
}

func (sh *shard) watchCall(userID string, id leg.ID) {
	r := sh.legs[id]
	if sh.CheckInterval == 0 || r.dialog == nil || r.route.watched.watch != nil {
		return
	}
	peer := r.dialog.Peer()
	w := sh.watches[peer]
	if w == nil {
		w = &watch{peer: peer}
		sh.watches[peer] = w
		sh.sampleLater(w)
	}
	r.route.watched = watchPlace{w, w.calls.PushBack(watchedCall{userID, id, time.Now()})}
}

func (p watchPlace) leave() {
	if p.watch != nil {
		p.calls.Remove(p.element)
	}
}

// checkAt waits out an overload, in which we might drop the response ourselves, and so end a call that lives.
func (sh *shard) checkAt(at time.Time, alarm *timers.Alarm, check func()) {
	alarm.Set(at, sh, func() {
		if sh.SIP.Overloaded() {
			sh.checkAt(time.Now().Add(time.Second), alarm, check)
		} else {
			check()
		}
	})
}

// sampleLater leaves a young call alone, so that short calls cost no check.
func (sh *shard) sampleLater(w *watch) {
	wait := sh.CheckInterval
	if oldest := w.calls.Front(); oldest != nil && time.Since(oldest.Value.(watchedCall).since) < wait {
		wait -= time.Since(oldest.Value.(watchedCall).since)
	}
	sh.checkAt(time.Now().Add(wait), &w.sample, func() {
		oldest := w.calls.Front()
		if oldest == nil {
			delete(sh.watches, w.peer)
			return
		}
		sh.sampleLater(w)
		if c := oldest.Value.(watchedCall); time.Since(c.since) >= sh.CheckInterval {
			sh.run(sh.member(c.user), call.CheckCall{Leg: c.leg, Sample: true})
		}
	})
}

func (sh *shard) checkOtherCalls(like leg.ID) {
	r := sh.leg(like).route
	if r == nil || r.watched.watch == nil || len(r.watched.doubted) > 0 {
		return
	}
	w := r.watched.watch
	for e := w.calls.Front(); e != nil; e = e.Next() {
		w.doubted = append(w.doubted, e.Value.(watchedCall))
	}
	sh.checkNext(w)
}

func (sh *shard) checkNext(w *watch) {
	sh.checkAt(sh.set.pace.reserve("checks of "+w.peer, checksPerSecond), &w.sweep, func() {
		c := w.doubted[0]
		w.doubted = w.doubted[1:]
		if len(w.doubted) > 0 {
			sh.checkNext(w)
		}
		sh.run(sh.member(c.user), call.CheckCall{Leg: c.leg})
	})
}
