//go:build linux

package main

import (
	"context"
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"strconv"
	"syscall"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sync/errgroup"

	"example.org/mcptt/internal/lab/client"
	"example.org/mcptt/internal/lab/controlling"
	"example.org/mcptt/internal/lab/peer"
	"example.org/mcptt/internal/sip/stack"
	"example.org/mcptt/internal/testenv/netns"
	"example.org/mcptt/test/harness"
)

// Radios come in pairs, each a group of its own. A group's call is two calls
// to the server: the caller's is originating, and the callee's terminating.
func groupID(pair int) string  { return fmt.Sprintf("sip:group-%d@example.org", pair) }
func callerID(pair int) string { return fmt.Sprintf("sip:caller-%d@example.org", pair) }
func calleeID(pair int) string { return fmt.Sprintf("sip:callee-%d@example.org", pair) }

// legs is what a peer prints as it ends, by user.
type legs map[string]leg

func (l legs) add(user string, m *peer.Media) { l[user] = leg{m.Local().RTP, m.Remote().RTP} }

func (r *rig) startControlling(ctx context.Context) (*harness.Process, error) {
	return r.serve(ctx, r.Controlling, listener(r.Controlling, controllingPort).Addr, r.self, "controlling", r.Name, strconv.Itoa(r.Calls/2))
}

func (r *rig) startRadios(ctx context.Context, flags ...string) (*harness.Process, error) {
	return r.start(ctx, r.Client, r.self, append([]string{"radios", r.Name, strconv.Itoa(r.Calls / 2)}, flags...)...)
}

// setUpCalls makes the calls through SIP. The peers then end without a word to
// the server, which leaves their ports to the traffic generator.
func (r *rig) setUpCalls(ctx context.Context) ([]call, error) {
	function, err := r.startControlling(ctx)
	if err != nil {
		return nil, err
	}
	defer function.Kill()
	radios, err := r.startRadios(ctx)
	if err != nil {
		return nil, err
	}
	defer radios.Kill()
	access, err := printedLegs(radios)
	if err != nil {
		return nil, err
	}
	function.Signal(syscall.SIGTERM)
	core, err := printedLegs(function)
	if err != nil {
		return nil, err
	}
	if len(access) != r.Calls || len(core) != r.Calls {
		return nil, fmt.Errorf("of %d calls, the radios have %d and the controlling function %d", r.Calls, len(access), len(core))
	}
	var calls []call
	for pair := range r.Calls / 2 {
		caller, callee := callerID(pair), calleeID(pair)
		calls = append(calls, call{access[caller], core[caller], true}, call{access[callee], core[callee], false})
	}
	return calls, nil
}

func printedLegs(p *harness.Process) (l legs, err error) {
	output, err := p.Wait()
	if err != nil {
		return nil, err
	}
	return l, json.Unmarshal(output, &l)
}

type peerArguments struct {
	Network string `arg:""`
	Pairs   int    `arg:""`
}

func listener(host *netns.Host, port uint16) stack.Listener {
	return stack.Listener{Transport: stack.UDP, Addr: netip.AddrPortFrom(host.IPv4, port)}
}

func (a peerArguments) server() string {
	return peer.URI("participating", listener(netns.Named(a.Network).Server, sipPort))
}

var peerLog = zerolog.New(os.Stderr).Level(zerolog.WarnLevel)

// controllingCommand serves the groups until SIGTERM.
type controllingCommand struct{ peerArguments }

func (c controllingCommand) Run(ctx context.Context) error {
	cfg := controlling.Config{Groups: map[string][]string{}}
	cfg.Listen, cfg.Log = listener(netns.Named(c.Network).Controlling, controllingPort), peerLog
	for pair := range c.Pairs {
		cfg.Groups[groupID(pair)] = []string{callerID(pair), calleeID(pair)}
	}
	f, err := controlling.Listen(cfg)
	if err != nil {
		return err
	}
	f.Serve(c.server())
	<-ctx.Done()
	result := legs{}
	for _, l := range f.Legs() {
		result.add(l.User, l.Media)
	}
	return json.NewEncoder(os.Stdout).Encode(result)
}

// radiosCommand has each pair make one call and stay in it. With Cycles, the
// pairs take turns to make that many and leave them, at Rate a second.
type radiosCommand struct {
	peerArguments
	Cycles, Rate int
}

func (c radiosCommand) Run(ctx context.Context) error {
	host, err := client.Listen(peer.Config{Listen: listener(netns.Named(c.Network).Client, sipPort), Log: peerLog}, c.server())
	if err != nil {
		return err
	}
	pairs, result := make([]radioPair, c.Pairs), legs{}
	for i := range pairs {
		p := &pairs[i]
		p.group = groupID(i)
		if p.caller, err = host.Open(ctx, client.Config{User: callerID(i)}); err != nil {
			return err
		}
		if p.callee, err = host.Open(ctx, client.Config{User: calleeID(i)}); err != nil {
			return err
		}
		result.add(callerID(i), p.caller.Media())
		result.add(calleeID(i), p.callee.Media())
	}
	if c.Cycles > 0 {
		return c.cycle(ctx, pairs)
	}
	for _, p := range pairs {
		if err := p.call(ctx); err != nil {
			return err
		}
	}
	return json.NewEncoder(os.Stdout).Encode(result)
}

func (c radiosCommand) cycle(ctx context.Context, pairs []radioPair) error {
	start := time.Now()
	all, ctx := errgroup.WithContext(ctx)
	for first, p := range pairs {
		all.Go(func() error {
			for turn := first; turn < c.Cycles; turn += len(pairs) {
				time.Sleep(time.Until(start.Add(time.Duration(turn) * time.Second / time.Duration(c.Rate))))
				if err := p.call(ctx); err != nil {
					return err
				}
				if err := p.leave(ctx); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return all.Wait()
}

type radioPair struct {
	group          string
	caller, callee *client.Radio
}

func (p radioPair) call(ctx context.Context) error {
	if err := p.caller.Call(ctx, client.Request{To: p.group}); err != nil {
		return err
	}
	return p.await(ctx, client.Connected)
}

func (p radioPair) leave(ctx context.Context) error {
	if err := p.caller.Leave(ctx); err != nil {
		return err
	}
	return p.await(ctx, client.Ended)
}

func (p radioPair) await(ctx context.Context, kind client.Kind) error {
	_, err := p.caller.Await(ctx, kind)
	if err == nil {
		_, err = p.callee.Await(ctx, kind)
	}
	return err
}
