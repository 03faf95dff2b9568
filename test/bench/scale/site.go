//go:build linux

package scale

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"sync/atomic"
	"time"

	"example.org/mcptt/internal/lab/load"
	"example.org/mcptt/internal/lab/peer"
	"example.org/mcptt/internal/mbcp"
	"example.org/mcptt/internal/sip/transport"
	"example.org/mcptt/internal/testenv/netns"
	"example.org/mcptt/test/bench/rig"
)

// Rates, a second.
const (
	callRate    = 500
	holdRate    = 1000
	refreshRate = 2000
)

const (
	everyone = "sip:everyone@example.org"
	timeout  = 30 * time.Second

	idleSessions = `mcptt_sessions{state="not_in_use"}`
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
	var err error
	s.radios, err = s.rig.ListenRadios(load.Config{Traversal: traversal, Timeout: timeout, Watch: s.noteConnect})
	if err != nil {
		return err
	}
	s.server, err = s.rig.StartServer(ctx, append(settings, fmt.Sprintf("MCPTT_SIP_LISTEN=udp://%[1]s,tcp://%[1]s", s.sip()))...)
	if err != nil {
		s.radios.Close()
	}
	return err
}

func (s *site) sip() netip.AddrPort { return netip.AddrPortFrom(s.rig.Server.IPv4, rig.SIPPort) }

func (s *site) uri(network string) string {
	return peer.URI("participating", transport.Listener{Transport: network, Addr: s.sip()})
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

// attach fails unless each radio gets its session.
func (s *site) attach(ctx context.Context, radios int) error {
	return s.check(rig.OfferSessions(ctx, s.radios, radios))
}

// attaching is how radios fared that did not wait for each other.
type attaching struct {
	failed int
	setUp  load.Percentiles
	cpu    time.Duration // for each
}

// attachAtOnce keeps to its rate whatever the server does. Other radios then take the place of any that failed.
func (s *site) attachAtOnce(ctx context.Context, radios int) (attaching, error) {
	defer suspendCollector()()
	touchMemory(radios * garbagePerRadio)
	used, err := s.watch(ctx, func() error { return s.radios.Open(ctx, load.Pace{Count: radios, Rate: rig.SessionRate}) })
	report := s.radios.Report()
	outcome := report.Steps[load.SessionSetUp]
	if err != nil || outcome.Time == nil {
		return attaching{}, s.check(err)
	}
	for cause, n := range report.Failures {
		fmt.Fprintf(os.Stderr, "  %d: %s\n", n, cause)
	}
	s.radios.ForgetSteps()
	return attaching{outcome.Failed, *outcome.Time, used.cpu / time.Duration(radios)}, s.attach(ctx, outcome.Failed)
}

// hold sets up calls that last. The talking ones come last, when the kernel forwarder is at its fullest.
func (s *site) hold(ctx context.Context, calls, talking int) error {
	silent := load.Calls{Pace: load.Pace{Count: calls - talking, Rate: holdRate}, Originating: 50, Hold: load.Forever}
	withVoice := silent
	withVoice.Count, withVoice.Voice = talking, true
	defer suspendCollector()()
	return s.check(errors.Join(s.radios.Call(ctx, silent), s.radios.Call(ctx, withVoice)))
}

// call makes calls with no voice, half of them originating.
func (s *site) call(ctx context.Context, calls int, hold time.Duration) error {
	return s.check(s.radios.Call(ctx, load.Calls{Pace: load.Pace{Count: calls, Rate: callRate}, Originating: 50, Hold: hold}))
}
