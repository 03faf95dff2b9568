package timers

import (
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

type queue chan func()

func (q queue) Post(f func()) { q <- f }

func (q queue) runAfter(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
	for len(q) > 0 {
		(<-q)()
	}
}

func TestAlarmNeverDeliversAnOldExpiry(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var (
			a    Alarm
			rang []string
			q    = make(queue, 4)
		)
		setAndLetExpire := func(name string) {
			a.Set(time.Now().Add(time.Second), q, func() { rang = append(rang, name) })
			time.Sleep(time.Second)
			synctest.Wait()
			if len(q) != 1 {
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
