//go:build linux

package overload

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"strings"
	"time"

	"example.org/mcptt/internal/lab/load"
	"example.org/mcptt/internal/lab/peer"
	"example.org/mcptt/internal/sip/stack"
	"example.org/mcptt/internal/testenv/netns"
	"example.org/mcptt/test/bench/rig"
)

const (
	// Sessions open in batches, so that a slow machine is waited for and not flooded.
	batch       = 1000
	sessionRate = 5000
	// timeout is how long a set-up or a release may take.
	timeout = 10 * time.Second
)

// site is a confined server with its radios, on a network of their own.
type site struct {
	server rig.Server
	radios *load.Generator
}

// onSite runs measure once the radios have their sessions.
func (p Part) onSite(ctx context.Context, r *rig.Rig, measure func(site) error) (err error) {
	if r, err = r.Beside(); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, r.Network.Close()) }()
	q, err := newQuota(p.Cores)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, q.remove()) }()
	var s site
	if s.radios, err = listen(r); err != nil {
		return err
	}
	defer s.radios.Close()
	if s.server, err = r.StartServer(ctx); err != nil {
		return err
	}
	defer s.server.Kill()
	for left := p.Radios; left > 0 && err == nil; left -= batch {
		err = s.radios.Open(ctx, load.Pace{Count: min(left, batch), Rate: sessionRate})
	}
	if err = errors.Join(err, s.radios.Report().Err(), q.confine(s.server.PID)); err == nil {
		err = measure(s)
	}
	return s.server.Blame(err)
}

func listen(r *rig.Rig) (*load.Generator, error) {
	var errs []error
	side := func(host *netns.Host, port uint16, media string) load.Side {
		errs = append(errs, host.IP("route add local "+media+" dev lo"), r.Server.IP(fmt.Sprintf("route add %s via %s", media, host.IPv4)))
		return load.Side{Listen: udp(host, port), Media: netip.MustParsePrefix(media), Within: host.Do}
	}
	cfg := load.Config{
		Server: peer.URI("participating", udp(r.Server, rig.SIPPort)), Domain: "example.org", Timeout: timeout,
		Radios: side(r.Client, rig.SIPPort, "10.16.0.0/12"), Controlling: side(r.Controlling, rig.ControllingPort, "10.32.0.0/12"),
	}
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	return load.Listen(cfg)
}

func udp(host *netns.Host, port uint16) stack.Listener {
	return stack.Listener{Transport: stack.UDP, Addr: netip.AddrPortFrom(host.IPv4, port)}
}

// peakResident returns the most memory that the server has had, in MB.
func (s site) peakResident() (float64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.server.PID))
	if err != nil {
		return 0, err
	}
	var kibibytes float64
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	_, err = fmt.Sscan(rest, &kibibytes)
	return kibibytes * 1024 / 1e6, err
}
