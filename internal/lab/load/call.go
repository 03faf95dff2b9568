package load

import (
	"context"
	"errors"
	"fmt"
	"time"

	"example.org/mcptt/internal/lab/peer"
	"example.org/mcptt/internal/mbcp"
	"example.org/mcptt/internal/mcptt"
	"example.org/mcptt/internal/timers"
)

// Forever is the Hold of calls that last until [Generator.HangUp].
const Forever time.Duration = -1

// Linger is the silence before a call with voice ends, in which its last packet arrives.
const Linger = 100 * time.Millisecond

var errNoSession = errors.New("no radio has a session")

// Calls are group calls, each with one radio.
type Calls struct {
	Pace
	Originating int           // the percentage that radios start
	Hold        time.Duration // from set-up to release
	Group       string        // of the calls to radios, if they are all one group's
	Voice       bool          // the caller talks throughout
	// EmergencyEvery, if not 0, makes one call in so many an emergency call. One from the
	// controlling function replaces its radio's session, and that radio takes no further call.
	EmergencyEvery int
}

// call is a radio's part in a group call. Whoever starts it also ends it.
type call struct {
	g           *Generator
	radio       *radio
	plan        *Calls
	originating bool
	emergency   bool
	task        *task    // the set-up, and later the release
	identity    string   // from the Connect
	leg         peer.Leg // the controlling function's end
	up          bool
	talker      *talker
	alarm       timers.Alarm
}

// Call makes calls, each on the radio that has been idle longest. It returns
// when they have ended or, if they are held for ever, are set up.
func (g *Generator) Call(ctx context.Context, plan Calls) error {
	if len(g.radiosWhere((*radio).isOpen)) == 0 {
		return errNoSession
	}
	err := g.runAtRate(ctx, plan.Pace, func(i int, due time.Time) {
		c := &call{g: g, plan: &plan, originating: (i+1)*plan.Originating/100 > i*plan.Originating/100}
		c.emergency = plan.EmergencyEvery > 0 && (i+1)%plan.EmergencyEvery == 0
		if c.emergency {
			g.counters.emergencies.started++
		}
		c.start(due)
	})
	if err != nil {
		return err
	}
	return g.await(ctx, func() bool { return g.tasks+g.timed == 0 })
}

// HangUp ends every call, at a rate a second.
func (g *Generator) HangUp(ctx context.Context, rate float64) error {
	if err := g.awaitTasks(ctx); err != nil {
		return err
	}
	g.do(g.stopVoices)
	if err := sleepUntil(ctx, time.Now().Add(Linger)); err != nil {
		return err
	}
	return g.forEachAtRate(ctx, rate, func(r *radio) bool { return r.call != nil && r.call.up }, func(r *radio, due time.Time) { r.call.release(due) })
}

func (g *Generator) stopVoices() {
	for _, r := range g.radios {
		if r.call != nil {
			r.call.stopVoice()
		}
	}
}

func (g *Generator) takeIdle() *radio {
	for len(g.idle) > 0 {
		r := g.idle[0]
		g.idle = g.idle[1:]
		if r.open {
			return r
		}
	}
	return nil
}

func (c *call) start(due time.Time) {
	g, step := c.g, TerminatingSetUp
	if c.originating {
		step = OriginatingSetUp
	}
	c.radio = g.takeIdle()
	if c.radio == nil {
		g.startTask(step, due, response, nil).fail("no radio was idle")
		c.countEmergency(false, due)
		return
	}
	c.radio.call, c.task = c, g.startTask(step, due, response|connect, c.setUpEnded)
	n := c.radio.number
	c.leg = peer.Leg{Node: g.core.Node, Contact: g.core.NewFocus(), SDP: g.core.media.negotiation(n), OnEnd: c.legEnded}
	var info mcptt.Info
	if c.emergency {
		info.Emergency = new(true)
	}
	if !c.originating {
		c.invite(info)
		return
	}
	info.ClientID = fmt.Sprintf("urn:uuid:00000000-0000-4000-8000-%012x", n)
	c.radio.session.ReferToCall(peer.GroupTarget(g.group(n), info), c.task.responded)
}

func (c *call) connected(m mbcp.Connect) {
	if !c.task.awaits(connect) {
		return
	}
	if c.originating && !c.leg.Established {
		c.task.fail("the call went to another controlling function")
		return
	}
	c.identity = m.Session.URI
	c.task.receive(connect)
}

func (c *call) disconnected(m mbcp.Disconnect) {
	switch {
	case c.task.awaits(disconnect):
		c.task.receive(disconnect)
	case !c.up && !c.originating: // the response to our INVITE says more
	case m.Cause != nil:
		c.fail("Disconnect, " + m.Cause.String())
	default:
		c.fail("Disconnect")
	}
}

func (c *call) setUpEnded(ok bool) {
	c.countEmergency(ok, c.task.due)
	if !ok {
		c.end()
		return
	}
	c.up = true
	if c.plan.Voice && c.originating {
		c.talker = c.g.voice.startTalker(c.g.access.media, c.radio.number, c.radio.session.SDP.Remote().RTP)
	} else if c.plan.Voice {
		c.talker = c.g.voice.startTalker(c.g.core.media, c.radio.number, c.leg.SDP.Remote().RTP)
	}
	if c.plan.Hold != Forever {
		c.g.timed++
		c.alarm.Set(time.Now().Add(c.plan.Hold), c.g.owner, c.finish)
	}
}

func (c *call) finish() {
	if c.talker == nil {
		c.release(time.Now())
		return
	}
	c.stopVoice()
	c.alarm.Set(time.Now().Add(Linger), c.g.owner, c.finish)
}

func (c *call) stopVoice() {
	if c.talker != nil {
		c.g.voice.stopTalker(c.talker)
		c.talker = nil
	}
}

func (c *call) markDown() {
	if c.up && c.plan.Hold != Forever {
		c.g.timed--
	}
	c.up = false
	c.alarm.Stop()
	c.stopVoice()
}

func (c *call) release(due time.Time) {
	c.markDown()
	ended := func(bool) { c.end() }
	if c.originating {
		c.task = c.g.startTask(CallRelease, due, response|bye, ended)
		c.radio.session.ReferToLeave(c.identity, c.task.responded)
		return
	}
	c.task = c.g.startTask(CallRelease, due, response|disconnect, ended)
	c.leg.Release(errGivenUp, c.task.responded)
}

// fail ends a call that the server has given up.
func (c *call) fail(cause string) {
	if !c.up {
		c.task.fail(cause)
		return
	}
	c.g.counters.countFailure("the server ended a call: " + cause)
	c.markDown()
	c.end()
}

func (c *call) end() {
	c.leg.Release(errGivenUp, nil) // what a failure has left of it
	c.radio.call, c.g.idle = nil, append(c.g.idle, c.radio)
}
