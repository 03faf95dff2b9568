// Package mbcp reads and writes the media plane control messages of TS 24.380
// clause 8: call control for pre-established sessions, and floor control.
// Each message is one RTCP APP packet. The package does no I/O.
//
// An optional field is absent when its pointer is nil or, if it is no pointer,
// when it has its zero value.
package mbcp

import (
	"errors"
	"fmt"

	"github.com/pion/rtcp"
)

// Name is the name in the RTCP APP header. It selects the protocol.
type Name string

// The two protocols that share a control channel.
const (
	CallControl  Name = "MCPC"
	FloorControl Name = "MCPT"
)

// Message is a call control or floor control message. [Parse] returns the
// message types of this package as values, not pointers.
type Message interface {
	// Marshal returns the message as one RTCP APP packet.
	Marshal() ([]byte, error)
	// String returns one line for logs and ladders, with all text quoted.
	String() string
}

// Every error of this package matches one of these with [errors.Is].
var (
	ErrLength       = errors.New("wrong message length")
	ErrVersion      = errors.New("not RTCP version 2")
	ErrPacketType   = errors.New("not an RTCP APP packet")
	ErrName         = errors.New("name is neither MCPC nor MCPT")
	ErrSubtype      = errors.New("unknown subtype")
	ErrMissingField = errors.New("mandatory field missing or malformed")
	ErrTooLong      = errors.New("value too long")
)

const (
	wordSize   = 4
	nameOffset = 8
	headerSize = 12

	// ackBit in a subtype asks the receiver for an acknowledgement.
	ackBit = 0x10
)

// Next splits the first message off a datagram. It checks only the framing,
// and does not allocate: message and rest point into datagram.
//
// With [ErrPacketType] and [ErrName], rest is what follows the foreign packet.
// With any other error there is no telling where that is, and rest is nil.
func Next(datagram []byte) (name Name, message, rest []byte, err error) {
	if len(datagram) < wordSize {
		return "", nil, nil, ErrLength
	}
	var header rtcp.Header
	if header.Unmarshal(datagram) != nil {
		return "", nil, nil, ErrVersion
	}
	size := (int(header.Length) + 1) * wordSize
	if size > len(datagram) {
		return "", nil, nil, ErrLength
	}
	message, rest = datagram[:size:size], datagram[size:]
	if header.Type != rtcp.TypeApplicationDefined {
		return "", nil, rest, ErrPacketType
	}
	if size < headerSize {
		return "", nil, nil, ErrLength
	}
	switch Name(message[nameOffset:headerSize]) {
	case CallControl:
		return CallControl, message, rest, nil
	case FloorControl:
		return FloorControl, message, rest, nil
	default:
		return "", nil, rest, ErrName
	}
}

// Parse reads exactly one message, and keeps no reference to its argument.
// Fields may come in any order. Unknown fields and malformed optional ones are
// skipped (8.1.4). Of a repeated field, the first well-formed one counts.
func Parse(message []byte) (Message, error) {
	name, _, rest, err := Next(message)
	if err != nil {
		return nil, err
	}
	if len(rest) > 0 {
		return nil, fmt.Errorf("%w: %d octets follow the message", ErrLength, len(rest))
	}
	var app rtcp.ApplicationDefined
	if err := app.Unmarshal(message); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrLength, err)
	}
	r := reader{ssrc: app.SSRC, ackRequired: app.SubType&ackBit != 0, fields: app.Data}
	var m Message
	if name == CallControl {
		m = r.callControl(app.SubType)
	} else {
		m = r.floorControl(FloorType(app.SubType))
	}
	switch {
	case m == nil:
		return nil, fmt.Errorf("%w: %s %d", ErrSubtype, name, app.SubType)
	case r.err != nil:
		return nil, r.err
	default:
		return m, nil
	}
}

// ParseAll returns the good messages of a datagram, and the faults of the
// others joined. A bad message costs its neighbours nothing, unless its
// version or length hides where the next one starts.
func ParseAll(datagram []byte) ([]Message, error) {
	var messages []Message
	var faults []error
	for {
		_, raw, rest, err := Next(datagram)
		var m Message
		if err == nil {
			m, err = Parse(raw)
		}
		if err != nil {
			faults = append(faults, err)
		} else {
			messages = append(messages, m)
		}
		if datagram = rest; len(datagram) == 0 {
			return messages, errors.Join(faults...)
		}
	}
}
