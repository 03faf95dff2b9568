package client

import (
	"math/rand/v2"
	"time"

	"github.com/pion/rtp"

	"example.org/mcptt/internal/lab/peer"
)

// voice is a radio's RTP stream.
type voice struct {
	sequence uint16
	start    time.Time
	offset   uint32 // the timestamp at start
}

func newVoice() voice {
	return voice{sequence: uint16(rand.Uint32()), start: time.Now(), offset: rand.Uint32()}
}

// next returns the packet of the frame that is due. Timestamps run on through
// silence, and the marker shows where a burst begins (RFC 4867 4.1).
func (v *voice) next(ssrc uint32, due time.Time, first bool) ([]byte, error) {
	v.sequence++
	return rtp.Packet{
		Header: rtp.Header{
			Version: 2, Marker: first, PayloadType: peer.Speech.PayloadType, SSRC: ssrc,
			SequenceNumber: v.sequence, Timestamp: v.offset + uint32(due.Sub(v.start)/peer.FrameTime)*peer.FrameTicks,
		},
		Payload: peer.Frame[:],
	}.Marshal()
}

// talk sends frames until the floor's state changes.
func (r *Radio) talk() {
	if !r.cfg.Mute {
		r.sendFrameAt(time.Now().Add(peer.FrameTime), true)
	}
}

func (r *Radio) sendFrameAt(due time.Time, first bool) {
	r.call.floor.alarm.Set(due, r.node, func() {
		packet, err := r.voice.next(r.media.SSRC, due, first)
		if err == nil {
			err = r.media.SendVoice(packet)
		}
		if err != nil {
			r.node.Log.Warn().Str("user", r.cfg.User).Err(err).Msg("cannot send voice")
			return
		}
		r.sendFrameAt(due.Add(peer.FrameTime), false)
	})
}
