//go:build linux

package scale

import (
	"context"
	"fmt"
	"net/netip"
	"time"

	"example.org/mcptt/internal/lab/peer"
	"example.org/mcptt/internal/sip/dialog"
	"example.org/mcptt/internal/sip/message"
	"example.org/mcptt/internal/sip/transport"
	"example.org/mcptt/test/bench/rig"
)

const (
	warmUps = 2
	repeats = 7
	// pause lets a contestant finish its work before the other's turn.
	pause = 200 * time.Millisecond
)

// groupCall is the medians of the repeats, from the first INVITE.
type groupCall struct {
	lastConnect time.Duration // of the server
	lastAnswer  time.Duration // of the bare responder
}

func (r *round) callGroup(ctx context.Context) error {
	s := r.many
	responder, at, err := s.startResponder(ctx)
	if err != nil {
		return err
	}
	defer responder.Kill()
	defer suspendCollector()()
	var ours, theirs []time.Duration
	for i := range warmUps + repeats {
		b := s.invite(i*r.members(), r.members())
		server := func() error {
			took, err := s.timeConnects(ctx, b)
			if ours = append(ours, took); err != nil {
				return s.server.Blame(err)
			}
			return s.want(ctx, idleSessions, r.Sessions)
		}
		bare := func() error {
			began, answered, err := b.play(ctx, s.rig.Controlling, at)
			theirs = append(theirs, answered.Sub(began))
			return responder.Blame(err)
		}
		for _, contestant := range rig.InTurn(i, server, bare) {
			if err := contestant(); err != nil {
				return err
			}
			if err := rig.Sleep(ctx, pause); err != nil {
				return err
			}
		}
	}
	r.found.group = groupCall{median(ours[warmUps:]), median(theirs[warmUps:])}
	return nil
}

// invite builds the INVITEs of one group call to some radios in a row.
func (s *site) invite(first, members int) *burst {
	from := transport.Listener{Transport: transport.TCP, Addr: netip.AddrPortFrom(s.rig.Controlling.IPv4, rig.ControllingPort)}
	focus := peer.Contact(peer.URI("call-"+message.NewToken(), from)) + ";isfocus"
	b := &burst{from: from.Addr, dialogs: map[string]dialog.Dialog{}}
	for radio := first; radio < first+members; radio++ {
		b.add(dialog.New(s.radios.Controlling(), s.uri(transport.TCP)), s.radios.Invitation(radio, everyone, focus))
	}
	return b
}

func (s *site) timeConnects(ctx context.Context, b *burst) (time.Duration, error) {
	s.connects.Store(0)
	began, _, err := b.play(ctx, s.rig.Controlling, s.sip())
	if err != nil {
		return 0, err
	}
	if got := int(s.connects.Load()); got < len(b.dialogs) {
		return 0, fmt.Errorf("%d INVITEs were answered, but radios got only %d Connects", len(b.dialogs), got)
	}
	return s.lastConnect.Load().Sub(began), nil
}
