//go:build e2e && linux

package e2e

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"syscall"
	"testing"

	"example.org/mcptt/internal/lab/load"
	"example.org/mcptt/test/harness"
)

func (s *site) labLoad(flags ...string) *harness.Process {
	s.t.Helper()
	return s.start(s.radio, nil, filepath.Join(binaries, "lab"), append([]string{
		"load", "--sessions=20", "--call-rate=20", "--server", s.server.at(sipPort).String(),
		"--listen", s.radio.at(0).String(), "--controlling", s.controlling.at(sipPort).String(),
	}, flags...)...)
}

type loadReport struct {
	Steps    map[string]load.Outcome
	Voice    load.Voice
	Failures map[string]int
}

func readLoadReport(t *testing.T, output []byte) (r loadReport) {
	t.Helper()
	if err := json.Unmarshal(output, &r); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	return r
}

func TestLabLoadAgreesWithTheServer(t *testing.T) {
	t.Parallel()
	for _, transport := range []string{"udp", "tcp"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			s := onLoopback(t)
			s.transport = transport
			s.serve("")
			output, err := s.labLoad("--json", "--duration=1s", "--hold=500ms", "--originating=25", "--transport", transport).Wait()
			must(t, err)
			r := readLoadReport(t, output)
			for direction, want := range map[string]int{"originating": 5, "terminating": 15} {
				if got := r.Steps[direction+"_setup"]; got.Succeeded != want || got.Time == nil {
					t.Errorf("%s: %+v, want %d", direction, got, want)
				}
				s.await(`mcptt_calls_total{direction="`+direction+`",result="answered"}`, want)
			}
			if forwarded := s.metric(`mcptt_relay_packets_total{kind="rtp"}`); r.Voice.Received == 0 || r.Voice.Received > forwarded || forwarded > r.Voice.Sent {
				t.Errorf("voice: %+v, and the server forwarded %d", r.Voice, forwarded)
			}
			s.awaitEmpty()
		})
	}
}

func TestLabLoadReleasesAndReportsWhenInterrupted(t *testing.T) {
	t.Parallel()
	s := onLoopback(t)
	s.serve("")
	p := s.labLoad("--json", "--duration=1s", "--hold=1h")
	s.await("mcptt_relay_routes", 20)
	p.Signal(syscall.SIGINT)
	output, err := p.Wait()
	r := readLoadReport(t, output)
	if err == nil || len(r.Failures) > 0 || r.Steps["call_release"].Succeeded != 20 || r.Steps["session_release"].Succeeded != 20 {
		t.Errorf("%v: %s", err, output)
	}
	s.awaitEmpty()
}

func TestLabLoadFailsWithItsCalls(t *testing.T) {
	t.Parallel()
	s := onLoopback(t)
	s.serve("")
	output, err := s.labLoad("--duration=200ms", "--originating=0", "--identity=sip:stranger@example.org").Wait()
	wantText(t, string(output), "4  terminating set-up: INVITE got 403")
	wantText(t, fmt.Sprint(err), "exit status 1", "4 failed")
	s.awaitEmpty()
}

func TestLabLoadMissesItsServer(t *testing.T) {
	t.Parallel()
	_, err := onLoopback(t).labLoad("--duration=1s", "--timeout=100ms").Wait()
	wantText(t, fmt.Sprint(err), "exit status 1", "the server does not answer")
}

// Counts, unlike times, hardly differ between machines. Each budget is about a tenth above what is needed.
func TestAllocationsStayInBudget(t *testing.T) {
	t.Parallel()
	const perSession, perCall = 280, 540 // a call includes unpacking its user
	s := onLoopback(t)
	s.serve("log: {level: warn}", "MCPTT_MEDIA_FORWARDER=socket")
	allocations := func(flags ...string) (int, loadReport) {
		before := s.metric("go_memstats_mallocs_total")
		output, err := s.labLoad(append(flags, "--json", "--sessions=400")...).Wait()
		must(t, err)
		return s.metric("go_memstats_mallocs_total") - before, readLoadReport(t, output)
	}
	allocations("--duration=1ms", "--call-rate=0") // binds ports, and fills pools
	sessions, _ := allocations("--duration=1ms", "--call-rate=0")
	all, r := allocations("--duration=2s", "--call-rate=100", "--hold=400ms")
	calls := r.Steps["call_release"].Succeeded
	if got := sessions / 400; got > perSession {
		t.Errorf("%d allocations to open and release a session, want at most %d", got, perSession)
	}
	if got := (all - sessions) / calls; got > perCall || r.Voice.Received == 0 {
		t.Errorf("%d allocations for a call with voice (%+v), want at most %d", got, r.Voice, perCall)
	}
}
