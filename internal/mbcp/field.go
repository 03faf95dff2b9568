package mbcp

import (
	"encoding/binary"
	"fmt"
	"iter"

	"github.com/pion/rtcp"
)

// MaxText is the most octets that a field with a one-octet length holds. The
// session type takes one of them from its URI, a reject cause two from its phrase.
const MaxText = 255

// firstLongID is the first field id whose length takes two octets (8.1.3).
const firstLongID = 192

// maxDatagram is the largest UDP payload over IPv4.
const maxDatagram = 65507

// field describes one kind of field. The two protocols number theirs apart.
type field struct {
	id       uint8
	name     string
	min, max int // octets of a well-formed value
}

func padded(n int) int { return (n + wordSize - 1) &^ (wordSize - 1) }

// reader looks up the fields of one received message.
type reader struct {
	ssrc        uint32
	ackRequired bool
	fields      []byte
	err         error // the first mandatory field that was not found
}

// all yields the well-formed values of f.
func (r *reader) all(f field) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for b := r.fields; len(b) >= wordSize; {
			start, size := 2, int(b[1])
			if b[0] >= firstLongID {
				start, size = 3, int(binary.BigEndian.Uint16(b[1:]))
			}
			end := start + size
			if end > len(b) || b[0] == f.id && f.min <= size && size <= f.max && !yield(b[start:end]) {
				return
			}
			b = b[min(padded(end), len(b)):]
		}
	}
}

// optional returns the first well-formed value of f, or nil.
func (r *reader) optional(f field) []byte {
	for value := range r.all(f) {
		return value
	}
	return nil
}

// mandatory is like optional, but for a missing field it notes the fault and
// returns zeros, so that its callers need no check of their own.
func (r *reader) mandatory(f field) []byte {
	if value := r.optional(f); value != nil {
		return value
	}
	if r.err == nil {
		r.err = fmt.Errorf("%w: %s", ErrMissingField, f.name)
	}
	return make([]byte, f.min)
}

func (r *reader) text(f field) string { return string(r.optional(f)) }

// number returns an optional 16-bit field.
func number[T ~uint16](r *reader, f field) *T {
	if value := r.optional(f); value != nil {
		return new(T(binary.BigEndian.Uint16(value)))
	}
	return nil
}

// writer collects the fields of one message to send.
type writer struct {
	fields []byte
	err    error // the first value that did not fit its field
}

// put appends a field whose value is head and then text.
func (w *writer) put(f field, text string, head ...byte) {
	size := len(head) + len(text)
	switch {
	case w.err != nil:
		return
	case size > f.max:
		w.err = fmt.Errorf("%w: %s has %d octets, the limit is %d", ErrTooLong, f.name, len(text), f.max-len(head))
		return
	case size < f.min:
		w.err = fmt.Errorf("%w: %s", ErrMissingField, f.name)
		return
	}
	b := w.fields
	if b == nil {
		b = make([]byte, 0, 128) // most messages need no more
	}
	b = append(b, f.id)
	if f.id >= firstLongID {
		b = append(b, byte(size>>8))
	}
	b = append(b, byte(size))
	b = append(append(b, head...), text...)
	b = append(b, make([]byte, padded(len(b))-len(b))...)
	w.fields = b
}

// text appends an optional text field.
func (w *writer) text(f field, s string) {
	if s != "" {
		w.put(f, s)
	}
}

// putNumber appends an optional 16-bit field.
func putNumber[T ~uint16](w *writer, f field, n *T) {
	if n != nil {
		w.put(f, "", byte(*n>>8), byte(*n))
	}
}

// packet wraps the fields in their RTCP APP header.
func (w *writer) packet(name Name, subtype uint8, ackRequired bool, ssrc uint32) ([]byte, error) {
	if w.err != nil {
		return nil, w.err
	}
	if size := headerSize + len(w.fields); size > maxDatagram {
		return nil, fmt.Errorf("%w: a message of %d octets fits no datagram", ErrTooLong, size)
	}
	if ackRequired {
		subtype |= ackBit
	}
	return rtcp.ApplicationDefined{SubType: subtype, SSRC: ssrc, Name: string(name), Data: w.fields}.Marshal()
}
