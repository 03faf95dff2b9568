package mbcp

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"unicode"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"
)

func mustMarshal(t rapid.TB, m Message) []byte {
	t.Helper()
	b, err := m.Marshal()
	if err != nil {
		t.Fatalf("Marshal of %v: %v", m, err)
	}
	return b
}

func octetsUpTo(least, most int) *rapid.Generator[[]byte] {
	return rapid.SliceOfN(rapid.Byte(), least, most)
}

// drawMessage draws any message that can be sent.
func drawMessage(t *rapid.T) Message {
	text := func(least, most int) string { return string(octetsUpTo(least, most).Draw(t, "text")) }
	session := SessionIdentity{Type: draw[SessionType](t), URI: text(1, MaxText-1)}
	ssrc, ack, user, indicator := draw[uint32](t), draw[bool](t), text(0, MaxText), draw[FloorIndicator](t)
	var key []byte
	if draw[bool](t) {
		key = slices.Repeat(octetsUpTo(1, 9).Draw(t, "key"), rapid.IntRange(1, 100).Draw(t, "repeats"))
	}
	return rapid.SampledFrom([]Message{
		Connect{ssrc, ack, session, text(0, MaxText), draw[*MediaStreams](t), text(0, MaxText), draw[*AnswerState](t), user, text(0, MaxText), key},
		Disconnect{ssrc, ack, session, draw[*ReasonCause](t)},
		Acknowledgement{ssrc, draw[ReasonCode](t)},
		FloorRequest{ssrc, draw[*uint8](t), user, indicator},
		FloorGranted{ssrc, ack, draw[*uint16](t), draw[*uint32](t), draw[*uint8](t), user, indicator, nil},
		FloorQueueRequest{ssrc, user},
		FloorQueueInfo{ssrc, ack, user, Queued{draw[uint32](t), text(0, MaxText), draw[uint8](t), draw[uint8](t)}, indicator},
		FloorTaken{ssrc, ack, text(0, MaxText), draw[*bool](t), user, draw[*uint16](t), indicator, draw[*uint32](t)},
		FloorDeny{ssrc, ack, draw[DenyCause](t), text(0, MaxText-2), user, indicator},
		FloorRelease{ssrc, ack, user, indicator},
		FloorIdle{ssrc, ack, draw[*uint16](t), indicator},
		FloorRevoke{ssrc, draw[RevokeCause](t), text(0, MaxText-2), indicator},
		FloorAck{ssrc, draw[Source](t), draw[FloorType](t) % ackBit},
	}).Draw(t, "message")
}

func draw[T any](t *rapid.T) T { return rapid.Make[T]().Draw(t, "value") }

func TestDatagramRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := rapid.SliceOfN(rapid.Custom(drawMessage), 1, 8).Draw(t, "messages")
		var datagram []byte
		for _, m := range want {
			datagram = append(datagram, mustMarshal(t, m)...)
		}
		got, err := ParseAll(datagram)
		if diff := cmp.Diff(want, got); err != nil || diff != "" {
			t.Fatalf("%v (-want +got):\n%s", err, diff)
		}
	})
}

func cutFields(b []byte) (fields [][]byte) {
	for len(b) > 0 {
		size := 2 + int(b[1])
		if b[0] >= 192 {
			size = 3 + int(b[1])<<8 + int(b[2])
		}
		size += -size & 3
		fields, b = append(fields, b[:size]), b[size:]
	}
	return fields
}

func drawUnknownField(t *rapid.T) []byte {
	value := octetsUpTo(0, 255).Draw(t, "value")
	head := []byte{rapid.ByteRange(26, 191).Draw(t, "id"), byte(len(value))}
	if draw[bool](t) {
		value = append(value, make([]byte, rapid.IntRange(0, 600).Draw(t, "more"))...)
		head = []byte{rapid.ByteRange(193, 255).Draw(t, "id"), byte(len(value) >> 8), byte(len(value))}
	}
	return slices.Concat(head, value, make([]byte, -(len(head)+len(value))&3))
}

func TestFieldOrderAndUnknownFieldsDoNotMatter(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := drawMessage(t)
		wire := mustMarshal(t, want)
		fields := append(cutFields(wire[headerSize:]), rapid.SliceOfN(rapid.Custom(drawUnknownField), 0, 4).Draw(t, "unknown")...)
		wire = slices.Concat(wire[:headerSize], slices.Concat(rapid.Permutation(fields).Draw(t, "order")...))
		words := len(wire)/wordSize - 1
		wire[2], wire[3] = byte(words>>8), byte(words)

		got, err := Parse(wire)
		if diff := cmp.Diff(want, got); err != nil || diff != "" {
			t.Fatalf("%v (-want +got):\n%s", err, diff)
		}
	})
}

func FuzzParseAll(f *testing.F) {
	for _, v := range vectors {
		f.Add(slices.Concat(v.wire, accepted))
	}
	causes := []error{ErrLength, ErrVersion, ErrPacketType, ErrName, ErrSubtype, ErrMissingField}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		messages, err := ParseAll(datagram[:min(len(datagram), maxDatagram)])
		if (err != nil || len(messages) == 0) && !slices.ContainsFunc(causes, func(c error) bool { return errors.Is(err, c) }) {
			t.Fatalf("ParseAll = %v, %v: no known cause", messages, err)
		}
		for _, m := range messages {
			if again, err := Parse(mustMarshal(t, m)); err != nil || !cmp.Equal(m, again) {
				t.Fatalf("%v comes back as %v, %v", m, again, err)
			}
			if strings.ContainsFunc(m.String(), unicode.IsControl) {
				t.Fatalf("%q is not one plain line", m)
			}
		}
	})
}
