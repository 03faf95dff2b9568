//go:build linux

package forwarding

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"example.org/mcptt/internal/testenv/netns"
	"example.org/mcptt/test/bench/peers"
	"example.org/mcptt/test/bench/rig"
)

const (
	frameTime = 20 * time.Millisecond
	// A packet is RTP with one octet-aligned frame of AMR-WB at 12.65 kbit/s.
	packetSize  = 12 + 34
	payloadType = 104
	frameTicks  = 320
	// sendTimeAt is where in the speech a packet says when it was sent.
	sendTimeAt = 16
	// listenerBuffer is so large that no packet is lost after it was forwarded.
	listenerBuffer = 4 << 20
)

// flow is the voice of one call. Its sockets are outside Go's poller and never
// block, so its system calls bypass the scheduler.
type flow struct {
	talker, listener int
	ssrc, frames     uint32
}

// connect returns a socket, or -1.
func connect(host *netns.Host, l peers.Leg) (int, error) {
	address := func(a netip.AddrPort) unix.Sockaddr {
		return &unix.SockaddrInet4{Addr: a.Addr().As4(), Port: int(a.Port())}
	}
	fd := -1
	err := host.Do(func() (err error) {
		if fd, err = unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0); err != nil {
			return err
		}
		return errors.Join(unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, listenerBuffer),
			unix.Bind(fd, address(l.Local)), unix.Connect(fd, address(l.Remote)))
	})
	if err != nil {
		err = fmt.Errorf("connect %s to %s: %w", l.Local, l.Remote, err)
	}
	return fd, err
}

func (f *flow) send() error {
	f.frames++
	packet := [packetSize]byte{0: 0x80, 1: payloadType, 12: 0xf0, 13: 0x14}
	binary.BigEndian.PutUint16(packet[2:], uint16(f.frames))
	binary.BigEndian.PutUint32(packet[4:], f.frames*frameTicks)
	binary.BigEndian.PutUint32(packet[8:], f.ssrc)
	binary.BigEndian.PutUint64(packet[sendTimeAt:], uint64(time.Now().UnixNano()))
	_, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(f.talker), uintptr(unsafe.Pointer(&packet)), packetSize, 0, 0, 0)
	if errno != 0 && errno != unix.EAGAIN { // a full buffer is a loss
		return fmt.Errorf("send voice: %w", errno)
	}
	return nil
}

// sendTime checks that a packet is the flow's own.
func (f *flow) sendTime(packet []byte) (time.Time, error) {
	if len(packet) != packetSize || binary.BigEndian.Uint32(packet[8:]) != f.ssrc {
		return time.Time{}, fmt.Errorf("call %d got a packet that its talker did not send: %x", f.ssrc, packet)
	}
	return time.Unix(0, int64(binary.BigEndian.Uint64(packet[sendTimeAt:]))), nil
}

const batchSize = 32

// batch is the buffers of recvmmsg(2).
type batch struct {
	headers [batchSize]struct {
		unix.Msghdr
		length uint32
	}
	vectors [batchSize]unix.Iovec
	packets [batchSize][packetSize + 1]byte
	stamps  [batchSize]rig.Stamp
}

func newBatch() *batch {
	b := new(batch)
	for i := range batchSize {
		b.vectors[i].Base = &b.packets[i][0]
		b.vectors[i].SetLen(len(b.packets[i]))
		b.headers[i].Iov, b.headers[i].Iovlen, b.headers[i].Control = &b.vectors[i], 1, &b.stamps[i].Bytes()[0]
	}
	return b
}

// read returns how many packets it took from a socket.
func (b *batch) read(fd int) (int, error) {
	for i := range batchSize {
		b.headers[i].SetControllen(len(b.stamps[i].Bytes()))
	}
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(fd), uintptr(unsafe.Pointer(&b.headers)), batchSize, 0, 0, 0)
	switch errno {
	case 0:
		return int(n), nil
	case unix.EAGAIN:
		return 0, nil
	default:
		return 0, fmt.Errorf("receive voice: %w", errno)
	}
}

func (b *batch) packet(i int) []byte { return b.packets[i][:b.headers[i].length] }
