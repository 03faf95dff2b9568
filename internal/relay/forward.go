package relay

import (
	"encoding/binary"
	"errors"
	"net/netip"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"example.org/mcptt/internal/mbcp"
	"example.org/mcptt/internal/relay/nat"
)

// maxDatagram is the largest UDP payload that is forwarded.
const maxDatagram = 4096

const (
	wordSize        = 4
	rtpVersion      = 2
	rtpFixedSize    = 12
	rtcpMinSize     = 8 // header and SSRC, which SRTCP leaves clear
	paddingBit      = 0x20
	extensionBit    = 0x10
	csrcCountMask   = 0x0f
	payloadTypeMask = 0x7f
	lastSTUNOctet   = 3 // of those that a STUN message starts with (RFC 7983 7)
)

// received is a datagram as a socket gives it.
type received struct {
	data    []byte // may grow within its capacity
	class   uint8  // the sender's traffic class, or zero unless it is to be kept
	arrival int64  // Unix nanoseconds
}

// incoming is a datagram that a port has received.
type incoming struct {
	received
	port   *port
	source netip.AddrPort
	// authentic says that its data has been opened. wire is then what came.
	authentic bool
	wire      []byte
	idle      bool // its leg was parked when it came, and so had no route
}

// outgoing is a packet that is ready to leave. Its data is still in the buffer
// that it was read into.
type outgoing struct {
	route     *Route
	direction direction
	port      *port
	to        netip.AddrPort
	data      []byte
	class     uint8 // the sender's traffic class, or zero for that of the socket
}

// send is for a packet outside a batch.
func (o *outgoing) send() { o.sent(o.port.Socket.Send(o.data, o.to, o.class) == nil) }

func (o *outgoing) sent(ok bool) {
	c := &o.route.relay.counters
	if !ok {
		c.drop(dropSendFailed)
		return
	}
	c.packets[o.direction][o.port.Kind].Add(1)
	o.route.packets[o.direction][o.port.Kind].Add(1)
	if o.port.Kind == kindControl {
		o.route.floorTypes[o.direction].Or(1 << (o.data[0] & 0x0f)) // without the bit that asks for a Floor Ack
	}
}

// reader decides what becomes of each datagram that one goroutine reads.
type reader struct {
	relay     *Relay
	header    rtp.Header
	iceCheck  nat.Check
	callbacks []callback
	wire      []byte // of the datagram in hand, if that came protected

	postponed []incoming
	exclusive bool   // it holds the relay's lock exclusively, and so may change legs
	changed   []*Leg // by the postponed datagrams
}

// forwardOne is for a datagram outside a batch.
func (rd *reader) forwardOne(in incoming) {
	out, ok := rd.receive(in)
	if ok {
		out.send()
	}
}

// receive drops, holds or readdresses a datagram. The caller shares the relay's
// lock until it has sent the result, and then calls finish.
func (rd *reader) receive(in incoming) (out outgoing, ok bool) {
	r, p, source := rd.relay, in.port, in.source
	defer r.recoverPanic()
	if l := rd.checkedLeg(p.Block, in.data); l != nil {
		rd.answerCheck(l, in)
		return outgoing{}, false
	}
	if l := p.Block.Exclusive; l != nil && l.latch.Open[p.Kind] && l.mayLatch(p.Kind, source) && !rd.latch(l, &in) {
		return outgoing{}, false
	}
	leg := p.Leg(source)
	unconfirmed := leg == nil
	if unconfirmed {
		if tag, parked := p.Parked(source); parked {
			rd.receiveParked(tag, in)
			return outgoing{}, false
		}
		leg = p.Block.Offer
		if leg == nil || r.policy.fault(leg.local, source) != "" {
			r.counters.drop(dropUnknownSource)
			return outgoing{}, false
		}
	}
	if !rd.open(leg, &in) {
		return outgoing{}, false
	}
	if in.authentic && p.Kind == kindControl && !unconfirmed {
		leg.guard.confirm(source)
	}
	rd.wire = in.wire
	in.data = rd.check(leg, p.Kind, in.data)
	if len(in.data) == 0 {
		return outgoing{}, false
	}
	route := leg.route
	if route == nil || in.idle {
		rd.noticeStray(leg, p.Kind)
		if p.Kind == kindRTP {
			leg.exchange.voiceWithoutRoute(r.uptime())
		}
		r.counters.drop(dropNoRoute)
		return outgoing{}, false
	}
	d := uplink
	if route.from[downlink] == leg {
		d = downlink
	}
	if route.isLate(d, p.Kind) {
		r.counters.drop(dropLateVoice)
		return outgoing{}, false
	}
	if route.state != forwarding {
		route.held[d][p.Kind].add(r, source, heldPacket{received: in.received, kind: p.Kind, at: r.now(), unconfirmed: unconfirmed})
		return outgoing{}, false
	}
	if p.Kind == kindControl && !route.floorRate[d].spend(r.uptime(), maxFloor) {
		r.counters.drop(dropFloorRate)
		return outgoing{}, false
	}
	return route.readdress(d, p.Kind, in.received)
}

// finish does what cannot be done under the shared lock.
func (rd *reader) finish() {
	if len(rd.postponed) > 0 {
		rd.receivePostponed()
	}
	for _, c := range rd.callbacks {
		rd.run(c)
	}
	clear(rd.callbacks)
	rd.callbacks = rd.callbacks[:0]
}

// check returns what may be forwarded of a datagram, and counts the remainder.
// The kernel program must forward nothing that this would change or drop.
func (rd *reader) check(leg *Leg, k kind, data []byte) []byte {
	reason := dropMalformed
	switch {
	case len(data) > maxDatagram:
		reason = dropTooBig
	case isKeepAlive(data):
		reason = dropKeepAlive
	case k == kindControl:
		return rd.floorMessages(leg, data)
	case k == kindRTP && isRTCP(data), k == kindRTCP && hasCallControl(data):
		reason = dropUnexpected
	case k == kindRTP && rd.isRTP(data), k == kindRTCP && isRTCP(data):
		return data
	}
	rd.relay.counters.drop(reason)
	return nil
}

func isKeepAlive(data []byte) bool { return len(data) == 0 || data[0] <= lastSTUNOctet }

// isRTCPType tells RTCP from RTP by the second octet (RFC 5761 4).
func isRTCPType(octet byte) bool { return octet >= 192 && octet <= 223 }

// isRTCP checks only the first packet, since SRTCP hides the others.
func isRTCP(data []byte) bool {
	var header rtcp.Header
	return len(data) >= rtcpMinSize && header.Unmarshal(data) == nil &&
		isRTCPType(byte(header.Type)) && (int(header.Length)+1)*wordSize <= len(data)
}

// hasCallControl guards a client that takes RTCP and control on one port from
// a Connect or Disconnect that is not ours.
func hasCallControl(data []byte) bool {
	for len(data) > 0 {
		var name mbcp.Name
		name, _, data, _ = mbcp.Next(data)
		if name == mbcp.CallControl {
			return true
		}
	}
	return false
}

// isRTP checks that the header is whole. What an extension holds is the
// endpoints' affair, so pion is not shown that there is one.
func (rd *reader) isRTP(data []byte) bool {
	first := data[0]
	if len(data) < rtpFixedSize+int(first&csrcCountMask)*wordSize {
		return false // pion would allocate an error
	}
	data[0] &^= extensionBit
	size, err := rd.header.Unmarshal(data)
	data[0] = first
	if err != nil || rd.header.Version != rtpVersion || isRTCPType(data[1]) {
		return false
	}
	if first&extensionBit == 0 {
		return true
	}
	extension := data[size:]
	return len(extension) >= wordSize && len(extension) >= (int(binary.BigEndian.Uint16(extension[2:]))+1)*wordSize
}

// floorMessages cuts all else out of a control datagram, in place.
func (rd *reader) floorMessages(leg *Leg, data []byte) []byte {
	c := &rd.relay.counters
	kept := 0
	for rest := data; len(rest) > 0; {
		at := len(data) - len(rest)
		name, message, next, err := mbcp.Next(rest)
		rest = next
		switch {
		case errors.Is(err, mbcp.ErrPacketType), errors.Is(err, mbcp.ErrName):
			c.drop(dropUnexpected)
		case err != nil:
			c.drop(dropMalformed)
		case name == mbcp.CallControl:
			rd.callControl(leg, message)
		case at == kept:
			kept += len(message)
		default:
			kept += copy(data[kept:], message)
		}
	}
	return data[:kept]
}

// setSSRC rewrites the header of each message that floorMessages has kept.
func setSSRC(data []byte, ssrc uint32) {
	for len(data) > 0 {
		binary.BigEndian.PutUint32(data[wordSize:], ssrc)
		_, _, data, _ = mbcp.Next(data)
	}
}
