package call

import "slices"

// AtRest reports whether no procedure is under way: each session is idle, or in an ordinary call that is up.
// The user is then a tree of plain values, and a copy can take their place.
func (u *User) AtRest(cfg *Config) bool {
	waiting := len(u.Pending) + len(u.failovers) + len(u.downloads) + len(u.doubts) + len(u.early) + len(u.urgent)
	return waiting == 0 && !u.Spared && !u.InEmergency(cfg) &&
		!slices.ContainsFunc(u.Clients, func(cl ClientLeg) bool { return !cl.Common().atRest() })
}

func (c *Client) atRest() bool {
	if len(c.Offers) > 0 {
		return false
	}
	call := c.Call
	return call == nil || call.Phase == Active && call.Change == nil && len(call.Controlling.Offers) == 0
}
