package peer

import (
	"time"

	"example.org/mcptt/internal/sdp"
)

// One AMR-WB frame a packet, at 12.65 kbit/s and octet-aligned (RFC 4867 4.4).
const (
	FrameTime  = 20 * time.Millisecond
	FrameTicks = 320 // of the 16 kHz clock
)

var (
	// Speech is the format of the lab's voice.
	Speech = sdp.Format{PayloadType: 104, Params: "octet-align=1"}
	// Frame has no mode request, one entry for a good frame of mode 2, and 253
	// bits that are not speech.
	Frame = [2 + 32]byte{0xf0, 2<<3 | 1<<2}
)
