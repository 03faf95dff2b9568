package offnet

import (
	"cmp"

	"example.org/mcptt/offnet/internal/machine"
)

func (s *Station) choose(c *call) {
	s.moments++
	c.chosen = s.moments
}

// covers reports whether a command's Call, of which any part may be left out, names a call.
func (name Call) covers(c *call) bool {
	return cmp.Or(name.Kind, c.Kind) == c.Kind && cmp.Or(name.Peer, c.Peer) == c.Peer && cmp.Or(name.Broadcast, c.Broadcast) == c.Broadcast
}

// suits says how well a call suits a command. With 0 it does not at all.
func (c *call) suits(cmd Command) int {
	switch phase := c.phase(); {
	case c.Kind == EmergencyAlert || phase == Idle || phase == Ending || !cmd.Call.covers(c):
		return 0
	case phase == Pending:
		return 1
	case cmd.Action == Accept || cmd.Action == Reject:
		return 0
	case c.Kind == BroadcastCall && (cmd.Action == Upgrade || cmd.Action == Downgrade):
		return 0
	case c.floor != nil && c.floor.ListenOnly() && (cmd.Action != Release || c.chosen == 0):
		return 2
	default:
		return 3
	}
}

// target prefers the call that the user chose last, and then the oldest: one that
// the radio joins by itself must not take over the button.
func (s *Station) target(cmd Command) (best *call) {
	for _, c := range s.calls {
		age := 1
		if c.Kind == BroadcastCall && best != nil && best.Kind == BroadcastCall { // an older one may have ended unheard
			age = -1
		}
		if c.suits(cmd) > 0 && (best == nil || cmp.Or(cmp.Compare(c.suits(cmd), best.suits(cmd)), cmp.Compare(c.chosen, best.chosen), age*cmp.Compare(best.began, c.began)) > 0) {
			best = c
		}
	}
	return best
}

// downgradeOwn ends what the user has raised in the calls that a name covers.
func (s *Station) downgradeOwn(name Call) (done bool) {
	for _, c := range s.calls {
		if name.covers(c) && c.control.Summary().Raised && s.step(c, machine.Downgrade) {
			done = true
		}
	}
	return done
}
