//go:build linux

package signalling

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/endian"
	"github.com/gopacket/gopacket/ip4defrag"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/sys/unix"

	"example.org/mcptt/internal/testenv/netns"
	"example.org/mcptt/test/bench/rig"
)

// captureBuffer holds a whole capture, so that nothing wakes to read it.
const captureBuffer = 512 << 20

// datagram is UDP at an interface of the server's host. One in fragments has
// the time of its last.
type datagram struct {
	at      time.Time
	out     bool
	payload []byte
}

// capture returns what entered and left a host while f ran.
func capture(host *netns.Host, f func() error) ([]datagram, error) {
	var socket int
	err := host.Do(func() (err error) {
		socket, err = unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("open a packet socket: %w", err)
	}
	defer unix.Close(socket)
	if err := listen(socket); err != nil {
		return nil, fmt.Errorf("start the capture: %w", err)
	}
	if err := f(); err != nil {
		return nil, err
	}
	stats, err := unix.GetsockoptTpacketStats(socket, unix.SOL_PACKET, unix.PACKET_STATISTICS)
	if err != nil {
		return nil, err
	} else if stats.Drops > 0 {
		return nil, fmt.Errorf("the capture dropped %d of %d packets", stats.Drops, stats.Packets)
	}
	return readDatagrams(socket)
}

func listen(socket int) error {
	err := errors.Join(unix.SetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, captureBuffer), rig.AskForStamps(socket))
	if err != nil {
		return err
	}
	time.Sleep(rig.StampDelay)
	return unix.Bind(socket, &unix.SockaddrLinklayer{Protocol: endian.Htons(unix.ETH_P_ALL)})
}

func readDatagrams(socket int) (datagrams []datagram, err error) {
	fragments, buffer := ip4defrag.NewIPv4Defragmenter(), make([]byte, 1<<16)
	for {
		var stamp rig.Stamp
		n, _, _, from, err := unix.Recvmsg(socket, buffer, stamp.Bytes(), 0)
		if errors.Is(err, unix.EAGAIN) {
			return datagrams, nil
		} else if err != nil {
			return nil, err
		}
		link := from.(*unix.SockaddrLinklayer)
		if link.Protocol != endian.Htons(unix.ETH_P_IP) {
			continue
		}
		at, stampErr := stamp.Take()
		payload, err := udpPayload(fragments, slices.Clone(buffer[:n]))
		if err := errors.Join(stampErr, err); err != nil {
			return nil, fmt.Errorf("read the capture: %w", err)
		}
		if payload != nil {
			datagrams = append(datagrams, datagram{at, link.Pkttype == unix.PACKET_OUTGOING, payload})
		}
	}
}

// udpPayload returns nil unless the packet is a datagram, or completes one.
func udpPayload(fragments *ip4defrag.IPv4Defragmenter, packet []byte) ([]byte, error) {
	var ip layers.IPv4
	if err := ip.DecodeFromBytes(packet, gopacket.NilDecodeFeedback); err != nil || ip.Protocol != layers.IPProtocolUDP {
		return nil, err
	}
	whole, err := fragments.DefragIPv4(&ip)
	if whole == nil {
		return nil, err
	}
	var udp layers.UDP
	err = udp.DecodeFromBytes(whole.Payload, gopacket.NilDecodeFeedback)
	return udp.Payload, err
}
