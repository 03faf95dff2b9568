package monp

// Private names a private call. Every message of such a call has it.
type Private struct {
	CallID         uint16
	Caller, Callee string
}

// Call returns p, so that one interface can match all those messages.
func (p *Private) Call() Private { return *p }

func (p *Private) elements(c *coder) {
	c.callID(&p.CallID)
	c.identities(&p.Caller, &p.Callee)
}

// PrivateSetupRequest starts a private call, or makes it an emergency.
type PrivateSetupRequest struct {
	Private
	Manual   bool // the commencement mode
	CallType CallType
	SDP      string
	Location string // opaque octets; optional
}

// Type implements [Message].
func (*PrivateSetupRequest) Type() Type { return 8 }

func (m *PrivateSetupRequest) elements(c *coder) {
	c.callID(&m.CallID)
	c.manual(&m.Manual)
	c.callType(&m.CallType, PrivateCall, EmergencyPrivateCall)
	c.identities(&m.Caller, &m.Callee)
	c.sdp(&m.SDP)
	c.optional(location(&m.Location))
}

// PrivateRinging says that the callee is being alerted.
type PrivateRinging struct{ Private }

// Type implements [Message].
func (*PrivateRinging) Type() Type { return 9 }

// PrivateAccept answers a [PrivateSetupRequest].
type PrivateAccept struct {
	Private
	SDP string
}

// Type implements [Message].
func (*PrivateAccept) Type() Type { return 10 }

func (m *PrivateAccept) elements(c *coder) {
	m.Private.elements(c)
	c.sdp(&m.SDP)
}

// PrivateReject refuses a [PrivateSetupRequest].
type PrivateReject struct {
	Private
	Reason Reason
}

// Type implements [Message].
func (*PrivateReject) Type() Type { return 11 }

func (m *PrivateReject) elements(c *coder) {
	c.callID(&m.CallID)
	number(c, &m.Reason, 1)
	c.identities(&m.Caller, &m.Callee)
}

// PrivateRelease ends a private call, or its set-up.
type PrivateRelease struct{ Private }

// Type implements [Message].
func (*PrivateRelease) Type() Type { return 12 }

// PrivateReleaseAck answers a [PrivateRelease].
type PrivateReleaseAck struct{ Private }

// Type implements [Message].
func (*PrivateReleaseAck) Type() Type { return 13 }

// PrivateAcceptAck answers a [PrivateAccept].
type PrivateAcceptAck struct{ Private }

// Type implements [Message].
func (*PrivateAcceptAck) Type() Type { return 14 }

// PrivateEmergencyCancel ends a private call's emergency.
type PrivateEmergencyCancel struct{ Private }

// Type implements [Message].
func (*PrivateEmergencyCancel) Type() Type { return 15 }

// PrivateEmergencyCancelAck answers a [PrivateEmergencyCancel].
type PrivateEmergencyCancelAck struct{ Private }

// Type implements [Message].
func (*PrivateEmergencyCancelAck) Type() Type { return 16 }
