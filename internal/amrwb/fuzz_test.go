package amrwb

import (
	"bytes"
	"testing"
)

// Each frame of a payload is whole, and comes back from a payload of its own.
func FuzzUnpack(f *testing.F) {
	f.Add(append([]byte{0xf0, 0x04}, bytes.Repeat([]byte{0xa0}, 17)...), true)
	f.Add([]byte{0xf0, 0xfc, 0x4c, 1, 2, 3, 4, 5}, true)
	f.Add([]byte{0xf4, 0xc0, 1, 2, 3, 4, 0}, false)
	f.Fuzz(func(t *testing.T, payload []byte, octetAligned bool) {
		frames, err := Unpack(payload, octetAligned)
		if (err == nil) != (len(frames) > 0) || len(frames) > maxFrames {
			t.Fatalf("%d frames, and error %v", len(frames), err)
		}
		for _, frame := range frames {
			for _, aligned := range []bool{octetAligned, true} {
				packed, err := Pack(frame, aligned)
				if err != nil {
					t.Fatal(err)
				}
				if again, err := Unpack(packed, aligned); len(again) != 1 || !bytes.Equal(again[0], frame) {
					t.Errorf("%x came back as %x: %v", frame, again, err)
				}
			}
		}
	})
}
