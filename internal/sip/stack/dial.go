package stack

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"example.org/mcptt/internal/sip/stack/locate"
)

const (
	dialTimeout      = 5 * time.Second
	handshakeTimeout = 5 * time.Second

	// RFC 3261 18.1.1: a larger request goes over TCP.
	maxDatagram = 1300
	// It waits this long for the connection. A peer that gives none is not
	// dialled again for noTCPPeriod.
	tcpWait     = 250 * time.Millisecond
	noTCPPeriod = 5 * time.Minute

	// A connection that has brought no message for this long gives way, if there is no other room for a new one.
	idleAfter = time.Minute
)

var (
	errConnections = fmt.Errorf("more than %d TCP connections", MaxConnections)
	errHandshakes  = fmt.Errorf("more than %d TLS handshakes at once", MaxHandshakes)
	errIdle        = errors.New("the connection was idle, and another needed its place")
)

// peerKey names a connection by where its peer listens. A TLS connection that
// we dialled serves only the host that its certificate was checked for.
type peerKey struct {
	locate.Target
	host string
}

// connect returns the connection of a path, and dials if there is none.
func (s *Stack) connect(p path) (*conn, error) {
	key := peerKey{Target: p.target()}
	s.mu.Lock()
	defer s.mu.Unlock()
	if key.Transport == TLS {
		// RFC 5923 8: the peer's own connection will do only if it proves the name.
		if c := s.peers[key]; c != nil && c.certificate != nil && c.certificate.VerifyHostname(p.host) == nil {
			return c, nil
		}
		key.host = p.host
	}
	if c := s.peers[key]; c != nil {
		return c, nil
	}
	c, err := s.addConn(p.listener, p.remote)
	if err != nil {
		return nil, err
	}
	c.alias, s.peers[key] = key, c
	c.trialEnds = time.Now().Add(trialPeriod)
	s.running.Go(func() { c.close(c.dial(p.host)) })
	return c, nil
}

// adopt starts to read a connection that a peer made.
func (s *Stack) adopt(l *listener, remote netip.AddrPort, socket net.Conn) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	c, err := s.addConn(l, remote)
	if err == nil {
		s.running.Go(func() { c.close(c.answer(socket)) })
	}
	return err
}

// addConn needs s.mu.
func (s *Stack) addConn(l *listener, remote netip.AddrPort) (*conn, error) {
	switch {
	case s.ctx.Err() != nil:
		return nil, errStopped
	case !s.trusts(remote.Addr()): // any more
		return nil, errUntrusted
	case len(s.conns) >= MaxConnections && !s.closeIdlest():
		return nil, errConnections
	}
	c := &conn{stack: s, listener: l, remote: remote, settled: make(chan struct{})}
	c.heard.Store(time.Now().UnixNano())
	s.conns[c] = struct{}{}
	return c, nil
}

// closeIdlest needs s.mu, and reports whether any connection was idle.
func (s *Stack) closeIdlest() bool {
	var idlest *conn
	oldest := time.Now().Add(-idleAfter).UnixNano()
	for c := range s.conns {
		if heard := c.heard.Load(); heard <= oldest {
			idlest, oldest = c, heard
		}
	}
	if idlest != nil {
		s.forgetConn(idlest)
		s.running.Go(func() { idlest.close(errIdle) })
	}
	return idlest != nil
}

// forgetConn needs s.mu.
func (s *Stack) forgetConn(c *conn) {
	delete(s.conns, c)
	if s.peers[c.alias] == c {
		delete(s.peers, c.alias)
	}
}

// reuse lets our requests to a target take a connection that its owner opened.
func (s *Stack) reuse(c *conn, t locate.Target) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, open := s.conns[c]; open && !c.alias.Addr.IsValid() {
		c.alias = peerKey{Target: t}
		s.peers[c.alias] = c
	}
}

func (c *conn) dial(host string) error {
	dialer := net.Dialer{Timeout: dialTimeout, LocalAddr: &net.TCPAddr{IP: c.listener.Addr.Addr().AsSlice()}}
	socket, err := dialer.DialContext(c.stack.ctx, "tcp", c.remote.String())
	if err != nil {
		return err
	}
	defer socket.Close()
	if c.tcp = newTCPSocket(socket); c.listener.Transport != TLS {
		return c.serve(c.tcp)
	}
	secure := tls.Client(c.tcp, c.stack.trust.Load().certs.Client(host))
	if err := c.shakeHands(secure); err != nil {
		return err
	}
	return c.serve(secure)
}

func (c *conn) answer(socket net.Conn) error {
	defer socket.Close()
	if c.tcp = newTCPSocket(socket); c.listener.Transport != TLS {
		return c.serve(c.tcp)
	}
	s, trust := c.stack, c.stack.trust.Load()
	if s.handshakes.Add(1) > MaxHandshakes {
		s.handshakes.Add(-1)
		s.drop(dropOverload, c.remote, errHandshakes.Error())
		return errHandshakes
	}
	secure := tls.Server(c.tcp, trust.tlsServer)
	err := c.shakeHands(secure)
	s.handshakes.Add(-1)
	if err != nil {
		s.drop(dropUntrusted, c.remote, err.Error())
		return err
	}
	c.certificate = trust.certs.Vouched(secure.ConnectionState())
	return c.serve(secure)
}

func (c *conn) shakeHands(secure *tls.Conn) error {
	ctx, cancel := context.WithTimeout(c.stack.ctx, handshakeTimeout)
	defer cancel()
	if err := secure.HandshakeContext(ctx); err != nil {
		return fmt.Errorf("TLS handshake: %w", err)
	}
	return nil
}

// chooseTransport calls chosen, on the owner, with p or with TCP in place of
// its UDP. A request of size octets takes TCP if it is large, or if the peer is
// connected and its URI names no transport. After a large one all do, lest they
// overtake it.
func (s *Stack) chooseTransport(owner Owner, p path, size int, chosen func(path)) {
	tcp := p
	if tcp.listener = s.listenerFor(p.remote.Addr(), TCP); p.listener.Transport != UDP || tcp.listener == nil {
		chosen(p)
		return
	}
	s.mu.Lock()
	c := s.peers[peerKey{Target: tcp.target()}]
	s.mu.Unlock()
	large := size > maxDatagram
	settle := func() {
		if c != nil && c.up.Load() && (large || !p.named || c.tookLarge.Load()) {
			p = tcp
			c.tookLarge.CompareAndSwap(false, large)
		}
		chosen(p)
	}
	if !large || c != nil && c.up.Load() || s.noTCP.Has(tcp.target()) {
		settle()
		return
	}
	c, err := s.connect(tcp)
	if err != nil {
		chosen(p)
		return
	}
	s.spawn(func() {
		select {
		case <-c.settled:
		case <-time.After(tcpWait):
		}
		if !c.up.Load() {
			s.noTCP.Add(tcp.target(), noTCPPeriod)
		}
		owner.Post(settle)
	})
}
