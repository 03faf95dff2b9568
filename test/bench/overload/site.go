//go:build linux

package overload

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"example.org/mcptt/internal/lab/load"
	"example.org/mcptt/test/bench/rig"
)

// timeout is how long a set-up or a release may take.
const timeout = 10 * time.Second

// site is a confined server with its radios, on a network of their own.
type site struct {
	server rig.Server
	radios *load.Generator
}

// onSite runs measure once the radios have their sessions.
func (p Part) onSite(ctx context.Context, r *rig.Rig, f flood, measure func(site) error) (err error) {
	if r, err = r.Beside(); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, r.Network.Close()) }()
	cgroup, err := rig.NewCgroup()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, cgroup.Remove()) }()
	var s site
	if s.radios, err = r.ListenRadiosOn(f.transport, load.Config{Timeout: timeout}); err != nil {
		return err
	}
	defer s.radios.Close()
	settings := []string{fmt.Sprintf("MCPTT_SIP_LISTEN=%s://%s:%d", f.transport, r.Server.IPv4, rig.SIPPort)}
	if f.stored {
		folder, err := os.MkdirTemp(r.Dir, "store")
		if err != nil {
			return err
		}
		settings = append(settings, "MCPTT_STORE=file:"+filepath.Join(folder, "store.db"))
	}
	if s.server, err = r.StartServer(ctx, settings...); err != nil {
		return err
	}
	defer s.server.Kill()
	err = rig.OfferSessions(ctx, s.radios, p.Radios)
	if err = errors.Join(err, s.radios.Report().Err(), cgroup.LimitCPU(p.Cores), cgroup.Confine(s.server.PID)); err == nil {
		err = measure(s)
	}
	return s.server.Blame(err)
}

// peakResident returns the most memory that the server has had, in MB.
func (s site) peakResident() (float64, error) {
	_, peak, err := s.server.Resident()
	return float64(peak) / 1e6, err
}
