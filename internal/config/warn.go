package config

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"example.org/mcptt/internal/uri"
	"example.org/mcptt/internal/yamlfile"
)

// Warnings lists settings with which the server starts, but some calls cannot
// work. They are no faults, since a default that is never used can cause each.
func (c Config) Warnings() (warnings []string) {
	offLoopback := func(l Listener) bool { return !l.Addr.Addr().IsLoopback() }
	if i := slices.IndexFunc(c.SIP.Listen, offLoopback); i >= 0 && c.Media.Access.Addresses[0].IsLoopback() {
		warnings = append(warnings, fmt.Sprintf("media.address: %s is loopback, so only peers on this host get voice, though SIP listens on %s: write an address that the radios reach",
			c.Media.Access.Addresses[0], c.SIP.Listen[i]))
	}
	if c.SIP.NextHop != "" {
		return append(warnings, c.SIP.unreachable("sip.next_hop", c.SIP.NextHop)...)
	}
	for i, route := range c.Controlling {
		warnings = append(warnings, c.SIP.unreachable(yamlfile.Index("controlling", i)+".uri", route.URI)...)
	}
	return warnings
}

func (s SIP) unreachable(key, target string) (warnings []string) {
	u, _ := uri.Parse(target) // Load has checked it
	if addr, err := netip.ParseAddr(u.Host); err == nil && !slices.ContainsFunc(s.TrustedPeers, func(p netip.Prefix) bool { return p.Contains(addr) }) {
		warnings = append(warnings, fmt.Sprintf("%s: %s is not a trusted peer, so no call is sent there: add it to sip.trusted_peers, or correct it", key, addr))
	}
	transport, named := u.Param("transport")
	if named && !slices.ContainsFunc(s.Listen, func(l Listener) bool { return strings.EqualFold(l.Transport, transport) }) {
		warnings = append(warnings, fmt.Sprintf("%s: no listener has the transport %s, so no call is sent there: add one to sip.listen", key, transport))
	}
	return warnings
}
