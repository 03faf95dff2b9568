package monp

import (
	"bytes"
	"encoding/hex"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"
)

const (
	g, a, b = "sip:g@x", "sip:a@x", "sip:b@x"
	// The same as LV-E, and the SDP "v=0".
	lvG, lvA, lvB, lvSDP = " 0007 7369703a674078 ", " 0007 7369703a614078 ", " 0007 7369703a624078 ", " 0003 763d30 "

	// Call ID, basic, 10,000 ms, start time, change time, group, SDP, originator, last user.
	announcement = "02 1234 01 2710 0065000000 0165000001" + lvG + lvSDP + lvA + lvB
	// Call ID, manual, emergency private, caller, callee, SDP.
	setup = "08 1234 01 06" + lvA + lvB + lvSDP
)

func octets(text string) []byte {
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return data
}

func announced(confirm, probeResponse bool) Message {
	return &GroupAnnouncement{0x1234, BasicGroupCall, 10 * time.Second, 0x65000000, 0x0165000001, g, "v=0", a, b, confirm, probeResponse}
}

var (
	call      = Private{0x1234, a, b}
	downgrade = Downgrade{0x1234, 0x65000002, b, g, a}
	parties   = AlertParties{g, a, b}
)

// The vectors are worked out from the standard's tables. None is a capture.
var vectors = map[string]Message{
	"01" + lvG:                              &GroupProbe{g},
	announcement:                            announced(false, false),
	announcement + "80":                     announced(true, false),
	announcement + "81":                     announced(false, true),
	announcement + "80 81":                  announced(true, true),
	"03 1234 01" + lvG + lvB:                &GroupAccept{0x1234, BasicGroupCall, g, b},
	"03 1234 03" + lvG + lvB:                &GroupAccept{0x1234, EmergencyGroupCall, g, b},
	"03 1234 04" + lvG + lvB:                &GroupAccept{0x1234, ImminentPerilGroupCall, g, b},
	"04 1234 0065000002" + lvB + lvG + lvA:  &GroupEmergencyEnd{downgrade},
	"05 1234 0065000002" + lvB + lvG + lvA:  &GroupImminentPerilEnd{downgrade},
	"06 1234 02" + lvA + lvG + lvSDP:        &Broadcast{0x1234, BroadcastGroupCall, a, g, "v=0"},
	"07 1234" + lvG + lvA:                   &BroadcastEnd{0x1234, g, a},
	"08 1234 00 05" + lvA + lvB + lvSDP:     &PrivateSetupRequest{call, false, PrivateCall, "v=0", ""},
	setup + "78 0002 00ff":                  &PrivateSetupRequest{call, true, EmergencyPrivateCall, "v=0", "\x00\xff"},
	"09 1234" + lvA + lvB:                   &PrivateRinging{call},
	"0a 1234" + lvA + lvB + lvSDP:           &PrivateAccept{call, "v=0"},
	"0b 1234 02" + lvA + lvB:                &PrivateReject{call, Busy},
	"0c 1234" + lvA + lvB:                   &PrivateRelease{call},
	"0d 1234" + lvA + lvB:                   &PrivateReleaseAck{call},
	"0e 1234" + lvA + lvB:                   &PrivateAcceptAck{call},
	"0f 1234" + lvA + lvB:                   &PrivateEmergencyCancel{call},
	"10 1234" + lvA + lvB:                   &PrivateEmergencyCancelAck{call},
	"11" + lvG + lvA + "0001 6f 78 0001 09": &Alert{g, a, "o", "\x09"},
	"12" + lvG + lvA + lvB:                  &AlertAck{parties},
	"13" + lvG + lvA + lvB:                  &AlertCancel{parties},
	"14" + lvG + lvA + lvB:                  &AlertCancelAck{parties},
}

func wantParsed(t *testing.T, wire string, want Message) {
	t.Helper()
	got, err := Parse(octets(wire))
	if diff := cmp.Diff(want, got); err != nil || diff != "" {
		t.Errorf("%s: %v (-want +got):\n%s", wire, err, diff)
	}
}

func TestVectors(t *testing.T) {
	seen := map[Type]bool{}
	for wire, m := range vectors {
		wantParsed(t, wire, m)
		if got, err := Marshal(m); err != nil || !bytes.Equal(got, octets(wire)) {
			t.Errorf("%s is %x, %v; want %s", m.Type(), got, err, wire)
		}
		seen[m.Type()] = true
	}
	if len(seen) != len(types)-1 {
		t.Errorf("only these types have a vector: %v", seen)
	}
}

func TestOtherFormsOfOptionalElements(t *testing.T) {
	for wire, want := range map[string]Message{
		announcement + "50 51":                     announced(true, true),
		announcement + "81 80":                     announced(true, true),
		announcement + "9f 21 01 80 79 0001 80 81": announced(false, true), // unknown T, TLV and TLV-E
		setup + "4e 0001 09":                       &PrivateSetupRequest{call, true, EmergencyPrivateCall, "v=0", "\x09"},
		"01" + lvG + "80 21 00":                    &GroupProbe{g},
		"0b 1234 63" + lvA + lvB:                   &PrivateReject{call, 99},
		"11" + lvG + lvA + "0001 e9":               &Alert{g, a, "\xe9", ""}, // an alert is not lost over its spelling
	} {
		wantParsed(t, wire, want)
	}
}

func TestBadMessages(t *testing.T) {
	for wire, want := range map[string]error{
		"":                                      ErrTruncated,
		"00":                                    ErrType,
		"15" + lvG:                              ErrType, // MCData
		"01 0008 7369703a674078":                ErrTruncated,
		"01" + lvG + "21 05 00":                 ErrTruncated,
		setup + "78 0002 00":                    ErrTruncated,
		"01 0000":                               ErrValue,
		"01 0002 611b":                          ErrValue,
		"01 0001 ff":                            ErrValue,
		"03 1234 05" + lvG + lvB:                ErrValue,
		"08 1234 02 05" + lvA + lvB + lvSDP:     ErrValue,
		"0a 1234" + lvA + lvB + "0000":          ErrValue,
		"01 0100" + strings.Repeat("61", 256):   ErrTooBig,
		"01" + lvG + strings.Repeat("80", 4087): ErrTooBig,
	} {
		if m, err := Parse(octets(wire)); !errors.Is(err, want) || m != nil {
			t.Errorf("%.60s gives %v, %v; want %v", wire, m, err, want)
		}
	}
}

func TestNoMandatoryOctetCanBeMissing(t *testing.T) {
	for wire := range vectors {
		data := octets(wire)
		for cut := range data {
			m, err := Parse(data[:cut])
			optional := err == nil && slices.Contains([]byte{0x78, 0x80, 0x81}, data[cut]) && slices.Contains([]Type{2, 8, 17}, m.Type())
			if !optional && !errors.Is(err, ErrTruncated) {
				t.Errorf("%x gives %v, %v", data[:cut], m, err)
			}
		}
	}
}

func TestWhatDoesNotFitIsNotSent(t *testing.T) {
	for m, want := range map[Message]error{
		&GroupProbe{}: ErrValue,
		&GroupProbe{strings.Repeat("a", 1<<16+1)}:              ErrTooBig,
		&GroupEmergencyEnd{Downgrade{1, MaxTime + 1, a, g, a}}: ErrValue,
		&Alert{g, a, "", strings.Repeat("a", MaxLocation+1)}:   ErrTooBig,
	} {
		if _, err := Marshal(m); !errors.Is(err, want) {
			t.Errorf("%s gives %v, want %v", m.Type(), err, want)
		}
	}
}

// fill gives every field of a message some value that it may have.
func fill(t *rapid.T, v reflect.Value, name string, message Type) {
	upTo := func(least, most int) string { return string(rapid.SliceOfN(rapid.Byte(), least, most).Draw(t, name)) }
	switch p := v.Addr().Interface().(type) {
	case *string:
		if limit, opaque := map[string][2]int{"SDP": {1, MaxSDP}, "Location": {0, MaxLocation}, "Organization": {0, MaxText}}[name]; opaque {
			*p = upTo(limit[0], limit[1])
		} else {
			*p = rapid.StringMatching(`[ -~äß救]{1,85}`).Draw(t, name)
		}
	case *CallType:
		allowed := map[Type][]CallType{2: groupCallTypes, 3: groupCallTypes, 6: {BroadcastGroupCall}, 8: {PrivateCall, EmergencyPrivateCall}}
		*p = rapid.SampledFrom(allowed[message]).Draw(t, name)
	case *Time:
		*p = Time(rapid.Uint64Max(uint64(MaxTime)).Draw(t, name))
	case *time.Duration:
		*p = time.Duration(rapid.Uint16().Draw(t, name)) * time.Millisecond
	case *bool:
		*p = rapid.Bool().Draw(t, name)
	case *uint16, *Reason:
		v.SetUint(rapid.Uint64Max(1<<v.Type().Bits()-1).Draw(t, name))
	default:
		for field, value := range v.Fields() {
			fill(t, value, field.Name, message)
		}
	}
}

func TestRoundTrip(t *testing.T) {
	for number := Type(1); number.known(); number++ {
		t.Run(number.String(), rapid.MakeCheck(func(t *rapid.T) {
			want := types[number].create()
			fill(t, reflect.ValueOf(want).Elem(), "", number)
			wire, err := Marshal(want)
			if err != nil {
				t.Fatal(err)
			}
			got, err := Parse(wire)
			if diff := cmp.Diff(want, got); err != nil || diff != "" {
				t.Fatalf("%v (-want +got):\n%s", err, diff)
			}
		}))
	}
}

func FuzzParse(f *testing.F) {
	for wire := range vectors {
		f.Add(octets(wire))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := Parse(data)
		if err != nil {
			if !slices.ContainsFunc([]error{ErrTruncated, ErrTooBig, ErrType, ErrValue}, func(e error) bool { return errors.Is(err, e) }) {
				t.Fatalf("%v has no cause", err)
			}
			return
		}
		wire, err := Marshal(m)
		if err != nil {
			t.Fatalf("%+v was read but cannot be written: %v", m, err)
		}
		wantParsed(t, hex.EncodeToString(wire), m)
	})
}
