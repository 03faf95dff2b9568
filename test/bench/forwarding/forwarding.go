//go:build linux

// Package forwarding measures how voice is forwarded, beside rtpengine.
package forwarding

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"example.org/mcptt/test/bench/peers"
	"example.org/mcptt/test/bench/rig"
)

//go:embed rtpengine.conf
var configuration embed.FS

// warmUp is traffic that is not measured.
const warmUp = 400 * time.Millisecond

// forwarding is one measurement of the whole machine under voice traffic.
type forwarding struct {
	rig.Usage
	sent, received int
}

func talk(ctx context.Context, r *rig.Rig, calls []peers.Call) (f forwarding, err error) {
	t, err := newTraffic(r, calls)
	if err != nil {
		return f, err
	}
	defer t.close()
	if err := errors.Join(t.run(ctx, min(warmUp, r.Window)), t.settle()); err != nil {
		return f, err
	}
	if f.Usage, err = rig.WatchMachine(func() error { return errors.Join(t.run(ctx, r.Window), t.settle()) }); err != nil {
		return f, err
	}
	if f.sent, f.received = t.sent, t.received; f.received == 0 {
		return f, fmt.Errorf("none of %d packets arrived", f.sent)
	}
	return f, nil
}

// directCalls returns calls whose peers send straight to each other.
func directCalls(r *rig.Rig) []peers.Call {
	calls := make([]peers.Call, r.Calls)
	for i := range calls {
		port := uint16(10000 + 2*i)
		radio, controlling := netip.AddrPortFrom(r.Client.IPv4, port), netip.AddrPortFrom(r.Controlling.IPv4, port)
		calls[i] = peers.Call{Radio: peers.Leg{Local: radio, Remote: controlling}, Controlling: peers.Leg{Local: controlling, Remote: radio}, Originating: i%2 == 0}
	}
	return calls
}

// forwardByIP is the baseline: the server's host is a plain router.
func forwardByIP(ctx context.Context, r *rig.Rig) (forwarding, error) {
	if err := r.SetForwarding(true); err != nil {
		return forwarding{}, err
	}
	f, err := talk(ctx, r, directCalls(r))
	return f, errors.Join(err, r.SetForwarding(false))
}

func forwardByServer(ctx context.Context, r *rig.Rig, forwarder string) (forwarding, error) {
	s, err := r.StartServer(ctx, "MCPTT_MEDIA_FORWARDER="+forwarder)
	if err != nil {
		return forwarding{}, err
	}
	defer s.Kill()
	calls, err := peers.SetUpCalls(ctx, r)
	if err != nil {
		return forwarding{}, s.Blame(err)
	}
	f, err := talk(ctx, r, calls)
	if err != nil {
		return f, s.Blame(err)
	}
	// The kernel forwarder leaves to the sockets what it cannot take, and says nothing.
	count, err := s.Metric(ctx, `mcptt_relay_packets_total{kind="rtp",path="`+forwarder+`"}`)
	if err == nil && count < f.received {
		err = fmt.Errorf("%d packets arrived, but only %d took the %s path", f.received, count, forwarder)
	}
	return f, s.Blame(err)
}

func forwardByRTPEngine(ctx context.Context, r *rig.Rig) (forwarding, error) {
	p, err := r.Serve(ctx, r.Server, ngAddress, "rtpengine", "--config-file", r.Path("rtpengine.conf"))
	if err != nil {
		return forwarding{}, err
	}
	defer p.Kill()
	calls := directCalls(r)
	if err := anchor(ctx, r, calls); err != nil {
		return forwarding{}, p.Blame(err)
	}
	f, err := talk(ctx, r, calls)
	return f, p.Blame(err)
}

// round measures each contestant once.
type round struct {
	background                float64    // busy cores at rest, the greater of before and after
	before, after             forwarding // the baseline
	kernel, socket, rtpengine forwarding
}

// CPU measures the cost of a packet.
func CPU(ctx context.Context, r *rig.Rig) (rig.Result, error) {
	if err := r.Install(configuration); err != nil {
		return nil, err
	}
	rounds := make([]round, r.Rounds)
	for i := range rounds {
		m := &rounds[i]
		rest := rig.Step{Name: "at rest", Run: func() error {
			load, err := rig.BackgroundLoad(ctx)
			m.background = max(load, m.background)
			return err
		}}
		steps := slices.Concat(
			[]rig.Step{rest, {Name: "IP forwarding", Run: func() (err error) { m.before, err = forwardByIP(ctx, r); return err }}},
			rig.InTurn(i,
				rig.Step{Name: "kernel forwarder", Run: func() (err error) { m.kernel, err = forwardByServer(ctx, r, "kernel"); return err }},
				rig.Step{Name: "socket forwarder", Run: func() (err error) { m.socket, err = forwardByServer(ctx, r, "socket"); return err }},
				rig.Step{Name: "rtpengine", Run: func() (err error) { m.rtpengine, err = forwardByRTPEngine(ctx, r); return err }}),
			[]rig.Step{{Name: "IP forwarding", Run: func() (err error) { m.after, err = forwardByIP(ctx, r); return err }}, rest})
		if err := r.Round(i, steps...); err != nil {
			return nil, err
		}
	}
	return summarize(rounds), nil
}
