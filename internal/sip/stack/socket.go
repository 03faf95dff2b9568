package stack

import (
	"net"
	"syscall"
	"time"

	"example.org/mcptt/internal/mailbox"
)

// tcpSocket is a connection below any TLS. It tells how far its reader is behind,
// and can be written without waiting.
type tcpSocket struct {
	net.Conn

	// These are the reader's.
	behindSince time.Time // zero if the last read left nothing
	load        mailbox.Load

	// These are guarded by conn.mu.
	raw     syscall.RawConn // nil if there is none
	unsent  []byte
	attempt func(fd uintptr) bool // made once, to spare each write an allocation
}

func newTCPSocket(c net.Conn) *tcpSocket {
	s := &tcpSocket{Conn: c}
	if system, ok := c.(syscall.Conn); ok {
		s.raw, _ = system.SyscallConn() // without it, all is queued
	}
	s.attempt = func(fd uintptr) bool {
		s.unsent = s.unsent[writeNow(fd, s.unsent):]
		return true
	}
	return s
}

func (s *tcpSocket) Read(b []byte) (int, error) {
	n, err := s.Conn.Read(b)
	if n < len(b) {
		s.behindSince = time.Time{}
	} else if s.behindSince.IsZero() {
		s.behindSince = time.Now()
	}
	return n, err
}

// backlog is called for each message. What waits is mostly at the peer, and cannot
// be counted, so the load is the time and the messages since the reader last caught up.
func (s *tcpSocket) backlog() *mailbox.Load {
	if s.behindSince.IsZero() {
		s.load = mailbox.Load{}
	} else {
		s.load = mailbox.Load{Waiting: s.load.Waiting + 1, Wait: time.Since(s.behindSince)}
	}
	return &s.load
}

// offer writes what the socket takes at once, and returns the rest. Writing that reports any error.
func (s *tcpSocket) offer(data []byte) (rest []byte) {
	if s.raw == nil {
		return data
	}
	s.unsent = data
	_ = s.raw.Write(s.attempt)
	rest, s.unsent = s.unsent, nil
	return rest
}
