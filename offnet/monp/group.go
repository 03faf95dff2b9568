package monp

import "time"

var groupCallTypes = []CallType{BasicGroupCall, EmergencyGroupCall, ImminentPerilGroupCall}

// GroupProbe asks whether a group has a call.
type GroupProbe struct{ Group string }

// Type implements [Message].
func (*GroupProbe) Type() Type { return 1 }

func (m *GroupProbe) elements(c *coder) { c.identities(&m.Group) }

// GroupAnnouncement starts a group call, or says that it goes on.
type GroupAnnouncement struct {
	CallID          uint16
	CallType        CallType
	RefreshInterval time.Duration // whole milliseconds
	StartTime       Time
	ChangeTime      Time // of the call type
	Group           string
	SDP             string
	Originator      string
	ChangedBy       string // the last user to change the call type
	Confirm         bool   // whoever joins is to send [GroupAccept]
	ProbeResponse   bool
}

// Type implements [Message].
func (*GroupAnnouncement) Type() Type { return 2 }

func (m *GroupAnnouncement) elements(c *coder) {
	c.callID(&m.CallID)
	c.callType(&m.CallType, groupCallTypes...)
	c.interval(&m.RefreshInterval)
	c.time(&m.StartTime)
	c.time(&m.ChangeTime)
	c.identities(&m.Group)
	c.sdp(&m.SDP)
	c.identities(&m.Originator, &m.ChangedBy)
	c.optional(confirmMode(&m.Confirm), probeResponse(&m.ProbeResponse))
}

// GroupAccept confirms that the sender has joined.
type GroupAccept struct {
	CallID        uint16
	CallType      CallType
	Group, Sender string
}

// Type implements [Message].
func (*GroupAccept) Type() Type { return 3 }

func (m *GroupAccept) elements(c *coder) {
	c.callID(&m.CallID)
	c.callType(&m.CallType, groupCallTypes...)
	c.identities(&m.Group, &m.Sender)
}

// Downgrade is the content of the two messages that make a group call basic again.
type Downgrade struct {
	CallID                       uint16
	ChangeTime                   Time
	ChangedBy, Group, Originator string
}

func (m *Downgrade) elements(c *coder) {
	c.callID(&m.CallID)
	c.time(&m.ChangeTime)
	c.identities(&m.ChangedBy, &m.Group, &m.Originator)
}

// GroupEmergencyEnd ends a group call's emergency.
type GroupEmergencyEnd struct{ Downgrade }

// Type implements [Message].
func (*GroupEmergencyEnd) Type() Type { return 4 }

// GroupImminentPerilEnd ends a group call's imminent peril.
type GroupImminentPerilEnd struct{ Downgrade }

// Type implements [Message].
func (*GroupImminentPerilEnd) Type() Type { return 5 }

// Broadcast starts a broadcast call, or says that it goes on.
type Broadcast struct {
	CallID                 uint16
	CallType               CallType
	Originator, Group, SDP string
}

// Type implements [Message].
func (*Broadcast) Type() Type { return 6 }

func (m *Broadcast) elements(c *coder) {
	c.callID(&m.CallID)
	c.callType(&m.CallType, BroadcastGroupCall)
	c.identities(&m.Originator, &m.Group)
	c.sdp(&m.SDP)
}

// BroadcastEnd ends a broadcast call.
type BroadcastEnd struct {
	CallID            uint16
	Group, Originator string
}

// Type implements [Message].
func (*BroadcastEnd) Type() Type { return 7 }

func (m *BroadcastEnd) elements(c *coder) {
	c.callID(&m.CallID)
	c.identities(&m.Group, &m.Originator)
}
