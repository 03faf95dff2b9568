package mbcp

import (
	"bytes"
	"encoding/binary"
	"math"
)

// Subtypes of call control messages (8.3.2).
const (
	subtypeConnect         = 0
	subtypeDisconnect      = 1
	subtypeAcknowledgement = 2
)

// Fields of call control messages (8.3.3).
var (
	fieldMediaStreams    = field{0, "Media Streams", 2, 2}
	fieldSessionIdentity = field{1, "MCPTT Session Identity", 2, MaxText}
	fieldWarningText     = field{2, "Warning Text", 1, MaxText}
	fieldGroupIdentity   = field{3, "MCPTT Group Identity", 1, MaxText}
	fieldAnswerState     = field{4, "Answer State", 2, 2}
	fieldInvitingUser    = field{5, "Inviting MCPTT User Identity", 1, MaxText}
	fieldReasonCode      = field{6, "Reason Code", 2, 2}
	fieldReasonCause     = field{7, "Reason Cause", 2, 2}
	fieldInvitedUser     = field{8, "Invited MCPTT User Identity", 1, MaxText}
	fieldPCK             = field{192, "PCK I_MESSAGE", 1, math.MaxUint16}
)

// callControl returns nil for an unknown subtype.
func (r *reader) callControl(subtype uint8) Message {
	switch subtype {
	case subtypeConnect, subtypeConnect | ackBit:
		return r.connect()
	case subtypeDisconnect, subtypeDisconnect | ackBit:
		return r.disconnect()
	case subtypeAcknowledgement:
		return r.acknowledgement()
	default:
		return nil
	}
}

// Connect tells a client that a call starts on its pre-established session.
type Connect struct {
	SSRC         uint32
	AckRequired  bool
	Session      SessionIdentity // mandatory
	Group        string
	Streams      *MediaStreams
	Warning      string
	AnswerState  *AnswerState // absent means confirmed
	InvitingUser string
	InvitedUser  string
	PCK          []byte // the MIKEY-SAKKE I_MESSAGE of a private call
}

func (r *reader) connect() Connect {
	m := Connect{
		SSRC:         r.ssrc,
		AckRequired:  r.ackRequired,
		Session:      r.session(),
		Group:        r.text(fieldGroupIdentity),
		Warning:      r.text(fieldWarningText),
		AnswerState:  number[AnswerState](r, fieldAnswerState),
		InvitingUser: r.text(fieldInvitingUser),
		InvitedUser:  r.text(fieldInvitedUser),
		PCK:          bytes.Clone(r.optional(fieldPCK)),
	}
	if value := r.optional(fieldMediaStreams); value != nil {
		m.Streams = &MediaStreams{Audio: value[0], Control: value[1]}
	}
	return m
}

// Marshal implements [Message].
func (m Connect) Marshal() ([]byte, error) {
	var w writer
	w.session(m.Session)
	w.text(fieldGroupIdentity, m.Group)
	if m.Streams != nil {
		w.put(fieldMediaStreams, "", m.Streams.Audio, m.Streams.Control)
	}
	w.text(fieldWarningText, m.Warning)
	putNumber(&w, fieldAnswerState, m.AnswerState)
	w.text(fieldInvitingUser, m.InvitingUser)
	w.text(fieldInvitedUser, m.InvitedUser)
	w.text(fieldPCK, string(m.PCK))
	return w.packet(CallControl, subtypeConnect, m.AckRequired, m.SSRC)
}

// String implements [Message]. It shows that there is a key, never the key.
func (m Connect) String() string {
	s := summary("Connect").session(m.Session).text("group", m.Group)
	s = with(s, "streams", m.Streams).text("warning", m.Warning)
	s = with(s, "answer", m.AnswerState).text("inviting", m.InvitingUser).text("invited", m.InvitedUser)
	return string(s.flag("pck", len(m.PCK) > 0).ack(m.AckRequired))
}

// Disconnect tells a client that its call has ended and its session stays.
type Disconnect struct {
	SSRC        uint32
	AckRequired bool
	Session     SessionIdentity // mandatory; that of the call's Connect
	Cause       *ReasonCause
}

func (r *reader) disconnect() Disconnect {
	return Disconnect{
		SSRC:        r.ssrc,
		AckRequired: r.ackRequired,
		Session:     r.session(),
		Cause:       number[ReasonCause](r, fieldReasonCause),
	}
}

// Marshal implements [Message].
func (m Disconnect) Marshal() ([]byte, error) {
	var w writer
	w.session(m.Session)
	putNumber(&w, fieldReasonCause, m.Cause)
	return w.packet(CallControl, subtypeDisconnect, m.AckRequired, m.SSRC)
}

// String implements [Message].
func (m Disconnect) String() string {
	return string(with(summary("Disconnect").session(m.Session), "cause", m.Cause).ack(m.AckRequired))
}

// Acknowledgement answers a Connect or a Disconnect, and does not say which.
type Acknowledgement struct {
	SSRC   uint32
	Reason ReasonCode // mandatory
}

func (r *reader) acknowledgement() Acknowledgement {
	return Acknowledgement{SSRC: r.ssrc, Reason: ReasonCode(binary.BigEndian.Uint16(r.mandatory(fieldReasonCode)))}
}

// Marshal implements [Message].
func (m Acknowledgement) Marshal() ([]byte, error) {
	var w writer
	putNumber(&w, fieldReasonCode, &m.Reason)
	return w.packet(CallControl, subtypeAcknowledgement, false, m.SSRC)
}

// String implements [Message].
func (m Acknowledgement) String() string { return "Acknowledgement " + m.Reason.String() }

func (r *reader) session() SessionIdentity {
	value := r.mandatory(fieldSessionIdentity)
	return SessionIdentity{Type: SessionType(value[0]), URI: string(value[1:])}
}

func (w *writer) session(id SessionIdentity) { w.put(fieldSessionIdentity, id.URI, byte(id.Type)) }

func (s summary) session(id SessionIdentity) summary {
	return s.flag(id.Type.String(), id.Type != SessionNone).text("session", id.URI)
}
