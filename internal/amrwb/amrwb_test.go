package amrwb

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"testing"

	"pgregory.net/rapid"
)

func TestPayloads(t *testing.T) {
	const silence = "4c ff00aa5581" // type 9, good, 40 bits
	for _, c := range []struct {
		payload string
		aligned bool
		frames  string
	}{
		{"f04cff00aa5581", true, "[" + silence + "]"},
		{"f4ffc02a956040", false, "[" + silence + "]"}, // 1111 0 1001 1, the bits, and six of padding
		{"f0fc4cff00aa5581", true, "[7c " + silence + "]"},
		{"ffd3ff00aa5581", false, "[7c " + silence + "]"},
		{"f04cff00aa55", true, "[]"},
		{"f04cff00aa558100", true, "[]"},
		{"f054", true, "[]"}, // a reserved type
		{"f0fc", true, "[]"},
		{"", false, "[]"},
	} {
		payload, _ := hex.DecodeString(c.payload)
		frames, err := Unpack(payload, c.aligned)
		got := bytes.ReplaceAll(fmt.Appendf(nil, "%x", frames), []byte("4cff"), []byte("4c ff"))
		if string(got) != c.frames || (err != nil) != (frames == nil) {
			t.Errorf("%s holds %s, %v; want %s", c.payload, got, err, c.frames)
		}
		if len(frames) == 1 {
			if again, _ := Pack(frames[0], c.aligned); !bytes.Equal(again, payload) {
				t.Errorf("%x is packed as %x, want %x", frames[0], again, payload)
			}
		}
	}
}

func TestEveryFrameTypeSurvivesBothFramings(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		sizes := map[byte]int{0: 17, 1: 23, 2: 32, 3: 36, 4: 40, 5: 46, 6: 50, 7: 58, 8: 60, 9: 5, 14: 0, 15: 0}
		for kind, size := range sizes {
			frame := append([]byte{kind<<3 | 4}, bytes.Repeat([]byte{rapid.Byte().Draw(t, "bits")}, size)...)
			frame[size] &= 0xff << (8*size - frameBits[kind])
			for _, aligned := range []bool{true, false} {
				payload, err := Pack(frame, aligned)
				frames, _ := Unpack(payload, aligned)
				if err != nil || len(frames) != 1 || !bytes.Equal(frames[0], frame) {
					t.Fatalf("%x came back as %x, %v", frame, frames, err)
				}
			}
		}
	})
}

func TestPackRefusesWhatIsNoFrame(t *testing.T) {
	for _, frame := range []string{"", "\x54", "\x14short", "\xfc"} {
		if _, err := Pack([]byte(frame), true); err == nil {
			t.Errorf("%q was packed", frame)
		}
	}
}
