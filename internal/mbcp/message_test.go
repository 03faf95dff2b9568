package mbcp

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

var (
	accepted  = octets("82cc0003 55667788 4d435043 06020000")
	floorIdle = octets("85cc0002 11223344 4d435054")
)

// frame puts a header of the right length before the fields.
func frame(name Name, subtype uint8, fields []byte) []byte {
	words := 2 + len(fields)/wordSize
	return slices.Concat([]byte{0x80 | subtype, 204, byte(words >> 8), byte(words), 0, 0, 0, 0}, []byte(name), fields)
}

func TestParseForgives(t *testing.T) {
	const session = "01 02 04 61" // chat, "a"
	chat := SessionIdentity{SessionChat, "a"}
	for name, c := range map[string]struct {
		wire []byte
		want Message
	}{
		"unknown field":         {frame(CallControl, 2, octets("63 05 0602000200 00  06020001")), Acknowledgement{Reason: Busy}},
		"unknown empty field":   {frame(CallControl, 2, octets("63 00 0000  06020001")), Acknowledgement{Reason: Busy}},
		"last short id":         {frame(CallControl, 2, octets("bf 02 0602  06020001")), Acknowledgement{Reason: Busy}},
		"unknown long field":    {frame(CallControl, 2, octets("ff 0101 00"+strings.Repeat("06020002", 64)+"06020001")), Acknowledgement{Reason: Busy}},
		"long id in MCPT":       {frame(FloorControl, 5, octets("c0 0001 08  08020007")), FloorIdle{Sequence: new(uint16(7))}},
		"other message's field": {frame(CallControl, 1, octets("06020001"+session)), Disconnect{Session: chat}},
		"repeated field":        {frame(CallControl, 2, octets("06020001 06020000")), Acknowledgement{Reason: Busy}},
		"malformed, then good":  {frame(CallControl, 2, octets("06010000 06020001")), Acknowledgement{Reason: Busy}},
		"short optional field":  {frame(CallControl, 0, octets("04010100"+session)), Connect{Session: chat}},
		"long optional field":   {frame(CallControl, 0, octets("00 03 010203 000000"+session)), Connect{Session: chat}},
		"cut optional field":    {frame(CallControl, 0, octets(session+"03 ff 6162")), Connect{Session: chat}},
		"cut long field":        {frame(CallControl, 0, octets(session+"c0 ffff 61")), Connect{Session: chat}},
		"zeros after fields":    {frame(CallControl, 0, octets(session+"00000000")), Connect{Session: chat}},
		"padding not zero":      {frame(CallControl, 0, octets("03 01 67 ff"+session)), Connect{Session: chat, Group: "g"}},
		"RTCP padding":          {octets("a2cc0004 00000000 4d435043 06020001 00000004"), Acknowledgement{Reason: Busy}},
		"unknown reason":        {frame(CallControl, 2, octets("06020063")), Acknowledgement{Reason: 99}},
		"unknown permission":    {frame(FloorControl, 2, octets("05020002")), FloorTaken{}},
		"ack bit in Floor Ack":  {frame(FloorControl, 10, octets("0a020002 0c021400")), FloorAck{Source: SourceControlling, Type: TypeFloorRelease}},
	} {
		got, err := Parse(c.wire)
		if diff := cmp.Diff(c.want, got); err != nil || diff != "" {
			t.Errorf("%s: %v (-want +got):\n%s", name, err, diff)
		}
	}
}

func TestParseRefuses(t *testing.T) {
	for name, c := range map[string]struct {
		wire []byte
		want error
	}{
		"nothing":                {nil, ErrLength},
		"no room for the name":   {octets("82cc0001 55667788"), ErrLength},
		"length past the end":    {octets("82ccffff 55667788 4d435043 06020000"), ErrLength},
		"octets left over":       {slices.Concat(accepted, []byte{0}), ErrLength},
		"padding past the start": {octets("a2cc0003 55667788 4d435043 060200ff"), ErrLength},
		"STUN":                   {octets("00110000 2112a442 000102030405060708090a0b"), ErrVersion},
		"receiver report":        {octets("80c90001 55667788"), ErrPacketType},
		"another application":    {frame("PoC1", 0, nil), ErrName},
		"name in lower case":     {frame("mcpc", 2, octets("06020000")), ErrName},
		"Connect, no session":    {frame(CallControl, 0, octets("04020001")), ErrMissingField},
		"Disconnect, no URI":     {frame(CallControl, 1, octets("01010300")), ErrMissingField},
		"Disconnect, cut URI":    {frame(CallControl, 1, octets("010f0373")), ErrMissingField},
		// Read as zero, these two would accept a call.
		"Acknowledgement, no code":    {frame(CallControl, 2, nil), ErrMissingField},
		"Acknowledgement, short code": {frame(CallControl, 2, octets("06010000")), ErrMissingField},
		"Floor Deny, no cause":        {frame(FloorControl, 3, nil), ErrMissingField},
		"Floor Revoke, short cause":   {frame(FloorControl, 6, octets("02010400")), ErrMissingField},
		"Floor Ack, no type":          {frame(FloorControl, 10, octets("0a020000")), ErrMissingField},
		"Floor Ack, no source":        {frame(FloorControl, 10, octets("0c020100")), ErrMissingField},
	} {
		if got, err := Parse(c.wire); got != nil || !errors.Is(err, c.want) {
			t.Errorf("%s: Parse = %v, %v; want %v", name, got, err, c.want)
		}
	}
}

func TestEveryTruncationIsRefused(t *testing.T) {
	for _, v := range vectors {
		for n := range len(v.wire) {
			if got, err := Parse(v.wire[:n]); !errors.Is(err, ErrLength) {
				t.Errorf("%s, cut to %d octets: Parse = %v, %v", v.name, n, got, err)
			}
		}
	}
}

// TS 24.380 8.1.4: the ack bit on a message with no such form makes the subtype unknown.
func TestKnownSubtypes(t *testing.T) {
	for name, want := range map[Name][]uint8{
		CallControl:  {0, 1, 2, 16, 17},
		FloorControl: {0, 1, 2, 3, 4, 5, 6, 8, 9, 10, 17, 18, 19, 20, 21, 25},
	} {
		var got []uint8
		for subtype := range uint8(32) {
			if _, err := Parse(frame(name, subtype, nil)); !errors.Is(err, ErrSubtype) {
				got = append(got, subtype)
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s knows %v, want %v", name, got, want)
		}
	}
}

func TestParseAll(t *testing.T) {
	first := []Message{FloorIdle{SSRC: serverSSRC}}
	both := []Message{first[0], Acknowledgement{SSRC: clientSSRC}}
	for name, c := range map[string]struct {
		between []byte
		want    []Message
		err     error
	}{
		"nothing":             {nil, both, nil},
		"unknown subtype":     {frame(FloorControl, 12, octets("03020105")), both, ErrSubtype},
		"missing field":       {frame(CallControl, 0, nil), both, ErrMissingField},
		"receiver report":     {octets("80c90001 55667788"), both, ErrPacketType},
		"another application": {frame("MCV0", 0, nil), both, ErrName},
		"wrong version":       {octets("42cc0002 55667788 4d435043"), first, ErrVersion},
		"wrong length":        {octets("82cc00ff 55667788 4d435043"), first, ErrLength},
	} {
		got, err := ParseAll(slices.Concat(floorIdle, c.between, accepted))
		if diff := cmp.Diff(c.want, got); !errors.Is(err, c.err) || diff != "" {
			t.Errorf("%s between two messages: error %v, want %v (-want +got):\n%s", name, err, c.err, diff)
		}
	}
	if got, err := ParseAll(nil); got != nil || !errors.Is(err, ErrLength) {
		t.Errorf("ParseAll(nil) = %v, %v", got, err)
	}
}

func TestNextSplitsInPlace(t *testing.T) {
	datagram := slices.Concat(floorIdle, accepted)
	allocations := testing.AllocsPerRun(10, func() {
		name, message, rest, err := Next(datagram)
		if name != FloorControl || !bytes.Equal(message, floorIdle) || !bytes.Equal(rest, accepted) || err != nil {
			t.Fatalf("Next = %s, %x, %x, %v", name, message, rest, err)
		}
		if cap(message) != len(message) {
			t.Fatal("an append to the message would overwrite the next one")
		}
	})
	if allocations != 0 {
		t.Errorf("Next allocates %v times", allocations)
	}
}

func TestParseKeepsNoReference(t *testing.T) {
	for _, v := range vectors {
		buffer := bytes.Clone(v.wire)
		got, _ := Parse(buffer)
		clear(buffer)
		if diff := cmp.Diff(v.message, got); diff != "" {
			t.Errorf("%s changed with its buffer:\n%s", v.name, diff)
		}
	}
}

func TestMarshalLimits(t *testing.T) {
	text := func(n int) string { return strings.Repeat("x", n) }
	session := SessionIdentity{URI: "a"}
	for name, c := range map[string]struct {
		most    int
		message func(n int) Message
	}{
		"session": {254, func(n int) Message { return Disconnect{Session: SessionIdentity{URI: text(n)}} }},
		"warning": {255, func(n int) Message { return Connect{Session: session, Warning: text(n)} }},
		"phrase":  {253, func(n int) Message { return FloorDeny{Phrase: text(n)} }},
		"key":     {65485, func(n int) Message { return Connect{Session: session, PCK: make([]byte, n)} }},
	} {
		if got, err := Parse(mustMarshal(t, c.message(c.most))); err != nil || !cmp.Equal(got, c.message(c.most)) {
			t.Errorf("%s of %d octets does not come back: %v", name, c.most, err)
		}
		if got, err := c.message(c.most + 1).Marshal(); got != nil || !errors.Is(err, ErrTooLong) {
			t.Errorf("%s of %d octets: Marshal = %d octets, %v", name, c.most+1, len(got), err)
		}
	}
	if _, err := (Connect{Group: groupURI}).Marshal(); !errors.Is(err, ErrMissingField) {
		t.Errorf("a Connect with no session: %v", err)
	}
}

func TestCauseOfARefusal(t *testing.T) {
	want := map[ReasonCode]ReasonCause{1: 0, 3: 1, 4: 2, 5: 3}
	for code := range ReasonCode(8) {
		wantCause, wantOK := want[code]
		if cause, ok := code.Cause(); cause != wantCause || ok != wantOK {
			t.Errorf("%v: Cause() = %v, %t; want %v, %t", code, cause, ok, wantCause, wantOK)
		}
	}
}

func TestStringOfOddValues(t *testing.T) {
	for want, value := range map[string]fmt.Stringer{
		"unknown-2":                 SessionType(2),
		"unknown-65535":             ReasonCode(65535),
		"other":                     RevokeOther,
		"none":                      FloorIndicator(0),
		"multi-talker+unknown-0x41": FloorIndicator(0x00c1),
		`Floor Release user="a\"\r\n\x1b[2J\xff"`: FloorRelease{User: "a\"\r\n\x1b[2J\xff"},
	} {
		if got := value.String(); got != want {
			t.Errorf("String() = %s, want %s", got, want)
		}
	}
}

func BenchmarkConnect(b *testing.B) {
	v := vectors[0]
	b.Run("Marshal", func(b *testing.B) {
		for b.Loop() {
			_, _ = v.message.Marshal()
		}
	})
	b.Run("Parse", func(b *testing.B) {
		for b.Loop() {
			_, _ = Parse(v.wire)
		}
	})
}
