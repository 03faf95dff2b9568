package relay

import (
	"testing"
)

// parking is the owner of parked legs.
type parking struct {
	tags     chan Tag
	receives chan func()
}

func (g *rig) watchParked() parking {
	p := parking{make(chan Tag, 8), make(chan func(), 8)}
	g.WatchParked(func(tag Tag, receive func()) bool {
		p.tags <- tag
		p.receives <- receive
		return true
	})
	return p
}

func (p *peer) park(tag Tag) *ParkedLeg {
	p.t.Helper()
	parked, ok := p.leg.Park(tag)
	if !ok {
		p.t.Fatal("the leg was not parked")
	}
	return &parked
}

func TestAParkedLegComesBackAsItWas(t *testing.T) {
	onBoth(t, func(t *testing.T, g *rig) {
		owner, client := g.watchParked(), g.radio().asClient(g.Relay)
		saved, before := client.leg.Save(), g.Stats()
		parked := client.park(Tag{1, 2})
		if s := g.Stats(); s.Legs != before.Legs || s.Ports != before.Ports {
			t.Errorf("%d legs on %d ports, want %d on %d", s.Legs, s.Ports, before.Legs, before.Ports)
		}
		twin, err := g.Answer(client.addrs(), client.onAck)
		must(t, err)
		if twin.Ports() == client.ports {
			t.Error("another leg has got the parked leg's streams")
		}

		client.send(kindRTP, nil)
		client.send(kindRTCP, report)
		g.wantDrops(drops{"keep_alive": 1, "no_route": 1})
		if len(owner.tags) > 0 {
			t.Error("a keep-alive or a report has woken the leg")
		}
		client.send(kindControl, ackBusy)
		if tag := <-owner.tags; tag != (Tag{1, 2}) {
			t.Errorf("the tag is %v", tag)
		}
		client.send(kindRTP, voice(1))
		ack, early := <-owner.receives, <-owner.receives
		client.leg = g.Unpark(parked, client.onAck, nil)
		if got := client.leg.Save(); got != saved {
			t.Errorf("got %+v, want %+v", got, saved)
		}
		ack()
		client.expectAck()

		// Voice from before a call must not get into it, however long it has waited for its leg.
		controlling := g.function().asControlling(g.Relay)
		g.Join(client.leg, controlling.leg).Open(Mapping{})
		early()
		client.send(kindRTP, voice(2))
		controlling.expect(kindRTP, voice(2))
		g.wantDrops(drops{"keep_alive": 1, "no_route": 2})
	})
}

func TestOnlyAnIdleClientsPlainLegIsParked(t *testing.T) {
	onBoth(t, func(t *testing.T, g *rig) {
		inCall, controlling, _ := g.call()
		offer, err := g.Offer("", inCall.onAck)
		must(t, err)
		withICE := g.radio().addrs()
		withICE.ICE = Credentials{Ufrag: "their", Password: "aPasswordOf22Characters"}
		checked, err := g.Answer(withICE, inCall.onAck)
		must(t, err)
		for i, l := range []*Leg{inCall.leg, controlling.leg, offer, checked} {
			if _, parked := l.Park(Tag{}); parked {
				t.Errorf("leg %d was parked", i)
			}
		}
		g.radio().asClient(g.Relay).park(Tag{}) // the rig checks that Close leaves nothing of it
	})
}
