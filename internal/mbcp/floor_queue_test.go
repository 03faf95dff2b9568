package mbcp

import (
	"bytes"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func TestFloorGrantedHandsOnTheQueue(t *testing.T) {
	const entries = "07020002" + // Queue Size
		"0e060000000b0000 09016200 03020107" + // SSRC, Queued User ID "b", position 1 with priority 7
		"0e060000000c0000 09016300 03020200"
	queue := []Queued{{0xb, "b", 1, 7}, {0xc, "c", 2, 0}}
	for fields, want := range map[string]FloorGranted{
		"0e060000000a0000 06016100" + entries: {GrantedSSRC: new(uint32(0xa)), User: "a", Queue: queue},
		"06016100" + entries:                  {User: "a", Queue: queue},
	} {
		wire := frame(FloorControl, 1, octets(fields))
		got, err := Parse(wire)
		if err != nil {
			t.Fatal(err)
		}
		want.SSRC = got.(FloorGranted).SSRC
		if diff := cmp.Diff(want, got); diff != "" || !bytes.Equal(mustMarshal(t, want), wire) {
			t.Errorf("wrote %x, want %x; read (-want +got):\n%s", mustMarshal(t, want), wire, diff)
		}
	}
}

func TestBrokenQueueLeavesTheGrant(t *testing.T) {
	got, err := Parse(frame(FloorControl, 1, octets("0e060000000a0000 06016100 07020001 0e060000000b0000 09016200")))
	if m, _ := got.(FloorGranted); err != nil || m.User != "a" || *m.GrantedSSRC != 0xa || m.Queue != nil {
		t.Errorf("got %+v, %v", got, err)
	}
}
