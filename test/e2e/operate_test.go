//go:build e2e && linux

package e2e

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

func TestHangUpReloadsAndABadFileChangesNothing(t *testing.T) {
	t.Parallel()
	s := onLoopback(t)
	s.serve("log: {level: warn}")
	load := s.labLoad("--duration=1s", "--hold=1h")
	s.await("mcptt_relay_routes", 20)

	s.configure("log: {level: info}\ntimers: {t55: 1s}")
	s.process.Signal(syscall.SIGHUP)
	s.await(`mcptt_reloads_total{result="ok"}`, 1)
	s.configure("log: {lvel: error}")
	s.process.Signal(syscall.SIGHUP)
	s.await(`mcptt_reloads_total{result="failed"}`, 1)
	for i, text := range []string{"", "admin: {listen: 127.0.0.1:9}"} { // as if it were half written
		must(t, os.WriteFile(s.configure(""), []byte(text), 0o644))
		s.process.Signal(syscall.SIGHUP)
		s.await(`mcptt_reloads_total{result="failed"}`, 2+i)
	}
	s.await("mcptt_relay_routes", 20)

	load.Signal(syscall.SIGINT)
	s.awaitEmpty()
	s.process.Signal(syscall.SIGTERM)
	_, err := s.process.Wait()
	must(t, err)
	wantText(t, string(s.process.Log()), `"sections":["timers"]`, "log.lvel: unknown key", "is empty", "sip.listen has changed", "the old ones stay in force", "call ended")
}

func TestFullDiskRefusesNewSessionsAndLosesNone(t *testing.T) {
	t.Parallel()
	s, disk := onLoopback(t), smallDisk(t)
	settings := "store: file:" + filepath.Join(disk, "store")
	s.serve(settings)
	load := s.labLoad("--sessions=2000", "--session-rate=400", "--call-rate=0", "--duration=1h")
	s.await("mcptt_store_up", 0)
	s.eventually(func() error {
		if s.metric(`mcptt_sip_refused_total{status="503"}`) == 0 || !bytes.Contains(s.process.Log(), []byte("no space left")) {
			return fmt.Errorf("no 503 yet, or no cause in the log")
		}
		return nil
	})
	load.Kill()
	must(t, syscall.Mount("tmpfs", disk, "tmpfs", syscall.MS_REMOUNT, "size=64m"))
	s.await("mcptt_store_up", 1)
	s.await("mcptt_store_pending_users", 0)
	kept := s.metric("mcptt_sessions")
	s.process.Kill()
	s.serve(settings)
	if s.await("mcptt_sessions", kept); kept == 0 {
		t.Error("the disk was full from the start")
	}
}

func TestDamagedStoreStopsTheStartAndStaysAsItIs(t *testing.T) {
	t.Parallel()
	s := onLoopback(t)
	file, damaged := filepath.Join(s.dir, "store"), bytes.Repeat([]byte("not a store\n"), 4000)
	must(t, os.WriteFile(file, damaged, 0o600))
	s.wantNoStart("store: file:"+file, file, "damaged")
	if !bytes.Equal(readFile(t, file), damaged) {
		t.Error("the file has changed")
	}
}
