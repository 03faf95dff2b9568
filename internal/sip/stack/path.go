package stack

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"

	"github.com/emiago/sipgo/sip"

	"example.org/mcptt/internal/uri"
)

var errUntrusted = errors.New("the address is not a trusted peer")

// path is the way to a peer. It is what sipgo's transactions write to.
type path struct {
	stack    *Stack
	listener *listener
	remote   netip.AddrPort
	conn     *conn       // to use for as long as it lives
	failed   func(error) // may be nil; runs on any goroutine
}

// WriteMsg implements [sip.Connection]. A failure goes to p.failed, since on
// TCP it is known only later.
func (p path) WriteMsg(msg sip.Message) error {
	b := bytes.NewBuffer(make([]byte, 0, 768+len(msg.Body())))
	msg.StringWrite(b)
	p.write(b.Bytes())
	return nil
}

func (p path) write(data []byte) {
	s := p.stack
	if s.ctx.Err() != nil {
		return
	}
	s.counters.sent.Add(1)
	s.tap(Packet{Sent: true, Transport: p.listener.Transport, Local: p.listener.Addr, Remote: p.remote, Data: data})
	if p.listener.Transport == UDP {
		if _, err := p.listener.udp.WriteToUDPAddrPort(data, p.remote); err != nil {
			p.fail(err)
		}
		return
	}
	// A connection that send finds closed has left the table, so this ends.
	for c := p.conn; c == nil || !c.send(data, p.fail); {
		var err error
		if c, err = s.open(p.listener, p.remote, nil); err != nil {
			p.fail(err)
			return
		}
	}
}

func (p path) fail(err error) {
	if p.stack.ctx.Err() != nil {
		return
	}
	p.stack.drop(dropSendFailed, p.remote, err.Error())
	if p.failed != nil {
		p.failed(err)
	}
}

// The rest of [sip.Connection]. Sockets outlive transactions, so none is counted.

func (p path) LocalAddr() net.Addr  { return net.UDPAddrFromAddrPort(p.listener.Addr) }
func (path) Ref(int) int            { return 1 }
func (path) TryClose() (int, error) { return 1, nil }
func (path) Close() error           { return nil }

// back returns the path of the responses to a request (RFC 3261 18.2.2, RFC 3581).
func (p path) back(v via) path {
	if _, rport := v.params.Get("rport"); !rport || p.conn != nil {
		p.remote = netip.AddrPortFrom(p.remote.Addr(), v.port)
	}
	return p
}

// findPath calls found, on the owner, with the path to a URI. For one host the
// calls keep their order.
func (s *Stack) findPath(owner Owner, target string, found func(path, error)) {
	u, err := uri.Parse(target)
	if err != nil || u.Scheme != "sip" {
		found(path{}, errors.New("only a sip: URI can be reached"))
		return
	}
	if addr, err := netip.ParseAddr(u.Host); err == nil {
		found(s.choosePath(u, []netip.Addr{addr}))
		return
	}
	s.lookUp(u.Host, func(addrs []netip.Addr, err error) {
		owner.Post(func() {
			if err != nil {
				found(path{}, err)
				return
			}
			found(s.choosePath(u, addrs))
		})
	})
}

func (s *Stack) choosePath(u uri.URI, addrs []netip.Addr) (p path, err error) {
	for _, addr := range addrs {
		remote := netip.AddrPortFrom(addr.Unmap(), portOrDefault(u.Port))
		switch l := s.listenerFor(u, remote); {
		case l == nil:
			err = fmt.Errorf("no listener has the transport and address family to reach %s", remote)
		case !s.trusts(remote.Addr()):
			// Its responses would be dropped, and a Contact must not aim us at strangers.
			err = fmt.Errorf("%s: %w", remote.Addr(), errUntrusted)
		default:
			return path{stack: s, listener: l, remote: remote}, nil
		}
	}
	return path{}, err
}

// listenerFor returns the listener to send from, or nil. A URI that names no
// transport gets UDP, unless its owner is connected to us or we have only TCP.
// With no valid remote, any address family will do.
func (s *Stack) listenerFor(u uri.URI, remote netip.AddrPort) *listener {
	transports := []string{UDP, TCP}
	if named, ok := u.Param("transport"); ok {
		transports = []string{strings.ToLower(named)}
	} else if s.connected(remote) {
		transports = []string{TCP}
	}
	var best *listener
	for _, transport := range transports {
		for _, l := range s.listeners {
			local, peer := l.Addr.Addr(), remote.Addr()
			if l.Transport != transport || peer.IsValid() && local.Is4() != peer.Is4() {
				continue
			}
			if local.IsLoopback() == peer.IsLoopback() {
				return l
			}
			if best == nil {
				best = l
			}
		}
		if best != nil {
			break
		}
	}
	return best
}

func (s *Stack) connected(remote netip.AddrPort) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.peers[remote] != nil
}
