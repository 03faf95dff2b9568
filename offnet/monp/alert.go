package monp

// Alert says that a user is in an emergency.
type Alert struct {
	Group, Originator string
	Organization      string // may be empty, and need not be UTF-8
	Location          string // opaque octets; optional
}

// Type implements [Message].
func (*Alert) Type() Type { return 17 }

func (m *Alert) elements(c *coder) {
	c.identities(&m.Group, &m.Originator)
	c.text(&m.Organization, "the organization", MaxText)
	c.optional(location(&m.Location))
}

// AlertParties is the content of the other messages about an alert.
type AlertParties struct {
	Group      string
	Originator string // of the alert
	Sender     string
}

func (m *AlertParties) elements(c *coder) { c.identities(&m.Group, &m.Originator, &m.Sender) }

// AlertAck answers the first [Alert] of a user.
type AlertAck struct{ AlertParties }

// Type implements [Message].
func (*AlertAck) Type() Type { return 18 }

// AlertCancel ends an alert.
type AlertCancel struct{ AlertParties }

// Type implements [Message].
func (*AlertCancel) Type() Type { return 19 }

// AlertCancelAck answers an [AlertCancel].
type AlertCancelAck struct{ AlertParties }

// Type implements [Message].
func (*AlertCancelAck) Type() Type { return 20 }
