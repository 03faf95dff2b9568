//go:build linux

package scale

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync/atomic"
	"time"

	"example.org/mcptt/internal/lab/load"
	"example.org/mcptt/internal/lab/peer"
	"example.org/mcptt/internal/mbcp"
	"example.org/mcptt/internal/sip/stack"
	"example.org/mcptt/internal/testenv/netns"
	"example.org/mcptt/test/bench/rig"
)

// Rates, a second.
const (
	sessionRate = 5000
	callRate    = 500
	refreshRate = 2000
)

const (
	// Sessions open in batches, so that a slow machine is waited for and not flooded.
	batch   = 1000
	timeout = 30 * time.Second

	idleSessions = `mcptt_sessions{state="not_in_use"}`
)

var (
	radioMedia       = netip.MustParsePrefix("10.16.0.0/12")
	controllingMedia = netip.MustParsePrefix("10.32.0.0/12")
)

// site is a server with its radios, on a network of their own.
type site struct {
	rig    rig.Rig
	server rig.Server
	radios *load.Generator

	connects    atomic.Int64
	lastConnect atomic.Pointer[time.Time]
}

func newSite(ctx context.Context, r *rig.Rig, traversal load.Traversal, settings ...string) (s *site, err error) {
	s = &site{rig: *r}
	if s.rig.Network, err = netns.New(); err != nil {
		return nil, err
	}
	if err := s.start(ctx, traversal, settings); err != nil {
		return nil, errors.Join(err, s.rig.Network.Close())
	}
	return s, nil
}

func (s *site) start(ctx context.Context, traversal load.Traversal, settings []string) error {
	radios, radiosErr := s.side(s.rig.Client, rig.SIPPort, radioMedia)
	controlling, controllingErr := s.side(s.rig.Controlling, rig.ControllingPort, controllingMedia)
	err := errors.Join(radiosErr, controllingErr)
	if err != nil {
		return err
	}
	s.radios, err = load.Listen(load.Config{
		Server: s.uri(stack.UDP), Domain: "example.org", Radios: radios, Controlling: controlling,
		Traversal: traversal, Timeout: timeout, Watch: s.noteConnect,
	})
	if err != nil {
		return err
	}
	s.server, err = s.rig.StartServer(ctx, append(settings, fmt.Sprintf("MCPTT_SIP_LISTEN=udp://%[1]s,tcp://%[1]s", s.sip()))...)
	if err != nil {
		s.radios.Close()
	}
	return err
}

// side gives a host a range of addresses, and the server a route to it.
func (s *site) side(host *netns.Host, port uint16, media netip.Prefix) (load.Side, error) {
	listen := stack.Listener{Transport: stack.UDP, Addr: netip.AddrPortFrom(host.IPv4, port)}
	return load.Side{Listen: listen, Media: media, Within: host.Do}, errors.Join(
		host.IP(fmt.Sprintf("route add local %s dev lo", media)),
		s.rig.Server.IP(fmt.Sprintf("route add %s via %s", media, host.IPv4)))
}

func (s *site) sip() netip.AddrPort { return netip.AddrPortFrom(s.rig.Server.IPv4, rig.SIPPort) }

func (s *site) uri(transport string) string {
	return peer.URI("participating", stack.Listener{Transport: transport, Addr: s.sip()})
}

func (s *site) noteConnect(m mbcp.Message) {
	if _, is := m.(mbcp.Connect); is {
		s.lastConnect.Store(new(time.Now()))
		s.connects.Add(1)
	}
}

func (s *site) close() error {
	s.server.Kill()
	s.radios.Close()
	return s.rig.Network.Close()
}

// check adds any failure that the radios have seen.
func (s *site) check(err error) error {
	return s.server.Blame(errors.Join(err, s.radios.Report().Err()))
}

// want fails unless a metric comes to have a value.
func (s *site) want(ctx context.Context, selector string, value int) error {
	return s.server.Until(ctx, func() error {
		got, err := s.server.Metric(ctx, selector)
		if err == nil && got != value {
			err = fmt.Errorf("%s is %d, want %d", selector, got, value)
		}
		return err
	})
}

// offer has radios ask for sessions.
func (s *site) offer(ctx context.Context, radios int) (err error) {
	for ; radios > 0 && err == nil; radios -= batch {
		err = s.radios.Open(ctx, load.Pace{Count: min(radios, batch), Rate: sessionRate})
	}
	return err
}

// attach fails unless each radio gets its session.
func (s *site) attach(ctx context.Context, radios int) error { return s.check(s.offer(ctx, radios)) }

// call makes calls with no voice, half of them originating.
func (s *site) call(ctx context.Context, calls int, hold time.Duration) error {
	return s.check(s.radios.Call(ctx, load.Calls{Pace: load.Pace{Count: calls, Rate: callRate}, Originating: 50, Hold: hold}))
}
