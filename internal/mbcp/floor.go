package mbcp

import (
	"encoding/binary"
	"fmt"
)

// floorControl returns nil for an unknown subtype. The bit that asks for a
// Floor Ack makes a subtype unknown if its message has no such form.
func (r *reader) floorControl(subtype FloorType) Message {
	switch subtype {
	case TypeFloorRequest:
		return r.floorRequest()
	case TypeFloorGranted, TypeFloorGranted | ackBit:
		return r.floorGranted()
	case TypeFloorTaken, TypeFloorTaken | ackBit:
		return r.floorTaken()
	case TypeFloorDeny, TypeFloorDeny | ackBit:
		return r.floorDeny()
	case TypeFloorRelease, TypeFloorRelease | ackBit:
		return r.floorRelease()
	case TypeFloorIdle, TypeFloorIdle | ackBit:
		return r.floorIdle()
	case TypeFloorRevoke:
		return r.floorRevoke()
	case TypeFloorQueueRequest:
		return r.floorQueueRequest()
	case TypeFloorQueueInfo, TypeFloorQueueInfo | ackBit:
		return r.floorQueueInfo()
	case TypeFloorAck:
		return r.floorAck()
	default:
		return nil
	}
}

// FloorRequest asks for permission to talk.
type FloorRequest struct {
	SSRC      uint32
	Priority  *uint8
	User      string
	Indicator FloorIndicator
}

func (r *reader) floorRequest() FloorRequest {
	return FloorRequest{SSRC: r.ssrc, Priority: r.priority(), User: r.text(fieldUserID), Indicator: r.indicator()}
}

// Marshal implements [Message].
func (m FloorRequest) Marshal() ([]byte, error) {
	var w writer
	w.priority(m.Priority)
	w.text(fieldUserID, m.User)
	w.indicator(m.Indicator)
	return w.floorPacket(TypeFloorRequest, false, m.SSRC)
}

// String implements [Message].
func (m FloorRequest) String() string {
	return string(with("Floor Request", "priority", m.Priority).text("user", m.User).indicator(m.Indicator))
}

// FloorGranted gives permission to talk.
type FloorGranted struct {
	SSRC        uint32
	AckRequired bool
	Duration    *uint16 // seconds
	GrantedSSRC *uint32 // of the talker's audio
	Priority    *uint8
	User        string
	Indicator   FloorIndicator
	Queue       []Queued // off-network: handed on to the new talker
}

func (r *reader) floorGranted() FloorGranted {
	granted, queue := r.queue()
	return FloorGranted{
		SSRC:        r.ssrc,
		AckRequired: r.ackRequired,
		Duration:    number[uint16](r, fieldDuration),
		GrantedSSRC: granted,
		Queue:       queue,
		Priority:    r.priority(),
		User:        r.text(fieldUserID),
		Indicator:   r.indicator(),
	}
}

// Marshal implements [Message].
func (m FloorGranted) Marshal() ([]byte, error) {
	var w writer
	putNumber(&w, fieldDuration, m.Duration)
	w.grantedSSRC(m.GrantedSSRC)
	w.priority(m.Priority)
	w.text(fieldUserID, m.User)
	w.queue(m.Queue)
	w.indicator(m.Indicator)
	return w.floorPacket(TypeFloorGranted, m.AckRequired, m.SSRC)
}

// String implements [Message].
func (m FloorGranted) String() string {
	s := with(with("Floor Granted", "seconds", m.Duration), "priority", m.Priority).flag(fmt.Sprint("queue=", len(m.Queue)), len(m.Queue) > 0)
	return string(s.text("user", m.User).indicator(m.Indicator).ack(m.AckRequired))
}

// FloorTaken tells the listeners who talks.
type FloorTaken struct {
	SSRC         uint32
	AckRequired  bool
	GrantedParty string
	MayRequest   *bool // Permission to Request the Floor
	User         string
	Sequence     *uint16 // one count for Floor Taken and Floor Idle
	Indicator    FloorIndicator
	GrantedSSRC  *uint32 // of the talker's audio
}

func (r *reader) floorTaken() FloorTaken {
	return FloorTaken{
		SSRC:         r.ssrc,
		AckRequired:  r.ackRequired,
		GrantedParty: r.text(fieldGrantedParty),
		MayRequest:   r.permission(),
		User:         r.text(fieldUserID),
		Sequence:     number[uint16](r, fieldSequence),
		Indicator:    r.indicator(),
		GrantedSSRC:  r.grantedSSRC(),
	}
}

// Marshal implements [Message].
func (m FloorTaken) Marshal() ([]byte, error) {
	var w writer
	w.text(fieldGrantedParty, m.GrantedParty)
	w.permission(m.MayRequest)
	w.text(fieldUserID, m.User)
	putNumber(&w, fieldSequence, m.Sequence)
	w.indicator(m.Indicator)
	w.grantedSSRC(m.GrantedSSRC)
	return w.floorPacket(TypeFloorTaken, m.AckRequired, m.SSRC)
}

// String implements [Message].
func (m FloorTaken) String() string {
	s := with(summary("Floor Taken").text("by", m.GrantedParty), "may-request", m.MayRequest)
	return string(with(s.text("user", m.User), "sequence", m.Sequence).indicator(m.Indicator).ack(m.AckRequired))
}

// FloorDeny refuses a Floor Request.
type FloorDeny struct {
	SSRC        uint32
	AckRequired bool
	Cause       DenyCause // mandatory
	Phrase      string
	User        string
	Indicator   FloorIndicator
}

func (r *reader) floorDeny() FloorDeny {
	cause, phrase := r.rejectCause()
	return FloorDeny{
		SSRC:        r.ssrc,
		AckRequired: r.ackRequired,
		Cause:       DenyCause(cause),
		Phrase:      phrase,
		User:        r.text(fieldUserID),
		Indicator:   r.indicator(),
	}
}

// Marshal implements [Message].
func (m FloorDeny) Marshal() ([]byte, error) {
	var w writer
	w.rejectCause(uint16(m.Cause), m.Phrase)
	w.text(fieldUserID, m.User)
	w.indicator(m.Indicator)
	return w.floorPacket(TypeFloorDeny, m.AckRequired, m.SSRC)
}

// String implements [Message].
func (m FloorDeny) String() string {
	s := with("Floor Deny", "cause", &m.Cause).text("phrase", m.Phrase)
	return string(s.text("user", m.User).indicator(m.Indicator).ack(m.AckRequired))
}

// FloorRelease gives the floor back.
type FloorRelease struct {
	SSRC        uint32
	AckRequired bool
	User        string
	Indicator   FloorIndicator
}

func (r *reader) floorRelease() FloorRelease {
	return FloorRelease{SSRC: r.ssrc, AckRequired: r.ackRequired, User: r.text(fieldUserID), Indicator: r.indicator()}
}

// Marshal implements [Message].
func (m FloorRelease) Marshal() ([]byte, error) {
	var w writer
	w.text(fieldUserID, m.User)
	w.indicator(m.Indicator)
	return w.floorPacket(TypeFloorRelease, m.AckRequired, m.SSRC)
}

// String implements [Message].
func (m FloorRelease) String() string {
	return string(summary("Floor Release").text("user", m.User).indicator(m.Indicator).ack(m.AckRequired))
}

// FloorIdle says that nobody talks.
type FloorIdle struct {
	SSRC        uint32
	AckRequired bool
	Sequence    *uint16 // one count for Floor Taken and Floor Idle
	Indicator   FloorIndicator
}

func (r *reader) floorIdle() FloorIdle {
	return FloorIdle{
		SSRC:        r.ssrc,
		AckRequired: r.ackRequired,
		Sequence:    number[uint16](r, fieldSequence),
		Indicator:   r.indicator(),
	}
}

// Marshal implements [Message].
func (m FloorIdle) Marshal() ([]byte, error) {
	var w writer
	putNumber(&w, fieldSequence, m.Sequence)
	w.indicator(m.Indicator)
	return w.floorPacket(TypeFloorIdle, m.AckRequired, m.SSRC)
}

// String implements [Message].
func (m FloorIdle) String() string {
	return string(with("Floor Idle", "sequence", m.Sequence).indicator(m.Indicator).ack(m.AckRequired))
}

// FloorRevoke takes the floor from the talker.
type FloorRevoke struct {
	SSRC      uint32
	Cause     RevokeCause // mandatory
	Phrase    string
	Indicator FloorIndicator
}

func (r *reader) floorRevoke() FloorRevoke {
	cause, phrase := r.rejectCause()
	return FloorRevoke{SSRC: r.ssrc, Cause: RevokeCause(cause), Phrase: phrase, Indicator: r.indicator()}
}

// Marshal implements [Message].
func (m FloorRevoke) Marshal() ([]byte, error) {
	var w writer
	w.rejectCause(uint16(m.Cause), m.Phrase)
	w.indicator(m.Indicator)
	return w.floorPacket(TypeFloorRevoke, false, m.SSRC)
}

// String implements [Message].
func (m FloorRevoke) String() string {
	return string(with("Floor Revoke", "cause", &m.Cause).text("phrase", m.Phrase).indicator(m.Indicator))
}

// FloorAck answers a floor control message that asked for it.
type FloorAck struct {
	SSRC   uint32
	Source Source    // mandatory
	Type   FloorType // mandatory; the message that is acknowledged
}

func (r *reader) floorAck() FloorAck {
	return FloorAck{
		SSRC:   r.ssrc,
		Source: Source(binary.BigEndian.Uint16(r.mandatory(fieldSource))),
		// Some peers repeat the subtype as they got it.
		Type: FloorType(r.mandatory(fieldMessageType)[0] &^ ackBit),
	}
}

// Marshal implements [Message].
func (m FloorAck) Marshal() ([]byte, error) {
	var w writer
	putNumber(&w, fieldSource, &m.Source)
	w.put(fieldMessageType, "", byte(m.Type), 0)
	return w.floorPacket(TypeFloorAck, false, m.SSRC)
}

// String implements [Message].
func (m FloorAck) String() string {
	return string(with(with("Floor Ack", "for", &m.Type), "source", &m.Source))
}
