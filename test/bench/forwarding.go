//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"
)

// warmUp is traffic that is not measured.
const warmUp = 400 * time.Millisecond

// forwarding is one measurement of the whole machine under voice traffic.
type forwarding struct {
	usage
	sent, received int
}

func (r *rig) talk(ctx context.Context, calls []call) (f forwarding, err error) {
	t, err := r.newTraffic(calls)
	if err != nil {
		return f, err
	}
	defer t.close()
	if err := errors.Join(t.run(ctx, min(warmUp, r.Window)), t.settle()); err != nil {
		return f, err
	}
	if f.usage, err = watchMachine(func() error { return errors.Join(t.run(ctx, r.Window), t.settle()) }); err != nil {
		return f, err
	}
	if f.sent, f.received = t.sent, t.received; f.received == 0 {
		return f, fmt.Errorf("none of %d packets arrived", f.sent)
	}
	return f, nil
}

// directCalls returns calls whose peers send straight to each other.
func (r *rig) directCalls() []call {
	calls := make([]call, r.Calls)
	for i := range calls {
		port := uint16(10000 + 2*i)
		radio, controlling := netip.AddrPortFrom(r.Client.IPv4, port), netip.AddrPortFrom(r.Controlling.IPv4, port)
		calls[i] = call{leg{radio, controlling}, leg{controlling, radio}, i%2 == 0}
	}
	return calls
}

// forwardByIP is the baseline: the server's host is a plain router.
func (r *rig) forwardByIP(ctx context.Context) (forwarding, error) {
	if err := r.SetForwarding(true); err != nil {
		return forwarding{}, err
	}
	f, err := r.talk(ctx, r.directCalls())
	return f, errors.Join(err, r.SetForwarding(false))
}

func (r *rig) forwardByServer(ctx context.Context, forwarder string) (forwarding, error) {
	s, err := r.startServer(ctx, forwarder)
	if err != nil {
		return forwarding{}, err
	}
	defer s.Kill()
	calls, err := r.setUpCalls(ctx)
	if err != nil {
		return forwarding{}, s.Blame(err)
	}
	f, err := r.talk(ctx, calls)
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

func (r *rig) forwardByRTPEngine(ctx context.Context) (forwarding, error) {
	p, err := r.serve(ctx, r.Server, ngAddress, "rtpengine", "--config-file", r.path("rtpengine.conf"))
	if err != nil {
		return forwarding{}, err
	}
	defer p.Kill()
	calls := r.directCalls()
	if err := r.anchor(ctx, calls); err != nil {
		return forwarding{}, p.Blame(err)
	}
	f, err := r.talk(ctx, calls)
	return f, p.Blame(err)
}
