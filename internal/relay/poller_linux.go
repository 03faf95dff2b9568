//go:build !portable

package relay

import (
	"encoding/binary"
	"net/netip"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// batchSize is the most datagrams that one system call moves.
const batchSize = 32

// poller forwards for many sockets on one goroutine.
type poller struct {
	*pump
	epoll  int
	file   *os.File // the same descriptor, so that waiting ties up no thread
	conn   syscall.RawConn
	events [128]unix.EpollEvent
}

// pump forwards batches with no allocation and no copy: a datagram is sent from
// the buffer that it was read into.
type pump struct {
	reader
	in, out batch
	buffers [batchSize][maxDatagram + 1]byte // one more shows a datagram that is too big
	pending [batchSize]outgoing
}

// batch is the arguments of recvmmsg or sendmmsg. x/net has these calls only
// for sockets in Go's poller, and allocates an address per datagram.
type batch struct {
	headers [batchSize]mmsghdr
	vectors [batchSize]unix.Iovec
	names   [batchSize]rawAddress
}

type mmsghdr struct {
	unix.Msghdr
	length uint32
}

func newPoller(r *Relay) (*poller, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	if err := unix.SetNonblock(epoll, true); err != nil {
		_ = unix.Close(epoll)
		return nil, os.NewSyscallError("fcntl", err)
	}
	p := &poller{pump: newPump(r), epoll: epoll, file: os.NewFile(uintptr(epoll), "epoll")}
	if p.conn, err = p.file.SyscallConn(); err != nil {
		_ = p.file.Close()
		return nil, err
	}
	return p, nil
}

func newPump(r *Relay) *pump {
	p := &pump{reader: reader{relay: r}}
	for i := range batchSize {
		p.in.point(i, p.buffers[i][:])
	}
	return p
}

// run returns when the file is closed.
func (p *poller) run() {
	var ready int
	poll := func(epoll uintptr) bool {
		ready, _ = rawCall(unix.SYS_EPOLL_PWAIT, int(epoll), unsafe.Pointer(&p.events), len(p.events))
		return ready > 0
	}
	for p.conn.Read(poll) == nil {
		for _, event := range p.events[:ready] {
			// One batch at a time, so that a flooded port cannot starve the others.
			p.relay.mu.RLock()
			p.forward(&p.relay.pools[event.Pad/kinds].blocks[event.Fd].ports[event.Pad%kinds])
			p.relay.mu.RUnlock()
			p.finish()
		}
	}
}

// forward handles one batch under the relay's lock, and returns its size.
func (p *pump) forward(from *port) (received int) {
	if from.legs == nil {
		return 0 // closed since it was polled
	}
	received, _ = rawCall(unix.SYS_RECVMMSG, from.socket.fd, unsafe.Pointer(&p.in.headers), batchSize)
	pending := p.pending[:0]
	for i := range received {
		if out, ok := p.receive(from, p.in.names[i].get(), p.buffers[i][:p.in.headers[i].length]); ok {
			p.out.point(len(pending), out.data)
			p.out.names[len(pending)].set(out.to)
			pending = append(pending, out)
		}
		p.in.point(i, p.buffers[i][:])
	}
	p.send(pending)
	clear(pending)
	return received
}

// send makes one call for each run of packets that leave by the same port.
func (p *pump) send(pending []outgoing) {
	for start := 0; start < len(pending); {
		by, end := pending[start].port, start+1
		for end < len(pending) && pending[end].port == by {
			end++
		}
		sent, ok := rawCall(unix.SYS_SENDMMSG, by.socket.fd, unsafe.Pointer(&p.out.headers[start]), end-start)
		for range max(sent, 1) { // a failure is that of the first packet
			pending[start].sent(ok)
			start++
		}
	}
}

// rawCall makes a system call that fills or reads an array and cannot block.
func rawCall(call uintptr, fd int, array unsafe.Pointer, length int) (n int, ok bool) {
	result, _, errno := unix.RawSyscall6(call, uintptr(fd), uintptr(array), uintptr(length), 0, 0, 0)
	if errno != 0 {
		return 0, false
	}
	return int(result), true
}

// point readies message i to carry data.
func (b *batch) point(i int, data []byte) {
	b.vectors[i].Base = &data[0]
	b.vectors[i].SetLen(len(data))
	b.headers[i].Msghdr = unix.Msghdr{Name: &b.names[i][0], Namelen: unix.SizeofSockaddrInet6, Iov: &b.vectors[i], Iovlen: 1}
}

// rawAddress is a sockaddr_in or a sockaddr_in6.
type rawAddress [unix.SizeofSockaddrInet6]byte

func (a *rawAddress) get() netip.AddrPort {
	port := binary.BigEndian.Uint16(a[2:])
	if binary.NativeEndian.Uint16(a[:]) == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte(a[4:])), port)
	}
	return netip.AddrPortFrom(netip.AddrFrom16([16]byte(a[8:])), port)
}

func (a *rawAddress) set(to netip.AddrPort) {
	*a = rawAddress{}
	binary.BigEndian.PutUint16(a[2:], to.Port())
	if to.Addr().Is4() {
		binary.NativeEndian.PutUint16(a[:], unix.AF_INET)
		*(*[4]byte)(a[4:]) = to.Addr().As4()
	} else {
		binary.NativeEndian.PutUint16(a[:], unix.AF_INET6)
		*(*[16]byte)(a[8:]) = to.Addr().As16()
	}
}
