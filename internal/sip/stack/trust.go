package stack

import (
	"crypto/tls"
	"fmt"
	"net/netip"
	"slices"

	"example.org/mcptt/internal/sip/stack/certs"
)

// trust is whom the stack talks to. It is replaced, and never changed.
type trust struct {
	peers     []netip.Prefix
	certs     *certs.Set // nil with no TLS listener
	tlsServer *tls.Config
}

// Reload replaces [Config.Trusted] and [Config.TLS], or neither if it fails.
// Connections keep the certificates that they began with, but those of peers
// that are no longer trusted are closed.
func (s *Stack) Reload(trusted []netip.Prefix, files certs.Files) error {
	t := &trust{peers: slices.Clone(trusted)}
	if slices.ContainsFunc(s.cfg.Listen, func(l Listener) bool { return l.Transport == TLS }) {
		var err error
		if t.certs, err = certs.Load(files); err != nil {
			return fmt.Errorf("SIP over TLS: %w", err)
		}
		t.tlsServer = t.certs.Server()
	}
	s.trust.Store(t)
	for _, c := range s.connections() {
		if !s.trusts(c.remote.Addr()) {
			c.close(errUntrusted)
		}
	}
	return nil
}

func (s *Stack) trusts(addr netip.Addr) bool {
	peers := s.trust.Load().peers
	for _, p := range peers {
		if p.Contains(addr) {
			return true
		}
	}
	return len(peers) == 0
}
