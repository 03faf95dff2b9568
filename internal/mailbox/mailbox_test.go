package mailbox

import (
	"errors"
	"slices"
	"testing"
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
