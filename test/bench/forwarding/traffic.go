//go:build linux

package forwarding

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"time"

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
	// Each frame's packets leave in this many even bursts.
	burstsPerFrame = 20
	// A listener is read once in this many frames, which its buffer holds with ease.
	framesPerRead = 10
	// settleTime is how long the last packets may take before they count as lost.
	settleTime = 100 * time.Millisecond
)

// traffic sends and counts the voice of all calls. It must cost the same
// whoever forwards, so it runs on one thread by the clock, and no packet wakes it.
type traffic struct {
	flows          []flow
	sent, received int
}

type flow struct {
	talker, listener int // sockets
	ssrc, frames     uint32
}

func newTraffic(r *rig.Rig, calls []peers.Call) (*traffic, error) {
	t := new(traffic)
	// In the order of set-up, a burst would meet one shared port and be read in one batch.
	for _, i := range rand.New(rand.NewPCG(1, 1)).Perm(len(calls)) {
		radio, radioErr := connect(r.Client, calls[i].Radio)
		controlling, controllingErr := connect(r.Controlling, calls[i].Controlling)
		f := flow{talker: controlling, listener: radio, ssrc: uint32(i + 1)}
		if calls[i].Originating {
			f.talker, f.listener = radio, controlling
		}
		t.flows = append(t.flows, f)
		if err := errors.Join(radioErr, controllingErr); err != nil {
			t.close()
			return nil, err
		}
	}
	return t, nil
}

// connect returns a socket outside Go's poller, or -1.
func connect(host *netns.Host, l peers.Leg) (int, error) {
	address := func(a netip.AddrPort) unix.Sockaddr {
		return &unix.SockaddrInet4{Addr: a.Addr().As4(), Port: int(a.Port())}
	}
	socket := -1
	err := host.Do(func() (err error) {
		if socket, err = unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0); err != nil {
			return err
		}
		return errors.Join(unix.Bind(socket, address(l.Local)), unix.Connect(socket, address(l.Remote)))
	})
	if err != nil {
		err = fmt.Errorf("connect %s to %s: %w", l.Local, l.Remote, err)
	}
	return socket, err
}

func (t *traffic) close() {
	for _, f := range t.flows {
		unix.Close(f.talker)
		unix.Close(f.listener)
	}
}

// run starts the counts afresh and talks for d.
func (t *traffic) run(ctx context.Context, d time.Duration) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	t.sent, t.received = 0, 0
	start := time.Now()
	for burst := range int(d/frameTime) * burstsPerFrame {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		// Go's timers would wake other threads too. An interrupted sleep only makes a burst early.
		if wait := time.Until(start.Add(time.Duration(burst) * frameTime / burstsPerFrame)); wait > 0 {
			_ = unix.Nanosleep(new(unix.NsecToTimespec(int64(wait))), nil)
		}
		if err := errors.Join(t.each(burst, burstsPerFrame, t.send), t.each(burst, burstsPerFrame*framesPerRead, t.receive)); err != nil {
			return err
		}
	}
	return nil
}

// settle counts what was still on its way or unread.
func (t *traffic) settle() error {
	time.Sleep(settleTime)
	return t.each(0, 1, t.receive)
}

// each calls do for those flows whose turn it is, which it is once in a period.
func (t *traffic) each(turn, period int, do func(*flow) error) error {
	for i := turn % period; i < len(t.flows); i += period {
		if err := do(&t.flows[i]); err != nil {
			return err
		}
	}
	return nil
}

func (t *traffic) send(f *flow) error {
	f.frames++
	packet := [packetSize]byte{0: 0x80, 1: payloadType, 12: 0xf0, 13: 0x14}
	binary.BigEndian.PutUint16(packet[2:], uint16(f.frames))
	binary.BigEndian.PutUint32(packet[4:], f.frames*frameTicks)
	binary.BigEndian.PutUint32(packet[8:], f.ssrc)
	if _, err := unix.Write(f.talker, packet[:]); err != nil && !errors.Is(err, unix.EAGAIN) { // a full buffer is a loss
		return fmt.Errorf("send voice: %w", err)
	}
	t.sent++
	return nil
}

func (t *traffic) receive(f *flow) error {
	var packet [packetSize + 1]byte
	for {
		n, err := unix.Read(f.listener, packet[:])
		switch {
		case errors.Is(err, unix.EAGAIN):
			return nil
		case err != nil:
			return fmt.Errorf("receive voice: %w", err)
		case n != packetSize || binary.BigEndian.Uint32(packet[8:]) != f.ssrc:
			return fmt.Errorf("call %d got a packet that its talker did not send: %x", f.ssrc, packet[:n])
		}
		t.received++
	}
}
