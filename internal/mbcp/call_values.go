package mbcp

import "fmt"

// SessionIdentity names a call.
type SessionIdentity struct {
	Type SessionType
	URI  string
}

// SessionType is the kind of a call.
type SessionType uint8

// Session types. The value 2 is not used.
const (
	SessionNone        SessionType = 0
	SessionPrivate     SessionType = 1
	SessionPrearranged SessionType = 3
	SessionChat        SessionType = 4
)

func (t SessionType) String() string {
	return enumName(t, []string{
		SessionNone:        "none",
		SessionPrivate:     "private",
		SessionPrearranged: "prearranged",
		SessionChat:        "chat",
	})
}

// MediaStreams says which m-lines of the session's SDP a call uses, counted
// from 1. Control is 0 in a call without floor control.
type MediaStreams struct{ Audio, Control uint8 }

func (s MediaStreams) String() string { return fmt.Sprintf("%d,%d", s.Audio, s.Control) }

// AnswerState says whether the called side has really answered (RFC 4964).
type AnswerState uint16

// Answer states.
const (
	Unconfirmed AnswerState = iota
	Confirmed
)

func (s AnswerState) String() string {
	return enumName(s, []string{Unconfirmed: "unconfirmed", Confirmed: "confirmed"})
}

// ReasonCode is a client's answer in an Acknowledgement.
type ReasonCode uint16

// Reason codes. All but Accepted refuse the call.
const (
	Accepted ReasonCode = iota
	Busy
	NotAccepted
	AuthenticationFailed // of the I_MESSAGE
	IntegrityCheckFailed
	DecryptionFailed
)

func (c ReasonCode) String() string {
	return enumName(c, []string{
		Accepted:             "accepted",
		Busy:                 "busy",
		NotAccepted:          "not-accepted",
		AuthenticationFailed: "authentication-failed",
		IntegrityCheckFailed: "integrity-check-failed",
		DecryptionFailed:     "decryption-failed",
	})
}

// Cause returns the Reason Cause for the Disconnect that follows a refusal
// with this code, and false if none fits.
func (c ReasonCode) Cause() (ReasonCause, bool) {
	switch c {
	case Busy:
		return CauseBusy, true
	case AuthenticationFailed:
		return CauseAuthenticationFailed, true
	case IntegrityCheckFailed:
		return CauseIntegrityCheckFailed, true
	case DecryptionFailed:
		return CauseDecryptionFailed, true
	default:
		return 0, false
	}
}

// ReasonCause says in a Disconnect why the call ended.
type ReasonCause uint16

// Reason causes. They number the refusals differently from [ReasonCode].
const (
	CauseBusy ReasonCause = iota
	CauseAuthenticationFailed
	CauseIntegrityCheckFailed
	CauseDecryptionFailed
	CauseInactivity
	CauseTooFewParticipants
	CauseTooFewAffiliated
	CauseGroupCallTimer
	CausePrivateCallTimer
	CauseBearerFailedCallEnded
	CauseBearerFailedCallContinues
)

func (c ReasonCause) String() string {
	return enumName(c, []string{
		CauseBusy:                      "busy",
		CauseAuthenticationFailed:      "authentication-failed",
		CauseIntegrityCheckFailed:      "integrity-check-failed",
		CauseDecryptionFailed:          "decryption-failed",
		CauseInactivity:                "inactivity",
		CauseTooFewParticipants:        "too-few-participants",
		CauseTooFewAffiliated:          "too-few-affiliated",
		CauseGroupCallTimer:            "group-call-timer",
		CausePrivateCallTimer:          "private-call-timer",
		CauseBearerFailedCallEnded:     "bearer-failed-call-ended",
		CauseBearerFailedCallContinues: "bearer-failed-call-continues",
	})
}
