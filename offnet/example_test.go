package offnet_test

import (
	"fmt"
	"log"
	"math/rand/v2"
	"net/netip"
	"time"

	"example.org/mcptt/offnet"
	"example.org/mcptt/offnet/monp"
)

// A station needs no network and no clock. This one probes, hears nobody, and starts a call.
func ExampleStation() {
	cfg := offnet.Config{User: "sip:ann@example.org", Groups: []offnet.Group{{ID: "sip:fire@example.org", Address: netip.MustParseAddr("239.255.0.1")}}}
	at := offnet.Endpoint{Address: netip.MustParseAddr("192.0.2.1"), MONP: monp.Port, Voice: 40000, Floor: 40002}
	station, err := offnet.NewStation(cfg, at, rand.NewPCG(rand.Uint64(), rand.Uint64()))
	if err != nil {
		log.Fatal(err)
	}

	start := time.Now()
	out, err := station.Do(start, offnet.Command{Action: offnet.Start, Call: offnet.Call{Kind: offnet.GroupCall, Peer: "sip:fire@example.org"}})
	if err != nil {
		log.Fatal(err)
	}
	for now := start; now.Sub(start) < time.Second; out = station.Tick(now) {
		for _, p := range out.Packets { // a real owner would send them
			if p.To.Port() == monp.Port {
				fmt.Println(now.Sub(start), monp.Type(p.Data[0]), "to", p.To)
			}
		}
		now = station.Deadline()
	}
	// Output:
	// 0s GROUP CALL PROBE to 239.255.0.1:8809
	// 40ms GROUP CALL PROBE to 239.255.0.1:8809
	// 80ms GROUP CALL PROBE to 239.255.0.1:8809
	// 120ms GROUP CALL PROBE to 239.255.0.1:8809
	// 150ms GROUP CALL ANNOUNCEMENT to 239.255.0.1:8809
}
