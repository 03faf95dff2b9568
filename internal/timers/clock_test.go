package timers

import (
	"testing"
	"time"
	"unsafe"
)

func TestAStoredDeadlineHoldsAfterTheClockWasSet(t *testing.T) {
	for _, step := range []time.Duration{time.Hour, -time.Hour} {
		g := NewAgenda(func(func()) {})
		defer g.Close()
		// A Time starts with its wall clock, whose seconds lie above 30 bits of nanoseconds.
		before := g.epoch
		*(*int64)(unsafe.Pointer(&g.epoch)) -= int64(step.Seconds()) << 30
		if g.epoch.Sub(before) != 0 || before.Round(0).Sub(g.epoch) != step {
			t.Fatalf("the epoch is %v, and was %v", g.epoch, before)
		}
		got := g.sinceEpoch(time.Now().Add(24 * time.Hour).Round(0))
		if (got - 24*time.Hour).Abs() > 30*time.Minute {
			t.Errorf("after a step of %v, a deadline in 24h is due in %v", step, got)
		}
	}
}
