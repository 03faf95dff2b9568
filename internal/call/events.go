package call

import (
	"net/netip"
	"time"

	"example.org/mcptt/internal/body"
	"example.org/mcptt/internal/mbcp"
	"example.org/mcptt/internal/sdp"
)

// Event is an input of [User.Step].
type Event interface{ event() }

// Open is the INVITE with which a client sets up a pre-established session.
type Open struct {
	Request     Request
	Session     ID
	URI, CallID string
	Offer       sdp.Description
}

// Refer is the REFER with which a client starts a call.
type Refer struct {
	Request     Request
	Arrived     time.Time
	Session     ID
	Call        ID     // unused so far
	CallID      string // likewise
	SessionType string
	Targets     []string         // at least one, in uri.Identity form
	Offer       *sdp.Description // if the REFER holds one
	Relayed     Relayed
}

// Leave is the REFER with which a client ends a call and keeps the session.
type Leave struct {
	Request  Request
	Session  ID
	Identity string // the session identity that it names; empty for "whichever call"
}

// Invite is the INVITE with which a controlling function calls the user.
type Invite struct {
	Request       Request
	Arrived       time.Time
	Call          ID
	CallID        string
	Contact       string
	SessionType   string
	Group, Caller string
	Manual        bool // the caller asks for manual answer
	Anonymous     bool // the caller asks for privacy
	Offer         sdp.Description
	Relayed       Relayed
}

// Relayed is what goes from one leg to the other unread.
type Relayed struct {
	Headers []body.Header
	Parts   body.Parts
}

// Response answers our [SendInvite] or [SendReinvite], or brings the answer to
// an offer in our [Reply]. A time-out is a 408.
type Response struct {
	Dialog ID
	Status int
	InAck  bool // it is the answer to an offer in our Reply
	// Fault says why no real response came, or why a 2xx has no Answer.
	Fault       string
	Answer      *sdp.Description
	Contact     string
	Warning     string
	AnswerState *mbcp.AnswerState
	SessionType string
	CalledParty string
}

// Modify is a peer's re-INVITE or UPDATE.
type Modify struct {
	Request  Request
	Dialog   ID
	Offer    *sdp.Description // nil asks us for one
	Priority bool             // it raises or cancels an emergency or an imminent peril
}

// Ended says that a dialog is gone: by BYE, by CANCEL, or for want of an ACK.
// A request that created it needs no more reply.
type Ended struct {
	Dialog ID
	Cause  string
}

// Release ends a session from our side.
type Release struct {
	Session ID
	Cause   string
}

// Acknowledgement is the client's answer to a Connect or a Disconnect.
type Acknowledgement struct {
	Session ID
	Reason  mbcp.ReasonCode
}

// Tick says that [User.Deadline] has come.
type Tick struct{}

// Reserved answers a [Reserve]. It must come before any event of another kind.
type Reserved struct {
	For          Event
	Addr         netip.Addr // what our SDP names
	RTP, Control uint16
	ICE          sdp.ICE // ours, if the leg uses it
	// Fault says why there are no ports. Exhausted says that it is not the peer's.
	Fault     string
	Exhausted bool
}

func (Open) event()            {}
func (Refer) event()           {}
func (Leave) event()           {}
func (Invite) event()          {}
func (Response) event()        {}
func (Modify) event()          {}
func (Ended) event()           {}
func (Release) event()         {}
func (Acknowledgement) event() {}
func (Tick) event()            {}
func (Reserved) event()        {}
