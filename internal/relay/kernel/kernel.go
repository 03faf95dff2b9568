// Package kernel forwards the ordinary packets of open routes inside Linux,
// with an eBPF program on TCX ingress. It is only ever a short cut: a packet
// that it does not take reaches the relay's socket.
package kernel

import (
	"net/netip"
	"time"

	"github.com/rs/zerolog"
)

//go:generate sh generate.sh

// MaxRoutes is how many routes the kernel holds at once.
const MaxRoutes = 1 << 16

// MaxFloorRate is how many floor-control datagrams a route takes from each side in
// a second. The program drops the rest, or they would fill a socket that other legs share.
const MaxFloorRate = 200

// MeanLease is how long, on average, a stream stays in the kernel before one of its
// packets is checked against the firewall again.
const MeanLease = 1879 * time.Millisecond

// KeepClass, as a traffic class, keeps the sender's DSCP.
const KeepClass = 0xff

// Config is what [Open] needs.
type Config struct {
	// OnlyLoopback says that all our addresses are loopback, so no other interface needs the program.
	OnlyLoopback bool
	// ObeyFirewall forwards a stream only while its packets are seen to pass through the sockets too.
	ObeyFirewall bool
	// Pin, if not empty, is the directory in which the forwarder outlives the process.
	Pin string
	// AwaitSockets returns once the sockets can forward. While it blocks, a pinned
	// program takes the process for hung.
	AwaitSockets func()
	Log          zerolog.Logger
}

// Kinds are RTP, RTCP and control. Directions are uplink and downlink.
const (
	Kinds      = 3
	Directions = 2
)

// Hop is a peer's address and port, and those of our socket that faces it, whose
// address may be unspecified.
type Hop struct{ Peer, Local netip.AddrPort }

// PayloadTypes makes RTP of type From leave as type To.
type PayloadTypes struct{ From, To uint8 }

// Stream is one direction of a route's RTP, RTCP or control. The zero value is
// no stream.
type Stream struct {
	From, To Hop
	// Speech counts first, if both name the same type.
	Speech, Events PayloadTypes
	// FloorSSRC, if not zero, replaces the SSRC in the header of floor messages.
	FloorSSRC    uint32
	TrafficClass uint8 // or KeepClass
	// SocketOnly forwards nothing. The opposite stream needs this one to get its lease.
	SocketOnly bool
}

// FloorWatcher is told of a datagram of floor control that was forwarded. The
// datagram's end may be cut off, and it is valid only during the call.
type FloorWatcher func(direction int, datagram []byte, arrival time.Time)

// Counts are the packets that a route has forwarded each way: RTP, and the rest.
type Counts struct {
	Voice, Other [Directions]uint64
	// FloorTypes has a bit for each type of floor message that has led a datagram.
	FloorTypes [Directions]uint64
}

// Totals are the packets that the program has taken.
type Totals struct {
	Packets       [Directions][Kinds]uint64 // forwarded
	OverFloorRate uint64                    // dropped
}
