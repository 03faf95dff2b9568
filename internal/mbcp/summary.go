package mbcp

import (
	"fmt"
	"strconv"
)

// summary is the text of a String method: the message's name, then key=value
// for each field that is present.
type summary string

func (s summary) flag(word string, set bool) summary {
	if !set {
		return s
	}
	return s + " " + summary(word)
}

func (s summary) ack(required bool) summary { return s.flag("ack-required", required) }

// text quotes the value, which is a peer's and may hold anything.
func (s summary) text(key, value string) summary {
	if value == "" {
		return s
	}
	return s.flag(key+"="+strconv.Quote(value), true)
}

// with adds a number or an enumeration, unless value is nil.
func with[T any](s summary, key string, value *T) summary {
	if value == nil {
		return s
	}
	return s.flag(fmt.Sprintf("%s=%v", key, *value), true)
}

// enumName returns names[v], or "unknown-" and the number.
func enumName[T ~uint8 | ~uint16](v T, names []string) string {
	if int(v) < len(names) && names[v] != "" {
		return names[v]
	}
	return "unknown-" + strconv.Itoa(int(v))
}
