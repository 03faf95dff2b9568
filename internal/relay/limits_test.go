package relay

import (
	"bytes"
	"sync/atomic"
	"testing"
	"time"

	"example.org/mcptt/internal/mbcp"
)

func TestAcknowledgementsAreLimited(t *testing.T) {
	onBoth(t, func(t *testing.T, g *rig) {
		var passed atomic.Int64
		flooder, neighbour := g.radio(), g.radio().asClient(g.Relay)
		flooder.use(g.Answer(flooder.addrs(), func(mbcp.Acknowledgement) { passed.Add(1) }))
		flood := func(wantPassed int64, wantDropped uint64) {
			t.Helper()
			flooder.send(kindControl, bytes.Repeat(ackBusy, 50))
			g.wantDrops(drops{"ack_rate": wantDropped})
			if !eventually(func() bool { return passed.Load() == wantPassed }) {
				t.Fatalf("%d passed, want %d", passed.Load(), wantPassed)
			}
		}
		flood(maxAcks, 50-maxAcks)
		neighbour.send(kindControl, ackBusy)
		neighbour.expectAck()

		must(t, flooder.leg.SendControl(connect))
		flood(maxAcks+1, 100-maxAcks-1)
		g.skip(time.Hour)
		flood(2*maxAcks+1, 150-2*maxAcks-1)
	})
}

func TestFloorControlIsLimited(t *testing.T) {
	onBoth(t, func(t *testing.T, g *rig) {
		client, controlling, _ := g.openCall()
		start, sent := time.Now(), uint64(0)
		forwarded := func() uint64 { return g.forwarded(Kernel) + g.forwarded(Socket) }
		// The kernel's clock runs on, so how many it takes depends on the machine.
		for ; g.drops()["floor_rate"] == 0 && time.Since(start) < patience; sent += 20 {
			for range 20 {
				client.send(kindControl, floorRequest)
			}
			if !eventually(func() bool { return forwarded()+g.drops()["floor_rate"] == sent+20 }) {
				t.Fatalf("sent %d, but %+v", sent+20, g.Stats())
			}
		}
		most := uint64(maxFloor*(1+time.Since(start).Seconds())) + 1
		if got := forwarded(); got < maxFloor || got > most || got == sent || g.kernel != nil && g.forwarded(Socket) > 0 {
			t.Errorf("%d of %d were forwarded, want %d to %d: %+v", got, sent, maxFloor, most, g.Stats())
		}

		client.send(kindRTP, voice(1))
		controlling.expect(kindRTP, voice(1))
		controlling.send(kindControl, floorRequest)
		client.expect(kindControl, floorRequest)
		g.skip(time.Second)
		if before := forwarded(); !eventually(func() bool { client.send(kindControl, floorRequest); return forwarded() > before+1 }) {
			t.Error("floor control does not resume")
		}
	})
}

func TestPanicCostsOneDatagram(t *testing.T) {
	onBothWith(t, withNAT, func(_ *testing.T, g *rig) {
		client, controlling, _ := g.openCall()
		converse(client, controlling)

		// In the owner's functions.
		faulty := g.radio()
		faulty.use(g.Answer(faulty.addrs(), func(mbcp.Acknowledgement) { panic("onAck") }))
		faulty.leg.Watch(func(Notice) { panic("watch") })
		faulty.send(kindControl, ackBusy)
		g.wantDrops(drops{"panic": 2})

		// In the relay, which reads the clock to hold a packet: under the exclusive
		// lock if that packet also latches, and otherwise under the shared one.
		g.Join(faulty.leg, g.function().asControlling(g.Relay).leg)
		faulty.leg.Watch(nil)
		g.clockBroken.Store(true)
		faulty.send(kindRTP, voice(1))
		g.wantDrops(drops{"panic": 3})
		faulty.send(kindRTP, voice(2))
		g.wantDrops(drops{"panic": 4})
		g.clockBroken.Store(false)

		faulty.leg.Close()
		converse(client, controlling)
	})
}
