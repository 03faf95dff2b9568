package config

import (
	"cmp"
	"net/netip"
	"strings"

	"example.org/mcptt/internal/yamlfile"
)

const maxListeners = 64

// check finds the faults that lie between keys.
func (l *loader) check() {
	l.checkSIP()
	l.checkMedia()
	l.checkControlling()
	l.checkUsers()
}

// conflict reports a fault in key, at the first of paths that was stated. It
// keeps quiet if key was refused already, since its value is then unknown.
func (l *loader) conflict(key string, paths []string, format string, args ...any) {
	if l.Failed(key) {
		return
	}
	var at yamlfile.Place
	for _, path := range paths {
		at = cmp.Or(at, l.At(path))
	}
	l.Failf(at, key, format, args...)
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

// addr returns the zero value if the host is a name.
func (a Admin) addr() netip.AddrPort {
	listen := a.Listen
	if strings.HasPrefix(listen, ":") {
		listen = "0.0.0.0" + listen
	}
	addr, _ := netip.ParseAddrPort(listen)
	return addr
}

// overlap reports whether two sockets of one transport cannot both be bound.
func overlap(a, b netip.AddrPort) bool {
	return a.Port() != 0 && a.Port() == b.Port() && shareAddress(a.Addr(), b.Addr())
}

func shareAddress(a, b netip.Addr) bool {
	return a == b || a.Is4() == b.Is4() && (a.IsUnspecified() || b.IsUnspecified())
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

func (l *loader) checkControlling() {
	first := map[string]string{}
	for i, c := range l.cfg.Controlling {
		item := yamlfile.Index("controlling", i)
		if c.URI == "" || l.Failed(item+".match") {
			continue
		}
		if earlier := cmp.Or(first[c.Match], first["*"]); earlier != "" {
			l.conflict(item+".match", []string{item + ".match", item}, "would never be used, because the item on %s matches first: put narrow patterns before wide ones", l.At(earlier))
			continue
		}
		first[c.Match] = item
	}
}

func (l *loader) checkUsers() {
	ids, publicIDs := map[string]string{}, map[string]string{}
	for i, u := range l.cfg.Users {
		item := yamlfile.Index("users", i)
		id, publicID := item+".id", item+".public_id"
		switch {
		case u.ID == "" || l.Failed(publicID):
		case ids[u.ID] != "":
			l.conflict(id, []string{id}, "%s is already listed on %s: keep one of the two", u.ID, l.At(ids[u.ID]))
		case publicIDs[u.PublicID] != "":
			l.conflict(publicID, []string{publicID, id}, "%s already belongs to the user on %s: give each user their own", u.PublicID, l.At(publicIDs[u.PublicID]))
		default:
			ids[u.ID], publicIDs[u.PublicID] = item, item
		}
	}
}
