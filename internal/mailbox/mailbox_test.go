package mailbox

import (
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func direct(f func()) { f() }

func TestFullMailboxRefusesOffersButKeepsPostsInOrder(t *testing.T) {
	m := New(2, direct)
	busy, release := make(chan struct{}), make(chan struct{})
	m.Post(func() { close(busy); <-release })
	<-busy

	var ran []int
	var accepted []bool
	for i := range 3 {
		accepted = append(accepted, m.Offer(func() { ran = append(ran, i) }))
	}
	m.Post(func() { ran = append(ran, 9) })
	close(release)
	m.Close()

	if !slices.Equal(accepted, []bool{true, true, false}) || !slices.Equal(ran, []int{0, 1, 9}) {
		t.Errorf("accepted %v, ran %v", accepted, ran)
	}
}

func TestCallReturnsAfterAPanicAndFailsAfterClose(t *testing.T) {
	m := New(1, func(f func()) { defer func() { _ = recover() }(); f() })
	if err := m.Call(t.Context(), func() { panic("fault") }); err != nil {
		t.Fatal(err)
	}
	m.Close()
	if err := m.Call(t.Context(), func() {}); !errors.Is(err, ErrClosed) {
		t.Fatalf("after Close: %v", err)
	}
}

func TestLendRunsOnTheCallerOnlyIfNothingComesFirst(t *testing.T) {
	m := New(2, direct)
	var ran []int
	m.Lend(func() {
		m.Lend(func() { ran = append(ran, 2) })
		ran = append(ran, 1)
	})
	m.Lend(func() { ran = append(ran, 3) })
	m.Close()
	if m.Lend(func() { ran = append(ran, 4) }) || !slices.Equal(ran, []int{1, 2, 3}) {
		t.Errorf("ran %v", ran)
	}

	m = New(0, direct) // which queues no offer
	defer m.Close()
	if !m.Lend(func() {}) {
		t.Error("an idle mailbox did not use its caller")
	}
}

func TestBacklogCountsWhatHasNotBegun(t *testing.T) {
	m := New(8, func(f func()) { f() })
	var seen []int
	m.Post(func() {
		for range 3 {
			m.Post(func() { seen = append(seen, m.Backlog()) })
		}
	})
	for range 2 { // the second waits behind what the first may have overtaken
		if err := m.Call(t.Context(), func() {}); err != nil {
			t.Fatal(err)
		}
	}
	m.Close()
	// The calls above may have waited too.
	if len(seen) != 3 || seen[0] < 2 || seen[0] > 3 || seen[2] > 1 {
		t.Errorf("backlogs %v, want about 2, 1, 0", seen)
	}
}

func TestLoadTellsHowLongTheOldestHasWaited(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := New(4, direct)
		defer m.Close()
		slow := func() { time.Sleep(3 * time.Second) }
		after := func(d time.Duration, want Load) {
			t.Helper()
			time.Sleep(d)
			synctest.Wait()
			if got := m.Load(); got != want {
				t.Errorf("got %+v, want %+v", got, want)
			}
		}
		m.Offer(slow)
		after(time.Second, Load{1, time.Second, false})
		for range 3 {
			m.Offer(slow)
		}
		after(time.Second, Load{4, 2 * time.Second, true})
		after(2*time.Second, Load{3, 3 * time.Second, false})
		after(time.Minute, Load{})
	})
}
