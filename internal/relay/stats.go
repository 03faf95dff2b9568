package relay

import (
	"sync/atomic"

	"github.com/rs/zerolog"

	"example.org/mcptt/internal/relay/kernel"
)

var kindNames = [kinds]string{kindRTP: "rtp", kindRTCP: "rtcp", kindControl: "floor"}

type direction uint8

const (
	uplink direction = iota
	downlink

	directions = 2
)

var directionNames = [directions]string{uplink: "uplink", downlink: "downlink"}

func (d direction) reverse() direction { return 1 - d }

type dropReason uint8

const (
	dropUnknownSource dropReason = iota
	dropNoRoute
	dropNoDestination
	dropMalformed
	dropMalformedSpeech
	dropUnexpected
	dropTooBig
	dropKeepAlive
	dropHoldFull
	dropHoldExpired
	dropSendFailed
	dropMuted
	dropLateVoice
	dropICERefused
	dropAckRate
	dropFloorRate
	dropUnprotected
	dropWrongKey
	dropForged
	dropReplayed
	dropNotProtected
	dropPanic

	dropReasons = iota
)

var dropNames = [dropReasons]string{
	dropUnknownSource:   "unknown_source",
	dropNoRoute:         "no_route",
	dropNoDestination:   "no_destination",
	dropMalformed:       "malformed",
	dropMalformedSpeech: "malformed_speech",
	dropUnexpected:      "unexpected",
	dropTooBig:          "too_big",
	dropKeepAlive:       "keep_alive",
	dropHoldFull:        "hold_full",
	dropHoldExpired:     "hold_expired",
	dropSendFailed:      "send_failed",
	dropMuted:           "muted",
	dropLateVoice:       "late_voice",
	dropICERefused:      "ice_refused",
	dropAckRate:         "ack_rate",
	dropFloorRate:       "floor_rate",
	dropUnprotected:     "unprotected",
	dropWrongKey:        "wrong_key",
	dropForged:          "forged",
	dropReplayed:        "replayed",
	dropNotProtected:    "cannot_protect",
	dropPanic:           "panic",
}

// counters are the totals of the socket path.
type counters struct {
	packets [directions][kinds]atomic.Uint64
	dropped [dropReasons]atomic.Uint64
}

func (c *counters) drop(reason dropReason) { c.dropped[reason].Add(1) }

// Stats is a reading of the relay. Its counts never go down.
type Stats struct {
	Packets            []PacketCount // every combination, zeros too
	Dropped            []DropCount   // every reason, zeros too
	Routes             int           // forwarding now
	KernelRoutes       int           // of those
	Legs               int           // open now
	Ports              int           // carrying at least one leg now
	UnderCSK, UnderSPK int           // protected legs
}

// PacketCount counts forwarded packets.
type PacketCount struct {
	Kind      string // rtp, rtcp or floor
	Direction string // uplink or downlink
	Path      string // kernel or socket
	Count     uint64
}

// DropCount counts packets dropped for one reason.
type DropCount struct {
	Reason string
	Count  uint64
}

// Stats costs the same however many routes there are.
func (r *Relay) Stats() Stats {
	r.mu.RLock()
	s := Stats{Routes: r.routes, Legs: len(r.legs) + r.parked, UnderCSK: r.underCSK, UnderSPK: r.underSPK}
	for _, p := range r.pools {
		s.Ports += (p.Shared.InUse + p.Exclusive.InUse) * kinds
	}
	r.mu.RUnlock()
	var inKernel kernel.Totals
	if r.kernel != nil {
		inKernel, s.KernelRoutes = r.kernel.Totals(), r.kernel.Routes()
	}
	for k, kind := range kindNames {
		for d, direction := range directionNames {
			s.Packets = append(s.Packets,
				PacketCount{kind, direction, string(Kernel), inKernel.Packets[d][k]},
				PacketCount{kind, direction, string(Socket), r.counters.packets[d][k].Load()})
		}
	}
	for i, reason := range dropNames {
		s.Dropped = append(s.Dropped, DropCount{reason, r.counters.dropped[i].Load()})
	}
	s.Dropped[dropFloorRate].Count += inKernel.OverFloorRate
	return s
}

// Capacity is what the port range and the descriptor limit allow.
type Capacity struct {
	Ports         int // that may be open at once
	Descriptors   int // the process's limit
	LegsPerRemote int // legs with one and the same remote; also unanswered offers
	NATLegs       int // clients whose address is learned without ICE
	PriorityLegs  int // that find ports on each address when no others do
	KernelRoutes  int // further routes run on sockets
}

// Capacity returns the relay's limits. Other legs have none.
func (r *Relay) Capacity() Capacity { return r.capacity }

// MarshalZerologObject logs the capacity.
func (c Capacity) MarshalZerologObject(e *zerolog.Event) {
	e.Int("ports", c.Ports).Int("descriptors", c.Descriptors).
		Int("legs_per_remote", c.LegsPerRemote).Int("nat_legs", c.NATLegs).
		Int("priority_legs", c.PriorityLegs).Int("kernel_routes", c.KernelRoutes)
}
