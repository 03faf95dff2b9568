package transport

import (
	"cmp"
	"errors"
	"net/netip"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"example.org/mcptt/internal/rawio"
	"example.org/mcptt/internal/sip/message"
)

const (
	// readBatch is how many datagrams one system call reads. Each needs a whole buffer.
	readBatch = 8
	// workBatch datagrams of the backlog are handled when the socket is empty, or after drainRounds reads.
	workBatch   = 16
	drainRounds = 32
)

// datagramReader reads a UDP listener. When datagrams come faster than they are
// handled, it moves them to a backlog of its own: there their wait can be
// measured, and the socket, which would drop an emergency like any other, has room.
type datagramReader struct {
	layer    *Layer
	listener *listener
	batch    rawio.Batch
	buffers  *[readBatch][message.MaxSize]byte
	ours     [readBatch]rawio.PacketInfo // filled only on a wildcard listener
	read     int                         // datagrams in the batch
	err      error
	rounds   uint

	backlog backlog
}

// useRawSocket has a UDP listener read in batches and write without waiting, if its socket is the system's.
func (t *Layer) useRawSocket(l *listener) {
	system, ok := l.socket.(syscall.Conn)
	if !ok {
		return
	}
	raw, _ := system.SyscallConn() // it fails only for a nil socket
	if l.isWildcard() {            // without this the system chooses our address, as it does elsewhere
		_ = raw.Control(func(fd uintptr) { _ = rawio.AskForPacketInfo(int(fd), l.Addr.Addr().Is4()) })
	}
	l.queue.write = func(data []byte, from netip.Addr, to netip.AddrPort) error {
		if l.isWildcard() && from.IsValid() {
			if err := sendTo(raw, data, from, to); err == nil || errors.Is(err, errSocketFull) {
				return err
			} // else the host may have lost that address
		}
		return sendTo(raw, data, netip.Addr{}, to)
	}
	l.serve = func() {
		r := t.newDatagramReader(l)
		rawio.Serve(raw, r.try, r.handle)
	}
}

func (t *Layer) newDatagramReader(l *listener) *datagramReader {
	r := &datagramReader{layer: t, listener: l, buffers: new([readBatch][message.MaxSize]byte)}
	for i := range r.buffers {
		r.batch.Point(i, r.buffers[i][:])
	}
	return r
}

func (r *datagramReader) try(fd int) bool {
	if r.backlog.size >= maxBacklog { // the socket fills, and then drops
		r.read, r.err = 0, nil
		return true
	}
	if r.listener.isWildcard() {
		for i := range r.ours {
			r.batch.ExpectPacketInfo(i, &r.ours[i])
		}
	}
	r.read, r.err = r.batch.Receive(fd, readBatch)
	if errors.Is(r.err, unix.EAGAIN) {
		r.err = nil
		return len(r.backlog.waiting) > 0
	}
	return true
}

func (r *datagramReader) handle() {
	t := r.layer
	if r.err != nil {
		t.backOff(r.listener, os.NewSyscallError("recvmmsg", r.err))
	}
	drained := r.read < readBatch
	keepsUp := drained && len(r.backlog.waiting) == 0
	for i := range r.read {
		source, data := r.batch.Received(i)
		ours := cmp.Or(r.ours[i].Addr(), r.listener.fixedAddr())
		if keepsUp || !t.trusts(source.Addr()) {
			t.receiveDatagram(Arrival{Path: r.from(source, ours), Idle: true}, data)
			continue
		}
		if added := r.backlog.push(source, ours, data, time.Now()); !added {
			t.Drop(DropStray, source, "a copy of a message that still waits")
		}
	}
	r.rounds++
	if len(r.backlog.waiting) > 0 && (drained || r.rounds%drainRounds == 0) {
		r.handleBacklog()
	}
}

func (r *datagramReader) handleBacklog() {
	load := r.backlog.load()
	for range min(load.Waiting, workBatch) {
		d := r.backlog.pop()
		r.layer.receiveDatagram(Arrival{Path: r.from(d.source, d.ours), Backlog: load}, d.data)
	}
}

func (r *datagramReader) from(source netip.AddrPort, ours netip.Addr) Path {
	return Path{layer: r.layer, listener: r.listener, source: ours, Remote: source}
}

func sendTo(raw syscall.RawConn, data []byte, from netip.Addr, to netip.AddrPort) (err error) {
	closed := raw.Control(func(fd uintptr) { // Write would let only one goroutine in
		if from.IsValid() {
			err = rawio.SendFrom(int(fd), data, from, to)
		} else {
			err = rawio.SendTo(int(fd), data, to)
		}
	})
	if errors.Is(err, unix.EAGAIN) {
		return errSocketFull
	}
	return errors.Join(closed, os.NewSyscallError("sendto", err))
}

// writeNow returns how much of data a TCP socket took.
func writeNow(fd uintptr, data []byte) int {
	n, _ := rawio.Call(unix.SYS_WRITE, int(fd), unsafe.Pointer(unsafe.SliceData(data)), len(data))
	return n
}

// readNow reads what a TCP socket holds. With nothing there, it returns 0 and no error.
func readNow(fd uintptr, buffer []byte) (int, error) {
	n, err := rawio.Call(unix.SYS_READ, int(fd), unsafe.Pointer(unsafe.SliceData(buffer)), len(buffer))
	if errors.Is(err, unix.EAGAIN) {
		return 0, nil
	}
	return n, os.NewSyscallError("read", err)
}
