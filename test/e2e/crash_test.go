//go:build e2e && linux

package e2e

import (
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"example.org/mcptt/internal/testenv"
	"example.org/mcptt/internal/testenv/valkeytest"
)

func TestKill9Endures(t *testing.T) {
	t.Parallel()
	file := func(t *testing.T) string { return "MCPTT_STORE=file:" + filepath.Join(t.TempDir(), "store") }
	pin := func(t *testing.T) string { return "MCPTT_MEDIA_PIN=" + filepath.Join(testenv.MountBPFFS(t), "pins") }
	t.Run("file", func(t *testing.T) {
		t.Parallel()
		if lost := killRepeatedly(t, file(t), "MCPTT_MEDIA_FORWARDER=socket"); lost == 0 {
			t.Error("no voice was lost while nothing forwarded it, so the count is wrong")
		}
	})
	t.Run("file, pinned", func(t *testing.T) {
		t.Parallel()
		if lost := killRepeatedly(t, file(t), pin(t)); lost > 0 {
			t.Errorf("%d voice packets were lost", lost)
		}
	})
	t.Run("Valkey, pinned", func(t *testing.T) {
		t.Parallel()
		valkey := "MCPTT_STORE=" + valkeytest.Start(t, valkeytest.Options{}).URL()
		if lost := killRepeatedly(t, valkey, "MCPTT_CLUSTER_INSTANCE=a", "MCPTT_CLUSTER_LEASE=500ms", pin(t)); lost > 0 {
			t.Errorf("%d voice packets were lost", lost)
		}
	})
}

// killRepeatedly returns how many packets the calls that were up have lost.
func killRepeatedly(t *testing.T, env ...string) (lost int) {
	rounds := 2
	if testenv.Long() {
		rounds = 50
	}
	s := onLoopback(t)
	s.serve("", env...)
	c := newCrowd(s)
	talking, busy := c.mustOpen(2), c.mustOpen(20)
	all := slices.Concat(talking, busy)
	var heard int
	for range rounds {
		must(t, c.connect(t.Context(), talking[0], talking[1]))
		c.voice.listen(talking[1].user)
		c.awaitVoice()
		s.await("mcptt_store_pending_users", 0)

		stop := c.bustle(busy)
		time.Sleep(100*time.Millisecond + rand.N(300*time.Millisecond))
		killed := time.Now()
		s.process.Kill()
		time.Sleep(100 * time.Millisecond)
		s.serve("", env...)
		// By then each peer has repeated what it sent in vain (RFC 3261 17.1.1.2).
		time.Sleep(time.Since(killed) + 600*time.Millisecond)
		newcomers := stop()

		c.awaitVoice()
		got, missed := c.voice.count()
		heard, lost = heard+got, lost+missed
		must(t, c.hangUp(t.Context(), talking[0], talking[1])) // which makes the controlling function release the other leg
		c.settle(busy)
		c.callEach(slices.Concat(busy, newcomers))
		all = append(all, newcomers...)
		s.await("mcptt_sessions", len(all))
		s.await("mcptt_panics_total", 0)
	}
	c.callEach(all)
	t.Logf("%d kills: %d sessions took a call at the end; the load made %d calls; voice lost %d of %d packets",
		rounds, len(all), c.calls.Load(), lost, heard+lost)

	for _, r := range all {
		must(t, r.Close(t.Context()))
	}
	s.awaitEmpty()
	s.await("mcptt_store_pending_users", 0)
	s.process.Kill()
	s.serve("", env...)
	if n := s.metric("mcptt_sessions"); n > 0 {
		t.Errorf("%d released sessions came back", n)
	}
	return lost
}
