package monp

import (
	"fmt"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

// CallType is the Call type element.
type CallType uint8

// The call types.
const (
	BasicGroupCall CallType = 1 + iota
	BroadcastGroupCall
	EmergencyGroupCall
	ImminentPerilGroupCall
	PrivateCall
	EmergencyPrivateCall
)

func (t CallType) String() string {
	return name(t, "none", "basic", "broadcast", "emergency", "imminent peril", "private", "emergency private")
}

// Reason says why a private call was rejected. A receiver takes any value.
type Reason uint8

// The reasons.
const (
	Rejected Reason = iota
	MediaFailure
	Busy
	SecurityFailure
	Failed
)

func (r Reason) String() string {
	return name(r, "rejected", "media failure", "busy", "security context failure", "failed")
}

func name[T ~uint8](value T, names ...string) string {
	if int(value) < len(names) {
		return names[value]
	}
	return fmt.Sprintf("unknown %d", uint8(value))
}

// Time is seconds since 1970, in UTC.
type Time uint64

// MaxTime is the latest that five octets hold.
const MaxTime Time = 1<<40 - 1

// TimeOf rounds down to the second.
func TimeOf(t time.Time) Time { return min(Time(max(t.Unix(), 0)), MaxTime) }

// CheckIdentity says why a text cannot be a user's or a group's ID.
func CheckIdentity(id string) error {
	switch {
	case id == "":
		return fmt.Errorf("%w: an ID is empty", ErrValue)
	case len(id) > MaxText:
		return fmt.Errorf("%w: an ID may have %d octets", ErrTooBig, MaxText)
	case !utf8.ValidString(id) || strings.ContainsFunc(id, unicode.IsControl):
		return fmt.Errorf("%w: an ID holds a control character or is not UTF-8", ErrValue)
	}
	return nil
}
