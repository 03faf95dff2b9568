package timers

import (
	"container/heap"
	"time"
)

// Owner runs one function at a time, and among them the alarms of its agenda.
type Owner interface{ Agenda() *Agenda }

// Alarm calls a function on its owner at a deadline. Only the owner may use it,
// and not copy it while it is set. The zero value is stopped.
type Alarm struct {
	agenda *Agenda // nil while it is stopped
	index  int     // in the agenda's heap
	at     time.Duration
	ringer Ringer
}

// Ringer is what an alarm calls.
type Ringer interface{ Ring() }

type ringFunc func()

func (f ringFunc) Ring() { f() }

// Set makes the alarm call ring at deadline; the zero time stops it. An earlier
// setting never rings. Setting the same deadline again changes nothing.
func (a *Alarm) Set(deadline time.Time, owner Owner, ring func()) {
	a.SetRinger(deadline, owner, ringFunc(ring))
}

// SetRinger is [Alarm.Set] for alarms so many that a function for each would be a burden.
func (a *Alarm) SetRinger(deadline time.Time, owner Owner, r Ringer) {
	if deadline.IsZero() {
		a.Stop()
		return
	}
	g := owner.Agenda()
	at := g.sinceEpoch(deadline)
	if a.agenda == g && a.at == at {
		return
	}
	a.Stop()
	*a = Alarm{agenda: g, at: at, ringer: r}
	heap.Push(&g.alarms, a)
	g.arm()
}

// Stop stops the alarm.
func (a *Alarm) Stop() {
	if a.agenda != nil {
		heap.Remove(&a.agenda.alarms, a.index)
	}
	*a = Alarm{}
}

// Agenda holds the alarms of one owner behind one runtime timer. Nearly every
// alarm is stopped before it rings, and starting a runtime timer for each would
// wake a thread each time.
type Agenda struct {
	epoch  time.Time
	alarms alarms
	timer  *time.Timer
	expiry func() // posts expire
	armed  bool   // the timer runs, or its expiry is on its way to the owner
	due    time.Duration
}

// NewAgenda returns an agenda whose alarms ring in functions that it gives to
// post, which may be called on any goroutine.
func NewAgenda(post func(func())) *Agenda {
	g := &Agenda{epoch: time.Now()}
	expire := g.expire
	g.expiry = func() { post(expire) }
	g.timer = time.AfterFunc(time.Hour, g.expiry)
	g.timer.Stop()
	return g
}

// sinceEpoch measures a time that was stored or rounded from now. It has only the wall clock, which may have been set since the epoch.
func (g *Agenda) sinceEpoch(t time.Time) time.Duration {
	if hasMonotonic := t != t.Round(0); hasMonotonic { // Equal would not tell
		return t.Sub(g.epoch)
	}
	now := time.Now()
	return now.Sub(g.epoch) + t.Sub(now)
}

// Close stops the runtime timer, once the owner has stopped.
func (g *Agenda) Close() { g.timer.Stop() }

// arm only ever brings the timer forward. If it then expires for nothing, expire sets it again.
func (g *Agenda) arm() {
	if len(g.alarms) > 0 && (!g.armed || g.alarms[0].at < g.due) {
		g.armed, g.due = true, g.alarms[0].at
		if wait := g.due - time.Since(g.epoch); wait > 0 {
			g.timer.Reset(wait)
		} else {
			g.timer.Stop()
			g.expiry() // with no detour through another thread
		}
	}
}

// maxRung is how many alarms ring before waiting messages get their turn.
const maxRung = 32

func (g *Agenda) expire() {
	g.armed, g.due = true, 0 // so that alarms which are set meanwhile leave the timer alone
	defer func() {           // also if one panics
		g.armed = false
		g.arm()
	}()
	now := time.Since(g.epoch)
	for rung := 0; rung < maxRung && len(g.alarms) > 0 && g.alarms[0].at <= now; rung++ {
		r := g.alarms[0].ringer
		g.alarms[0].Stop()
		r.Ring()
	}
}

// alarms is a [heap.Interface], earliest first.
type alarms []*Alarm

func (h alarms) Len() int           { return len(h) }
func (h alarms) Less(i, j int) bool { return h[i].at < h[j].at }

func (h alarms) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].index, h[j].index = i, j
}

func (h *alarms) Push(x any) {
	a := x.(*Alarm)
	a.index = len(*h)
	*h = append(*h, a)
}

func (h *alarms) Pop() any {
	last := len(*h) - 1
	a := (*h)[last]
	(*h)[last], *h = nil, (*h)[:last]
	return a
}
