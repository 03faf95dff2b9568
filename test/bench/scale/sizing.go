//go:build linux

package scale

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"time"

	"example.org/mcptt/internal/lab/load"
	"example.org/mcptt/test/bench/rig"
)

// This file holds the sizing guide to its word: the server gets that memory and no more.

const (
	// The server's CPU is cut for the flood, so that a generator on the same machine can offer far too much.
	floodCores   = 0.4
	floodRate    = 3000 // calls a second
	floodWindows = 18   // which outlast the 32 s for which transactions are remembered
)

// guideMemory is the formula of docs/reference/performance.md.
func guideMemory(radios int) int { return 1e9 + 3500*radios }

// survival is what a confined server did. Had it needed more memory, it would have been killed.
type survival struct {
	Limit float64 `json:"limit_mb"`
	// The most resident memory of a process so far, in MB.
	Holding  float64 `json:"holding_mb"`
	Reloaded float64 `json:"reloaded_mb"`
	Restored float64 `json:"restored_mb"`
	Flooded  float64 `json:"flooded_mb"`

	Reload   float64 `json:"reload_s"`
	Ready    float64 `json:"ready_s"`
	Refused  int     `json:"refused_in_flood"`
	Sessions int     `json:"sessions_after_flood"`
	Calls    int     `json:"calls_after_flood"`
}

// confined takes a server with its sessions in a file through a busy hour, a reload, a crash and a flood.
func (s Size) confined(ctx context.Context, at *site, settings []string) (found survival, err error) {
	limit, users := guideMemory(s.Sessions), at.rig.Path("users.csv")
	cgroup, err := rig.NewCgroup()
	if err != nil {
		return found, err
	}
	defer func() {
		at.server.Kill()
		err = errors.Join(err, cgroup.Remove())
	}()
	found.Limit, at.rig.Cgroup = float64(limit)/mB, &cgroup
	settings = append(settings, "MCPTT_USERS_FILE="+users, fmt.Sprint("GOMEMLIMIT=", limit/10*8))
	if err := errors.Join(cgroup.LimitMemory(limit), writeUsers(users, s.Sessions, "Radio")); err != nil {
		return found, err
	}
	step := func(name string, peak *float64, run func() error) rig.Step {
		return rig.Step{Name: "sizing, " + name, Run: func() error {
			if err := run(); err != nil {
				return err
			}
			f, err := at.footprint(ctx)
			*peak = float64(f.peak) / mB
			return err
		}}
	}
	restart := func() error {
		away, err := at.restart(ctx, settings)
		found.Ready = away.Seconds()
		return err
	}
	err = at.rig.Round(0,
		step("holding calls", &found.Holding, func() error {
			if err := restart(); err != nil {
				return err
			}
			return at.hold(ctx, s.held(), s.talking())
		}),
		step("reload", &found.Reloaded, func() error {
			took, err := at.reload(ctx, users, s.Sessions)
			found.Reload = took.Seconds()
			return err
		}),
		step("restart", &found.Restored, func() error {
			if err := restart(); err != nil {
				return err
			}
			return errors.Join(at.want(ctx, "mcptt_relay_routes", s.held()), at.want(ctx, idleSessions, s.Sessions-s.held()))
		}),
		step("flood", &found.Flooded, func() (err error) {
			if err = cgroup.LimitCPU(floodCores); err == nil {
				err = at.flood(ctx, &found)
			}
			return err
		}))
	return found, err
}

// writeUsers replaces the file in one step.
func writeUsers(path string, radios int, name string) error {
	var rows strings.Builder
	rows.WriteString("id,name\n")
	for i := range radios {
		fmt.Fprintf(&rows, "sip:radio-%d@example.org,%s %[1]d\n", i, name)
	}
	return errors.Join(os.WriteFile(path+".new", []byte(rows.String()), 0o600), os.Rename(path+".new", path))
}

// reload renames every user, and returns how long the server took to hold them all to their rights.
func (s *site) reload(ctx context.Context, path string, radios int) (time.Duration, error) {
	if err := writeUsers(path, radios, "Unit"); err != nil {
		return 0, err
	}
	began := time.Now()
	if err := syscall.Kill(s.server.PID, syscall.SIGHUP); err != nil {
		return 0, err
	}
	err := s.want(ctx, `mcptt_reloads_total{result="ok"}`, 1)
	return time.Since(began), err
}

// flood counts what the server has shed, and what it has left.
func (s *site) flood(ctx context.Context, found *survival) error {
	pace := load.Pace{Count: int(floodRate * (floodWindows * s.rig.Window).Seconds()), Rate: floodRate}
	err := s.radios.Call(ctx, load.Calls{Pace: pace, Originating: 50})
	for metric, value := range map[string]*int{"mcptt_sip_shed_total": &found.Refused, "mcptt_sessions": &found.Sessions, "mcptt_relay_routes": &found.Calls} {
		if err == nil {
			*value, err = s.server.Metric(ctx, metric)
		}
	}
	return s.server.Blame(err)
}
