package shard

import (
	"time"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/mcptt"
	"example.org/mcptt/internal/observe"
	"example.org/mcptt/internal/observe/history"
	"example.org/mcptt/internal/observe/trouble"
	"example.org/mcptt/internal/relay/floor"
	"example.org/mcptt/internal/timers"
)

// judgeInterval is also what the times are rounded to, so that all calls share one wake-up.
const judgeInterval = time.Second

// voiceWatch follows the voice of a route.
type voiceWatch struct {
	trouble.Watch
	call      *call.Call // nil once its user has been packed
	facts     callFacts
	alarm     timers.Alarm
	muted     bool
	unmutedAt time.Time
	// implied says that the call's own request asked for the floor, and has had no grant yet.
	implied     bool
	impliedTook time.Duration
}

// callFacts are those that voice is judged by. None changes once the call is up.
type callFacts struct {
	direction       call.Direction
	kind            mcptt.CallType
	since, answered time.Time
	rang            bool
}

func (w *voiceWatch) update() *callFacts {
	if c := w.call; c != nil {
		w.facts = callFacts{c.Direction, c.Type, c.Since, c.Answered, !c.Alerted.IsZero()}
	}
	return &w.facts
}

// letGo is for a call that is up, and that a copy replaces.
func (w *voiceWatch) letGo() {
	w.update()
	w.call = nil
}

// watchVoice starts with the route. If the call has ended in the same step, there is nothing to watch.
func (sh *shard) watchVoice(r *route, e call.Join) {
	w := &r.voice
	w.call = &call.Call{}
	if cl := sh.current.Find(e.Client); cl != nil && cl.Common().Call != nil {
		w.call = cl.Common().Call
	}
	w.implied = w.call.Direction == call.Originating && w.call.Answered.IsZero() && w.call.Controlling.Local.Control.ImplicitRequest
	r.WatchGrants(func(g floor.Grant) {
		if took, ok := g.AccessTime(); ok {
			sh.Observer.Metrics.AccessTime(took)
		}
	})
	var judge func()
	again := func() { w.alarm.Set(time.Now().Add(judgeInterval).Round(judgeInterval), sh, judge) }
	judge = func() {
		sh.judge(r)
		again()
	}
	again()
}

// setMuted says whether a hold keeps voice from the relay's meters.
func (w *voiceWatch) setMuted(muted bool) {
	if w.muted {
		w.unmutedAt = time.Now()
	}
	w.muted = muted
}

// judge reads a route, which may be closed.
func (sh *shard) judge(r *route) observe.Voice {
	w, turns := &r.voice, r.Floor()
	client, controlling := r.Flows()
	c := w.update()
	if g := turns.FirstGrant; w.implied && !g.Granted.IsZero() {
		w.implied = false
		// Neither a queue, nor another talker, nor ringing is the server's delay.
		if g.Requested.IsZero() && !g.Queued && turns.Talkers[0].Client && !c.rang {
			w.impliedTook = g.Granted.Sub(c.since)
			sh.Observer.Metrics.AccessTime(w.impliedTook)
		}
	}
	flows := history.Flows{
		Client: history.Flow(client), Controlling: history.Flow(controlling),
		Talkers: turns.Talkers, AccessTime: max(turns.LongestAccessTime, w.impliedTook),
	}
	switch client, controlling := r.Unheard(); {
	case client:
		flows.Unheard = "the client"
	case controlling:
		flows.Unheard = "the controlling function"
	}
	w.setMuted(w.muted)
	return sh.Observer.JudgeVoice(&w.Watch, call.Summary{Direction: c.direction, Type: c.kind, Answered: c.answered}, flows, w.unmutedAt)
}

// flagRepeatedConnect keeps the call from ending as if all had been well.
func (sh *shard) flagRepeatedConnect(e call.SendControl) {
	if cl := sh.current.Find(e.Session); cl != nil && cl.Common().Call != nil {
		if r := sh.leg(cl.Common().Call.Controlling.ID).route; r != nil {
			r.voice.Flag(trouble.NoAcknowledgement)
		}
	}
}
