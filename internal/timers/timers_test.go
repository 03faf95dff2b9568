package timers

import (
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestRetransmissionCountsEverySend(t *testing.T) {
	p, now := Policy{Interval: time.Second, Limit: 2}, time.Unix(100, 0)
	var r Retransmission
	if r.Running() || r.Expired(now) {
		t.Fatal("the zero value runs")
	}
	r.Start(now, p)
	if r.Expired(now.Add(time.Second-1)) || !r.Expired(now.Add(time.Second)) || r.Exhausted(p) {
		t.Fatalf("after one send: %+v", r)
	}
	r.Repeat(now.Add(time.Second), p)
	if !r.Exhausted(p) || !r.Deadline.Equal(now.Add(2*time.Second)) {
		t.Fatalf("after two sends: %+v", r)
	}
	r.Start(now, p)
	if r.Count != 1 {
		t.Fatalf("a new start counts %d", r.Count)
	}
}

func TestEarliestSkipsUnsetDeadlines(t *testing.T) {
	none, a, b := time.Time{}, time.Unix(1, 0), time.Unix(2, 0)
	for _, c := range [][3]time.Time{{a, b, a}, {b, a, a}, {none, b, b}, {b, none, b}, {none, none, none}} {
		if got := Earliest(c[0], c[1]); !got.Equal(c[2]) {
			t.Errorf("Earliest(%v, %v) = %v", c[0], c[1], got)
		}
	}
}

type queue struct {
	posted chan func()
	agenda *Agenda
}

func newQueue() *queue {
	q := &queue{posted: make(chan func(), 4)}
	q.agenda = NewAgenda(func(f func()) { q.posted <- f })
	return q
}

func (q *queue) Agenda() *Agenda { return q.agenda }

func (q *queue) runAfter(d time.Duration) {
	time.Sleep(d)
	for synctest.Wait(); len(q.posted) > 0; synctest.Wait() {
		func() {
			defer func() { _ = recover() }()
			(<-q.posted)()
		}()
	}
}

func TestManyAlarmsRingOnceAndOnTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const steps = 20
		q, start, random := newQueue(), time.Now(), rand.New(rand.NewPCG(1, 1))
		var alarms [2000]Alarm
		var want, got [len(alarms)]time.Duration
		for range 2 { // the second setting replaces the first, and zero stops it
			for i := range alarms {
				want[i] = time.Duration(random.IntN(steps)) * time.Second
				alarms[i].Set(start.Add(want[i]), q, func() {
					if got[i] += time.Since(start); i%7 == 0 {
						panic("the others must still ring")
					}
				})
				if want[i] == 0 {
					alarms[i].Stop()
				}
			}
		}
		for range steps {
			q.runAfter(time.Second)
		}
		if got != want {
			t.Errorf("rang at %v, want %v", got, want)
		}
	})
}

func TestAlarmNeverDeliversAnOldExpiry(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var (
			a    Alarm
			rang []string
			q    = newQueue()
		)
		setAndLetExpire := func(name string) {
			a.Set(time.Now().Add(time.Second), q, func() { rang = append(rang, name) })
			time.Sleep(time.Second)
			synctest.Wait()
			if len(q.posted) != 1 {
				t.Fatalf("%s: the expiry is not queued", name)
			}
		}

		setAndLetExpire("stopped")
		a.Stop()
		q.runAfter(0)

		setAndLetExpire("replaced")
		a.Set(time.Now().Add(time.Minute), q, func() { rang = append(rang, "new") })
		q.runAfter(time.Minute - 1)
		if len(rang) != 0 {
			t.Fatalf("rang early: %v", rang)
		}
		q.runAfter(1)
		if !slices.Equal(rang, []string{"new"}) {
			t.Fatalf("rang %v", rang)
		}
	})
}
