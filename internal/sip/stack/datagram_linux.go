package stack

import (
	"errors"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"

	"example.org/mcptt/internal/rawio"
)

// readBatch is how many datagrams one system call reads. Each needs a whole buffer.
const readBatch = 8

func (s *Stack) readDatagrams(l *listener) {
	batch, buffers := new(rawio.Batch), new([readBatch][MaxMessageSize]byte)
	for i := range buffers {
		batch.Point(i, buffers[i][:])
	}
	var n int
	var err error
	rawio.Serve(l.raw, func(fd int) bool {
		n, err = batch.Receive(fd, readBatch)
		return !errors.Is(err, unix.EAGAIN)
	}, func() {
		if err != nil {
			s.backOff(l, os.NewSyscallError("recvmmsg", err))
		}
		for i := range n {
			source, data := batch.Received(i)
			s.receiveDatagram(path{stack: s, listener: l, remote: source, alone: n < readBatch}, data)
		}
	})
}

func (l *listener) writeDatagram(data []byte, to netip.AddrPort) (err error) {
	closed := l.raw.Write(func(fd uintptr) bool {
		err = rawio.SendTo(int(fd), data, to)
		return !errors.Is(err, unix.EAGAIN)
	})
	return errors.Join(closed, os.NewSyscallError("sendto", err))
}
