package mbcp

import (
	"encoding/binary"
	"slices"
)

// NotQueued is the position of a user who is not in the queue.
const NotQueued = 254

// Queued is a request that waits for the floor.
type Queued struct {
	SSRC     uint32
	User     string
	Position uint8 // from 1
	Priority uint8
}

func (w *writer) queued(q Queued) {
	w.grantedSSRC(&q.SSRC)
	w.text(fieldQueuedUser, q.User)
	w.put(fieldQueueInfo, "", q.Position, q.Priority)
}

func (w *writer) queue(queue []Queued) {
	if len(queue) > 0 {
		putNumber(w, fieldQueueSize, new(uint16(len(queue))))
	}
	for _, q := range queue {
		w.queued(q)
	}
}

// queue reads the repeated fields of a Floor Granted. The grantee's SSRC has
// the same id as those of the queue, and comes before them. A queue whose
// fields do not pair up is left out.
func (r *reader) queue() (granted *uint32, queue []Queued) {
	ssrcs, users, infos := slices.Collect(r.all(fieldSSRC)), slices.Collect(r.all(fieldQueuedUser)), slices.Collect(r.all(fieldQueueInfo))
	if len(ssrcs) != len(users) {
		granted, ssrcs = r.grantedSSRC(), ssrcs[min(1, len(ssrcs)):]
	}
	if len(ssrcs) != len(users) || len(infos) != len(users) {
		return granted, nil
	}
	for i, user := range users {
		queue = append(queue, Queued{binary.BigEndian.Uint32(ssrcs[i]), string(user), infos[i][0], infos[i][1]})
	}
	return granted, queue
}

// FloorQueueRequest is Floor Queue Position Request.
type FloorQueueRequest struct {
	SSRC uint32
	User string
}

func (r *reader) floorQueueRequest() FloorQueueRequest {
	return FloorQueueRequest{SSRC: r.ssrc, User: r.text(fieldUserID)}
}

// Marshal implements [Message].
func (m FloorQueueRequest) Marshal() ([]byte, error) {
	var w writer
	w.text(fieldUserID, m.User)
	return w.floorPacket(TypeFloorQueueRequest, false, m.SSRC)
}

// String implements [Message].
func (m FloorQueueRequest) String() string {
	return string(summary("Floor Queue Position Request").text("user", m.User))
}

// FloorQueueInfo is Floor Queue Position Info.
type FloorQueueInfo struct {
	SSRC        uint32
	AckRequired bool
	User        string
	Queued      Queued // position and priority are mandatory
	Indicator   FloorIndicator
}

func (r *reader) floorQueueInfo() FloorQueueInfo {
	info := r.mandatory(fieldQueueInfo)
	q := Queued{User: r.text(fieldQueuedUser), Position: info[0], Priority: info[1]}
	if ssrc := r.grantedSSRC(); ssrc != nil {
		q.SSRC = *ssrc
	}
	return FloorQueueInfo{SSRC: r.ssrc, AckRequired: r.ackRequired, User: r.text(fieldUserID), Queued: q, Indicator: r.indicator()}
}

// Marshal implements [Message].
func (m FloorQueueInfo) Marshal() ([]byte, error) {
	var w writer
	w.text(fieldUserID, m.User)
	w.queued(m.Queued)
	w.indicator(m.Indicator)
	return w.floorPacket(TypeFloorQueueInfo, m.AckRequired, m.SSRC)
}

// String implements [Message].
func (m FloorQueueInfo) String() string {
	s := with(summary("Floor Queue Position Info").text("queued", m.Queued.User), "position", &m.Queued.Position)
	return string(s.text("user", m.User).indicator(m.Indicator).ack(m.AckRequired))
}
