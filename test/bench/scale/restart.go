//go:build linux

package scale

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"time"

	"example.org/mcptt/test/bench/rig"
	"example.org/mcptt/test/harness"
)

// restartCalls is how many of the sessions take a call after each restart.
const restartCalls = 1000

var valkeyAt = netip.MustParseAddrPort("127.0.0.1:6379")

// restarts is what was found with one kind of store.
type restarts struct {
	Opening  float64    `json:"cpu_us_per_session_opened"`
	Before   float64    `json:"resident_kb_per_session_before"`
	Ready    rig.Spread `json:"ready_s"`
	Restored rig.Spread `json:"resident_kb_per_session_after"`
}

type restartReport struct {
	Restart struct {
		Sessions int      `json:"sessions"`
		FileSize float64  `json:"file_mb"`
		File     restarts `json:"file,omitzero"`
		Valkey   restarts `json:"valkey,omitzero"`
	} `json:"restart"`
	Sizing survival `json:"sizing,omitzero"`
}

// Restart times how long the sessions of a killed server stay away, on a file and on Valkey. It also checks the sizing guide.
func (s Size) Restart(ctx context.Context, r *rig.Rig) (rig.Result, error) {
	var report restartReport
	found, file := &report.Restart, r.Path("store")
	found.Sessions, r = s.Sessions, s.rounds(r)
	err := limitDescriptors()
	if err == nil && slices.Contains(s.Stores, "file") {
		settings := []string{"MCPTT_STORE=file:" + file}
		err = onSite(ctx, r, func(at *site) (err error) {
			if found.File, err = s.restarts(ctx, at, "file", settings); err != nil {
				return err
			}
			info, err := os.Stat(file)
			if err == nil {
				found.FileSize = float64(info.Size()) / mB
				report.Sizing, err = s.confined(ctx, at, settings)
			}
			return err
		})
	}
	if err == nil && slices.Contains(s.Stores, "valkey") {
		err = onSite(ctx, r, func(at *site) error {
			valkey, err := startValkey(ctx, &at.rig)
			if err != nil {
				return err
			}
			defer valkey.Kill()
			found.Valkey, err = s.restarts(ctx, at, "Valkey", []string{"MCPTT_STORE=valkey://" + valkeyAt.String(), "MCPTT_CLUSTER_INSTANCE=a"})
			return err
		})
	}
	return report, err
}

func onSite(ctx context.Context, r *rig.Rig, measure func(*site) error) error {
	at, err := newSite(ctx, r, "")
	if err != nil {
		return err
	}
	return errors.Join(measure(at), at.close())
}

func startValkey(ctx context.Context, r *rig.Rig) (*harness.Process, error) {
	return r.Serve(ctx, r.Server, "tcp", valkeyAt, "valkey-server", "--bind", valkeyAt.Addr().String(), "--port", strconv.Itoa(int(valkeyAt.Port())),
		"--save", "", "--appendonly", "yes", "--appendfsync", "always")
}

func (s Size) restarts(ctx context.Context, at *site, name string, settings []string) (found restarts, err error) {
	r := &at.rig
	if _, err := at.restart(ctx, settings); err != nil {
		return found, err
	}
	empty, err := at.footprint(ctx)
	if err != nil {
		return found, err
	}
	perSession := func() (float64, error) {
		now, err := s.settled(ctx, at)
		return float64(now.resident-empty.resident) / 1000 / float64(s.Sessions), err
	}

	fmt.Fprintf(os.Stderr, "restart: opening sessions on %s\n", name)
	resume := suspendCollector()
	used, err := at.watch(ctx, func() error { return at.attach(ctx, s.Sessions) })
	resume()
	if found.Opening = float64(used.cpu.Microseconds()) / float64(s.Sessions); err == nil {
		found.Before, err = perSession()
	}
	type round struct{ ready, resident float64 }
	rounds := make([]round, r.Rounds)
	for i := 0; i < len(rounds) && err == nil; i++ {
		err = r.Round(i, rig.Step{Name: "restart on " + name, Run: func() error {
			away, err := at.restart(ctx, settings)
			if rounds[i].ready = away.Seconds(); err != nil {
				return err
			}
			if got, err := at.server.Metric(ctx, idleSessions); err != nil || got != s.Sessions {
				return errors.Join(err, fmt.Errorf("the server is ready with %d of %d sessions", got, s.Sessions))
			}
			if rounds[i].resident, err = perSession(); err != nil {
				return err
			}
			if err := at.call(ctx, min(restartCalls, s.held()), 0); err != nil {
				return err
			}
			return errors.Join(at.want(ctx, idleSessions, s.Sessions), at.want(ctx, "mcptt_store_pending_users", 0))
		}})
	}
	found.Ready = rig.SpreadOf(rounds, func(r round) float64 { return r.ready })
	found.Restored = rig.SpreadOf(rounds, func(r round) float64 { return r.resident })
	return found, err
}

// restart returns the time from kill -9 until the next server is ready.
func (s *site) restart(ctx context.Context, settings []string) (time.Duration, error) {
	killed := time.Now()
	s.server.Kill()
	next, err := s.rig.StartServer(ctx, settings...)
	if err == nil {
		s.server = next
	}
	return time.Since(killed), err
}

func (r restartReport) Doubts() (d rig.Doubts) {
	d.If(r.Sizing.Limit > 0 && r.Sizing.Refused == 0, "the flood did not overload the confined server")
	return d
}

func (r restartReport) Print(w io.Writer) {
	fmt.Fprintf(w, "%d stored sessions\tfrom kill -9 to ready, s\tkB each after it\tbefore\tCPU to open one, µs\n", r.Restart.Sessions)
	for i, name := range []string{fmt.Sprintf("A file of %.0f MB", r.Restart.FileSize), "Valkey"} {
		if f := [...]restarts{r.Restart.File, r.Restart.Valkey}[i]; f != (restarts{}) {
			fmt.Fprintf(w, "%s\t%s\t%s\t%.2f\t%.0f\n", name, f.Ready.Text("%.2f"), f.Restored.Text("%.2f"), f.Before, f.Opening)
		}
	}
	if s := r.Sizing; s.Limit > 0 {
		fmt.Fprintf(w, "\nWith a users file and held calls, in a cgroup of %.0f MB\tmost resident so far, MB\t\n", s.Limit)
		fmt.Fprintf(w, "Calls are held\t%.0f\t\n", s.Holding)
		fmt.Fprintf(w, "A reload of every user\t%.0f\tin %.1f s\n", s.Reloaded, s.Reload)
		fmt.Fprintf(w, "kill -9, and the next process\t%.0f\tready in %.1f s\n", s.Restored, s.Ready)
		fmt.Fprintf(w, "A flood\t%.0f\t%d requests shed; %d sessions and %d calls are left\n", s.Flooded, s.Refused, s.Sessions, s.Calls)
	}
}
