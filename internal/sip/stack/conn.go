package stack

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"
)

const (
	dialTimeout = 5 * time.Second
	// A peer that takes this long to finish a message, or to read one, is cut off.
	stallTimeout = 10 * time.Second
	// directWrite is how long a sender may wait for room in the socket.
	directWrite = time.Millisecond
	maxQueued   = 8 << 20 // octets that wait for one peer
)

var (
	errStopped     = errors.New("the SIP stack is stopped")
	errConnections = fmt.Errorf("more than %d TCP connections", MaxConnections)
	errSlowPeer    = errors.New("the peer does not read its TCP connection")
)

// conn is a TCP connection, or one that is being dialled. What the socket does
// not take at once waits in a queue, so that a slow peer delays nobody else.
type conn struct {
	stack    *Stack
	listener *listener
	remote   netip.AddrPort
	alias    netip.AddrPort // its key in stack.peers; guarded by stack.mu

	mu     sync.Mutex
	socket net.Conn // nil while dialling
	queue  []queued // not empty while a goroutine flushes it
	size   int
	err    error // why it was closed
}

type queued struct {
	data   []byte
	failed func(error)
}

// open starts to read a connection. With no socket it returns the connection
// to the peer that listens at remote, and dials if there is none.
func (s *Stack) open(l *listener, remote netip.AddrPort, socket net.Conn) (*conn, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case socket == nil && s.peers[remote] != nil:
		return s.peers[remote], nil
	case s.ctx.Err() != nil:
		return nil, errStopped
	case len(s.conns) >= MaxConnections:
		return nil, errConnections
	}
	c := &conn{stack: s, listener: l, remote: remote, socket: socket}
	s.conns[c] = struct{}{}
	if socket == nil {
		c.alias, s.peers[remote] = remote, c
		s.running.Go(func() { c.close(c.dial()) })
	} else {
		s.running.Go(func() { c.close(c.read(socket)) })
	}
	return c, nil
}

// reuse lets our requests to addr take a connection that its owner opened.
func (s *Stack) reuse(c *conn, addr netip.AddrPort) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, open := s.conns[c]; open && !c.alias.IsValid() {
		c.alias, s.peers[addr] = addr, c
	}
}

func (c *conn) dial() error {
	dialer := net.Dialer{Timeout: dialTimeout, LocalAddr: &net.TCPAddr{IP: c.listener.Addr.Addr().AsSlice()}}
	socket, err := dialer.DialContext(c.stack.ctx, "tcp", c.remote.String())
	if err != nil {
		return err
	}
	defer socket.Close()
	c.mu.Lock()
	c.socket, err = socket, c.err
	if len(c.queue) > 0 {
		c.stack.spawn(c.flush)
	}
	c.mu.Unlock()
	if err != nil {
		return err
	}
	return c.read(socket)
}

// send reports false, and does nothing, if the connection is closed.
func (c *conn) send(data []byte, failed func(error)) bool {
	c.mu.Lock()
	if c.err != nil {
		c.mu.Unlock()
		return false
	}
	var err error
	if c.socket != nil && len(c.queue) == 0 {
		var n int
		if n, err = write(c.socket, data, directWrite); err == nil {
			c.mu.Unlock()
			return true
		}
		if data = data[n:]; errors.Is(err, os.ErrDeadlineExceeded) {
			err = nil
			c.stack.spawn(c.flush)
		}
	}
	c.queue = append(c.queue, queued{data, failed})
	if c.size += len(data); c.size > maxQueued {
		err = errSlowPeer
	}
	c.mu.Unlock()
	if err != nil {
		c.close(err)
	}
	return true
}

func write(socket net.Conn, data []byte, timeout time.Duration) (int, error) {
	if err := socket.SetWriteDeadline(time.Now().Add(timeout)); err != nil {
		return 0, err
	}
	return socket.Write(data)
}

func (c *conn) flush() {
	c.mu.Lock()
	for len(c.queue) > 0 {
		data := c.queue[0].data
		c.mu.Unlock()
		if _, err := write(c.socket, data, stallTimeout); err != nil {
			c.close(err)
			return
		}
		c.mu.Lock()
		if c.err == nil {
			c.queue, c.size = c.queue[1:], c.size-len(data)
		}
	}
	c.queue = nil
	c.mu.Unlock()
}

func (c *conn) close(cause error) {
	s := c.stack
	s.mu.Lock()
	delete(s.conns, c)
	if s.peers[c.alias] == c {
		delete(s.peers, c.alias)
	}
	s.mu.Unlock()

	c.mu.Lock()
	lost, socket := c.queue, c.socket
	c.queue, c.err = nil, cause
	c.mu.Unlock()
	if socket != nil {
		socket.Close()
	}
	for _, q := range lost {
		q.failed(cause)
	}
}
