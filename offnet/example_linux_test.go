package offnet_test

import (
	"context"
	"fmt"
	"log"
	"net/netip"
	"time"

	"example.org/mcptt/offnet"
)

// Two radios hold a group call. They are on loopback here; on a LAN, leave the Network empty.
func Example() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	open := func(user, address string) *offnet.Radio {
		cfg := offnet.Config{User: user, Codec: offnet.PCMU, Groups: []offnet.Group{
			{ID: "sip:fire@example.org", Address: netip.MustParseAddr("239.255.77.1")},
		}}
		radio, err := offnet.Open(ctx, cfg, offnet.Network{Address: netip.MustParseAddr(address)})
		if err != nil {
			log.Fatal(err)
		}
		return radio
	}
	ann, bob := open("sip:ann@example.org", "127.0.77.1"), open("sip:bob@example.org", "127.0.77.2")
	defer ann.Close()
	defer bob.Close()

	for _, cmd := range []offnet.Command{
		{Action: offnet.Start, Call: offnet.Call{Kind: offnet.GroupCall, Peer: "sip:fire@example.org"}},
		{Action: offnet.Press},
	} {
		if err := ann.Do(cmd); err != nil {
			log.Panic(err)
		}
	}
	for e := range bob.Events() {
		if e.Machine == "group" && e.To == "S3" {
			fmt.Println("Bob is in the call of", e.Call.Peer)
			break
		}
	}
	if err := ann.Speak([]byte("20 ms of speech")); err != nil {
		log.Panic(err)
	}
	fmt.Printf("Bob hears %q\n", (<-bob.Voice()).Frame)
	// Output:
	// Bob is in the call of sip:fire@example.org
	// Bob hears "20 ms of speech"
}

// A private call rings until its user accepts it.
func ExampleRadio_Do() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	must := func(err error) {
		if err != nil {
			log.Panic(err)
		}
	}
	ann, err := offnet.Open(ctx, offnet.Config{User: "sip:ann@example.org"}, offnet.Network{Address: netip.MustParseAddr("127.0.77.1")})
	must(err)
	defer ann.Close()
	bob, err := offnet.Open(ctx, offnet.Config{User: "sip:bob@example.org"}, offnet.Network{Address: netip.MustParseAddr("127.0.77.2")})
	must(err)
	defer bob.Close()

	must(ann.Do(offnet.Command{Action: offnet.Start, Call: offnet.Call{Kind: offnet.PrivateCall, Peer: "sip:bob@example.org"}, Address: bob.Address()}))
	for e := range bob.Events() {
		if e.Kind == offnet.Incoming {
			fmt.Println(e.User, "calls")
			must(bob.Do(offnet.Command{Action: offnet.Accept, Call: e.Call}))
			break
		}
	}
	for e := range ann.Events() {
		if e.To == "P4" {
			fmt.Println("Ann is in a call with", e.Call.Peer)
			break
		}
	}
	// Output:
	// sip:ann@example.org calls
	// Ann is in a call with sip:bob@example.org
}
