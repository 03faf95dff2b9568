package config

import (
	"net/netip"

	"example.org/mcptt/internal/yamlfile"
)

const maxListeners = 64

var loopback = netip.AddrFrom4([4]byte{127, 0, 0, 1})

// SIP holds the settings of signalling.
type SIP struct {
	Listen       []Listener
	PSI          string // in uri.Identity form
	Advertise    string // a host name or an IP address without brackets; "" for the bound address
	TrustedPeers []netip.Prefix
	NextHop      string // a sip URI; "" to route by the target
}

// Listener is a socket that takes SIP. Port 0 asks for a free port.
type Listener struct {
	Transport string // "udp" or "tcp"
	Addr      netip.AddrPort
}

func (l Listener) String() string { return l.Transport + "://" + l.Addr.String() }

func defaultSIP() SIP {
	return SIP{
		Listen: []Listener{
			{Transport: "udp", Addr: netip.AddrPortFrom(loopback, 5060)},
			{Transport: "tcp", Addr: netip.AddrPortFrom(loopback, 5060)},
		},
		PSI:          "sip:participating@example.org",
		TrustedPeers: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("::1/128")},
	}
}

func (s *SIP) section() yamlfile.Key {
	return yamlfile.Section("sip",
		yamlfile.Values("listen", &s.Listen, parseListener),
		yamlfile.Value("psi", &s.PSI, parseIdentity),
		yamlfile.Value("advertise", &s.Advertise, yamlfile.Optional(parseHost)),
		yamlfile.Values("trusted_peers", &s.TrustedPeers, parsePrefix),
		yamlfile.Value("next_hop", &s.NextHop, yamlfile.Optional(parseTarget)),
	)
}

func (l *loader) checkSIP() {
	sip := l.cfg.SIP
	if len(sip.TrustedPeers) == 0 {
		l.conflict("sip.trusted_peers", []string{"sip.trusted_peers"}, "is empty, so every request would be dropped: list the addresses of the SIP core")
	}
	if len(sip.Listen) == 0 || len(sip.Listen) > maxListeners {
		l.conflict("sip.listen", []string{"sip.listen"}, "has %d listeners: list 1 to %d, such as udp://127.0.0.1:5060", len(sip.Listen), maxListeners)
		return
	}
	_, statesUnknown := l.Stated("unknown_users")
	for i, ln := range sip.Listen {
		here := yamlfile.Index("sip.listen", i)
		for _, other := range sip.Listen[:i] {
			if ln.Transport == other.Transport && overlap(ln.Addr, other.Addr) {
				l.Failf(l.At(here), "sip.listen", "%s is already covered by %s: remove one of the two", ln, other)
				break
			}
		}
		if ln.Addr.Addr().IsUnspecified() && sip.Advertise == "" {
			l.conflict("sip.advertise", []string{here}, "must be set, because %s names no address for Via and Contact: write the host at which peers reach this server", ln)
		}
		if !ln.Addr.Addr().IsLoopback() && !statesUnknown {
			l.conflict("unknown_users", []string{here}, "must be stated, because %s is not on loopback: write reject to serve only the listed users, or accept to serve all whom the SIP core asserts", ln)
		}
		if ln.Transport == "tcp" && overlap(ln.Addr, l.cfg.Admin.addr()) {
			l.conflict("admin.listen", []string{"admin.listen", here}, "%s is taken by the SIP listener %s: change one of the ports", l.cfg.Admin.Listen, ln)
		}
	}
}
