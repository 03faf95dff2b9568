package config

import (
	"fmt"
	"net/netip"

	"example.org/mcptt/internal/yamlfile"
)

// Media holds the settings of the relay.
type Media struct {
	Address      netip.Addr
	Advertise    netip.Addr // the zero value for Address
	AllowedPeers []netip.Prefix
	Ports        PortRange
	Forwarder    string // "auto", "kernel" or "socket"
}

// PortRange is the ports from First to Last, both included.
type PortRange struct{ First, Last uint16 }

func (r PortRange) String() string { return fmt.Sprintf("%d-%d", r.First, r.Last) }

func defaultMedia() Media {
	return Media{Address: loopback, Ports: PortRange{First: 20000, Last: 29999}, Forwarder: "auto"}
}

func (m *Media) section() yamlfile.Key {
	return yamlfile.Section("media",
		yamlfile.Value("address", &m.Address, parseLocalAddr),
		yamlfile.Value("advertise", &m.Advertise, yamlfile.Optional(parseReachableAddr)),
		yamlfile.Values("allowed_peers", &m.AllowedPeers, parsePrefix),
		yamlfile.Value("ports", &m.Ports, parsePortRange),
		yamlfile.Value("forwarder", &m.Forwarder, yamlfile.OneOf("auto", "kernel", "socket")),
		yamlfile.Fixed("nat", onlyFalse("learning a client's address behind NAT")),
	)
}

func (l *loader) checkMedia() {
	media := l.cfg.Media
	if media.Address.IsUnspecified() && !media.Advertise.IsValid() {
		l.conflict("media.advertise", []string{"media.address"}, "must be set, because media.address %s names no address for SDP: write the one at which peers reach this server", media.Address)
	}
	if media.Advertise.IsValid() && media.Advertise.Is4() != media.Address.Is4() && !l.Failed("media.address") {
		l.conflict("media.advertise", []string{"media.advertise"}, "%s and media.address %s differ in IP version: make both IPv4 or both IPv6", media.Advertise, media.Address)
	}
	for i, ln := range l.cfg.SIP.Listen {
		port := ln.Addr.Port()
		if ln.Transport == "udp" && shareAddress(ln.Addr.Addr(), media.Address) && media.Ports.First <= port && port <= media.Ports.Last {
			l.conflict("media.ports", []string{"media.ports", yamlfile.Index("sip.listen", i)}, "%s holds the port of the SIP listener %s: move one of the two", media.Ports, ln)
		}
	}
}
