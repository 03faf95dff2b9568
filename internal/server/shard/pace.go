package shard

import (
	"context"
	"strings"
	"sync"
	"time"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/call/affiliation"
	"example.org/mcptt/internal/sip/message"
	"example.org/mcptt/internal/timers"
)

// This file paces the PUBLISHes and SUBSCRIBEs for each controlling function. Only names wait, behind one alarm on each shard.
// New settings for the radios wait in the same way, with no controlling function and no group.

const (
	// burst is how much of the pace may be saved up.
	burst = 20 * time.Millisecond
	// While both kinds wait, a SUBSCRIBE gets one turn in so many. It is the PUBLISH that makes a radio hear its group.
	subscribeShare = 4
)

// pace hands out the moments at which requests may leave. All shards share it.
type pace struct {
	mu   sync.Mutex
	next map[string]time.Time // by the controlling function's URI
}

func (p *pace) reserve(controlling string, perSecond int) time.Time {
	p.mu.Lock()
	defer p.mu.Unlock()
	at := time.Now().Add(-burst)
	if next := p.next[controlling]; next.After(at) {
		at = next
	}
	p.next[controlling] = at.Add(time.Second / time.Duration(perSecond))
	return at
}

// line is the requests of one shard that wait for one controlling function.
type line struct {
	publications, subscriptions []waiter
	turns                       int
	alarm                       timers.Alarm
}

type waiter struct {
	user, group string
	backup      bool
}

func (sh *shard) awaitTurn(userID string, e call.AwaitTurn) {
	l := sh.lines[e.Controlling]
	if l == nil {
		l = new(line)
		sh.lines[e.Controlling] = l
		sh.reserveTurn(e.Controlling, l)
	}
	group := strings.Clone(e.Group) // which may be a part of all that was unpacked
	if e.Publish {
		l.publications = append(l.publications, waiter{userID, group, e.Backup})
	} else {
		l.subscriptions = append(l.subscriptions, waiter{userID, group, false})
	}
	sh.set.waiting.Add(1)
}

func (sh *shard) reserveTurn(controlling string, l *line) {
	l.alarm.Set(sh.set.pace.reserve(controlling, sh.AffiliationRate), sh, func() {
		next, publish := l.take()
		sh.set.waiting.Add(-1)
		if len(l.publications)+len(l.subscriptions) == 0 {
			delete(sh.lines, controlling)
		} else {
			sh.reserveTurn(controlling, l)
		}
		if next.group == "" {
			sh.Deliver(next.user, call.Reconfigure{})
			return
		}
		turn := call.Turn{Group: next.group, Publish: publish, Token: message.NewToken()}
		if next.backup {
			turn.Backup = controlling
		}
		sh.Deliver(next.user, turn)
	})
}

func (l *line) take() (next waiter, publish bool) {
	l.turns++
	if len(l.subscriptions) == 0 || len(l.publications) > 0 && l.turns%subscribeShare != 0 {
		next, l.publications = l.publications[0], l.publications[1:]
		return next, true
	}
	next, l.subscriptions = l.subscriptions[0], l.subscriptions[1:]
	return next, false
}

// Announce gives an event about a controlling function to each user whom it may concern. The requests that follow
// keep to its pace. It does not wait for those who are packed and only affiliated, which may take seconds.
func (s *Set) Announce(ctx context.Context, ev call.Event) {
	for _, sh := range s.shards {
		tell := func(u *member) {
			if sh.run(u, ev) {
				sh.Changed(u.id)
			}
		}
		active, resting := sh.byUrgency(ctx, func(o *Outline) bool { return len(o.Groups) > 0 })
		sh.inTurns(ctx, active, tell, nil)
		s.announcer.Post(func() { sh.inTurns(ctx, resting, tell, nil) })
	}
}

// Affiliations counts the clients in groups by their status, and the requests that wait for their turn.
func (s *Set) Affiliations() (byStatus map[string]int, waiting int) {
	byStatus = map[string]int{}
	for status := range affiliation.Status(affiliation.Statuses) {
		byStatus[status.String()] = int(s.affiliations[status].Load())
	}
	return byStatus, int(s.waiting.Load())
}
