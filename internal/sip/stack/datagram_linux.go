package stack

import (
	"errors"
	"net/netip"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"example.org/mcptt/internal/mailbox"
	"example.org/mcptt/internal/rawio"
)

const (
	// readBatch is how many datagrams one system call reads. Each needs a whole buffer.
	readBatch = 8
	// workBatch datagrams of the backlog are handled when the socket is empty, or after drainRounds reads.
	workBatch   = 16
	drainRounds = 32

	// A full socket is waited for this long, in which a network card takes a burst.
	// If that does not help, as when it holds datagrams for hosts that are down, what
	// does not fit is lost for jamPeriod. SIP repeats it.
	roomWait  = 20 * time.Millisecond
	jamPeriod = time.Second
)

// datagramReader reads a UDP listener. When datagrams come faster than they are
// handled, it moves them to a backlog of its own: there their wait can be
// measured, and the socket, which would drop an emergency like any other, has room.
type datagramReader struct {
	stack    *Stack
	listener *listener
	batch    rawio.Batch
	buffers  *[readBatch][MaxMessageSize]byte
	read     int // datagrams in the batch
	err      error
	rounds   uint

	backlog backlog
	load    mailbox.Load
}

func (s *Stack) readDatagrams(l *listener) {
	r := s.newDatagramReader(l)
	rawio.Serve(l.raw, r.try, r.handle)
}

func (s *Stack) newDatagramReader(l *listener) *datagramReader {
	r := &datagramReader{stack: s, listener: l, buffers: new([readBatch][MaxMessageSize]byte)}
	for i := range r.buffers {
		r.batch.Point(i, r.buffers[i][:])
	}
	return r
}

func (r *datagramReader) try(fd int) bool {
	if r.read, r.err = 0, nil; r.backlog.size >= maxBacklog { // the socket fills, and then drops
		return true
	}
	if r.read, r.err = r.batch.Receive(fd, readBatch); errors.Is(r.err, unix.EAGAIN) {
		r.err = nil
		return len(r.backlog.waiting) > 0
	}
	return true
}

func (r *datagramReader) handle() {
	s := r.stack
	if r.err != nil {
		s.backOff(r.listener, os.NewSyscallError("recvmmsg", r.err))
	}
	drained := r.read < readBatch
	keepsUp := drained && len(r.backlog.waiting) == 0
	for i := range r.read {
		source, data := r.batch.Received(i)
		if keepsUp || !s.trusts(source.Addr()) {
			s.receiveDatagram(path{stack: s, listener: r.listener, remote: source, alone: true}, data)
			continue
		}
		if !r.backlog.push(source, data, time.Now()) {
			s.drop(dropStray, source, "a copy of a message that still waits")
		}
	}
	if r.rounds++; len(r.backlog.waiting) > 0 && (drained || r.rounds%drainRounds == 0) {
		r.workOff()
	}
}

func (r *datagramReader) workOff() {
	r.load = r.backlog.load()
	for range min(r.load.Waiting, workBatch) {
		d := r.backlog.pop()
		r.stack.receiveDatagram(path{stack: r.stack, listener: r.listener, remote: d.source, backlog: &r.load}, d.data)
	}
}

func (l *listener) writeDatagram(data []byte, to netip.AddrPort) (err error) {
	closed := l.raw.Write(func(fd uintptr) bool {
		if err = rawio.SendTo(int(fd), data, to); errors.Is(err, unix.EAGAIN) && l.awaitRoom(fd) {
			err = rawio.SendTo(int(fd), data, to)
		}
		return true
	})
	if errors.Is(err, unix.EAGAIN) {
		return errJammed
	}
	return errors.Join(closed, os.NewSyscallError("sendto", err))
}

// awaitRoom reports whether it has waited.
func (l *listener) awaitRoom(fd uintptr) bool {
	began := time.Now()
	if began.Before(l.jamEnds) {
		return false
	}
	for left := roomWait; left > 0; left = roomWait - time.Since(began) { // a signal ends a poll early
		if ready, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLOUT}}, int(left.Milliseconds())+1); ready > 0 {
			return true
		}
	}
	l.jamEnds = time.Now().Add(jamPeriod)
	return true
}
