package mbcp

import "encoding/binary"

// Fields of floor control messages (8.2.3).
var (
	fieldPriority     = field{0, "Floor Priority", 2, 2}
	fieldDuration     = field{1, "Duration", 2, 2}
	fieldRejectCause  = field{2, "Reject Cause", 2, MaxText}
	fieldQueueInfo    = field{3, "Queue Info", 2, 2}
	fieldGrantedParty = field{4, "Granted Party's Identity", 1, MaxText}
	fieldPermission   = field{5, "Permission to Request the Floor", 2, 2}
	fieldUserID       = field{6, "User ID", 1, MaxText}
	fieldQueueSize    = field{7, "Queue Size", 2, 2}
	fieldSequence     = field{8, "Message Sequence Number", 2, 2}
	fieldQueuedUser   = field{9, "Queued User ID", 1, MaxText}
	fieldSource       = field{10, "Source", 2, 2}
	fieldMessageType  = field{12, "Message Type", 2, 2}
	fieldIndicator    = field{13, "Floor Indicator", 2, 2}
	fieldSSRC         = field{14, "SSRC", 6, 6}
)

func (r *reader) priority() *uint8 {
	if value := r.optional(fieldPriority); value != nil {
		return new(value[0])
	}
	return nil
}

func (w *writer) priority(p *uint8) {
	if p != nil {
		w.put(fieldPriority, "", *p, 0)
	}
}

func (r *reader) rejectCause() (cause uint16, phrase string) {
	value := r.mandatory(fieldRejectCause)
	return binary.BigEndian.Uint16(value), string(value[2:])
}

func (w *writer) rejectCause(cause uint16, phrase string) {
	w.put(fieldRejectCause, phrase, byte(cause>>8), byte(cause))
}

func (r *reader) permission() *bool {
	if n := number[uint16](r, fieldPermission); n != nil && *n <= 1 {
		return new(*n == 1)
	}
	return nil
}

func (w *writer) permission(allowed *bool) {
	switch {
	case allowed == nil:
	case *allowed:
		w.put(fieldPermission, "", 0, 1)
	default:
		w.put(fieldPermission, "", 0, 0)
	}
}

func (r *reader) indicator() FloorIndicator {
	if value := r.optional(fieldIndicator); value != nil {
		return FloorIndicator(binary.BigEndian.Uint16(value))
	}
	return 0
}

func (w *writer) indicator(i FloorIndicator) {
	if i != 0 {
		putNumber(w, fieldIndicator, &i)
	}
}

func (s summary) indicator(i FloorIndicator) summary { return s.flag("call="+i.String(), i != 0) }

func (r *reader) grantedSSRC() *uint32 {
	if value := r.optional(fieldSSRC); value != nil {
		return new(binary.BigEndian.Uint32(value))
	}
	return nil
}

func (w *writer) grantedSSRC(ssrc *uint32) {
	if ssrc != nil {
		var value [6]byte // the last two are spare
		binary.BigEndian.PutUint32(value[:], *ssrc)
		w.put(fieldSSRC, "", value[:]...)
	}
}

func (w *writer) floorPacket(t FloorType, ackRequired bool, ssrc uint32) ([]byte, error) {
	return w.packet(FloorControl, uint8(t), ackRequired, ssrc)
}
