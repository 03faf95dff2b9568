package relay

import (
	"errors"
	"testing"

	"example.org/mcptt/internal/mbcp"
)

func TestOffersToClientsLeaveRoomForOthers(t *testing.T) {
	onBothWith(t, func(c *Config) { c.LastPort = c.FirstPort + 32*kinds - 1 }, func(t *testing.T, g *rig) {
		onAck := func(mbcp.Acknowledgement) {}
		fill := func(req Request) (legs []*Leg) {
			for {
				l, err := g.NewLeg(req)
				if err != nil {
					if !errors.Is(err, ErrCrowded) {
						t.Fatal(err)
					}
					return legs
				}
				legs = append(legs, l)
			}
		}
		ordinary, urgent, fromRadios := fill(Request{OnAck: onAck}), fill(Request{OnAck: onAck, Priority: true}), fill(Request{Peer: "cf"})
		if len(ordinary) < 20 || len(urgent) == 0 || len(fromRadios) == 0 {
			t.Fatalf("there was room for %d, %d and %d offers", len(ordinary), len(urgent), len(fromRadios))
		}
		for _, l := range fromRadios {
			l.Close()
		}
		urgent[0].Close()
		if again := fill(Request{OnAck: onAck, Priority: true}); len(again) != 1 {
			t.Errorf("one offer has ended, and %d have begun", len(again))
		}
	})
}
