// Package call is the call logic of a participating function (TS 24.379). It
// joins the pre-established sessions of one user to calls at a controlling
// function, and drives each session's machine.
//
// It is pure: [User.Step] takes the time and an event, and returns effects.
// All state is plain values with absolute deadlines.
package call

import (
	"time"

	"example.org/mcptt/internal/mbcp"
	"example.org/mcptt/internal/session"
	"example.org/mcptt/internal/timers"
	"example.org/mcptt/internal/user"
)

// Config is what all users share.
type Config struct {
	Machine session.Config
	// Setup is how long an INVITE of ours may go without ringing or a final
	// response, and Ring how long it may ring.
	Setup, Ring     time.Duration
	SessionsPerUser int
	Controlling     user.Routes
}

// ID names a session or a call, and with it their SIP dialog and their leg in
// the relay.
type ID string

// Request names a SIP request that waits for a [Reply].
type Request uint64

// User is all the state of one user.
type User struct {
	user.User
	Sessions []*Session // oldest first
}

// Session is a pre-established session.
type Session struct {
	ID      ID
	URI     string
	CallID  string
	Since   time.Time
	Machine session.Session
	Media   Media

	Call *Call
	// Offering is set while our re-INVITE to the client is unanswered.
	Offering bool
	// At most one new call waits for the last one to be cleared away.
	WaitingRefer  *Refer
	WaitingInvite *Invite
	// Previous is the session identity of the last call.
	Previous string
}

// Call is the call that a session carries.
type Call struct {
	Summary
	ID       ID
	Phase    Phase
	Request  Request   // the REFER or INVITE that started it
	Deadline time.Time // of our INVITE
	Alerted  time.Time // when it began to ring
	Media    Media     // toward the controlling function
	Connect  mbcp.Connect
	Cause    *mbcp.ReasonCause // for the Disconnect
}

// Summary is what logs and metrics say of a call.
type Summary struct {
	CallID    string // of the dialog with the controlling function
	Direction Direction
	Type      Type
	Peer      string // the group, or else the other user
	Since     time.Time
}

// Phase is how far a call has come.
type Phase string

// The phases.
const (
	Reserving  Phase = "reserving"  // between Reserve and Reserved
	Inviting   Phase = "inviting"   // the controlling function has our INVITE
	Ringing    Phase = "ringing"    // the client has our re-INVITE
	Withdrawn  Phase = "withdrawn"  // that re-INVITE is being cancelled
	Connecting Phase = "connecting" // the INVITE waits for the client's Acknowledgement
	Active     Phase = "active"
	Releasing  Phase = "releasing" // only the Disconnect is left
)

// Direction says which side started a call.
type Direction string

// The directions.
const (
	Originating Direction = "originating"
	Terminating Direction = "terminating"
)

// Type is a session-type of mcptt-info.
type Type string

// The types that are supported, and Other for the rest.
const (
	Prearranged Type = "prearranged"
	Chat        Type = "chat"
	Private     Type = "private"
	Other       Type = "other"
)

// Types lists every [Type].
var Types = []Type{Prearranged, Chat, Private, Other}

var sessionTypes = map[Type]mbcp.SessionType{
	Prearranged: mbcp.SessionPrearranged, Chat: mbcp.SessionChat, Private: mbcp.SessionPrivate,
}

func typeOf(sessionType string) Type {
	if sessionType == "" {
		return Prearranged
	}
	if _, ok := sessionTypes[Type(sessionType)]; ok {
		return Type(sessionType)
	}
	return Other
}

// Deadline returns when the user needs a [Tick], or the zero time.
func (u *User) Deadline() (first time.Time) {
	for _, s := range u.Sessions {
		first = timers.Earliest(first, s.Machine.Deadline())
		if s.Call != nil {
			first = timers.Earliest(first, s.Call.Deadline)
		}
	}
	return first
}

// Session returns the session that has this ID or whose call has it, or nil.
func (u *User) Session(id ID) *Session {
	for _, s := range u.Sessions {
		if s.ID == id || s.Call != nil && s.Call.ID == id {
			return s
		}
	}
	return nil
}

func (s *Session) in(phase Phase) bool { return s.Call != nil && s.Call.Phase == phase }

func (s *Session) idle() bool { return s.Call == nil && !s.Offering }

func (s *Session) hasWaiter() bool { return s.WaitingRefer != nil || s.WaitingInvite != nil }

// soonIdle reports whether a new call may wait for the session.
func (s *Session) soonIdle() bool {
	return !s.hasWaiter() && (s.Call == nil || s.in(Releasing) || s.in(Withdrawn))
}
