package stack

import (
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"example.org/mcptt/internal/sip/stack/locate"
	"example.org/mcptt/internal/sip/stack/locate/dnstest"
	"example.org/mcptt/internal/sip/stack/turns"
)

// onTwoServers is a bench on which every name leads to server A, and then B.
func onTwoServers(t *testing.T, test func(*bench)) {
	onBench(t, nil, func(b *bench) {
		sink, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(loopback))
		if err != nil {
			b.Fatal(err)
		}
		b.Cleanup(func() { sink.Close() })
		second := sink.LocalAddr().(*net.UDPAddr).AddrPort()
		b.names = map[netip.AddrPort]string{b.peer: " A", second: " B"}
		b.find = func(_ locate.Query, done func([]locate.Server, error)) {
			addrs := []netip.Addr{loopback.Addr()}
			done([]locate.Server{{Addrs: addrs, Port: b.peer.Port()}, {Addrs: addrs, Port: second.Port(), Priority: 1}}, nil)
		}
		test(b)
	})
}

func toCore() *Dialog { return new(NewDialog("sip:us@x.test", "sip:core.test")) }

func TestASilentServerIsLeftAndRemembered(t *testing.T) {
	onTwoServers(t, func(b *bench) {
		out := b.send(toCore(), "INVITE")
		first := b.last()
		b.wait(3 * time.Second)
		second := b.last()
		b.respond(second, 180, "t", "")
		b.do(out.Cancel)
		b.respond(b.last(), 200, "t", "")
		b.respond(second, 487, "t", "")
		b.expect("0s INVITE A", "500ms INVITE A", "1.5s INVITE A", "2s INVITE B", "2.5s INVITE B", "3s got 180", "3s CANCEL B", "3s ACK B", "3s got 487")
		if first.via.branch == second.via.branch || first.CSeq != second.CSeq {
			t.Errorf("the attempts have %v and %v", first.Headers, second.Headers)
		}

		b.respond(first, 100, "", "") // it was only slow
		b.respond(b.last(), 200, "u", "")
		b.respond(first, 487, "u", "")
		b.expect("3s CANCEL A", "3s ACK A")

		for _, want := range [][]string{{"3s OPTIONS B", "3s got 200"}, {"1m3s OPTIONS A", "1m3s got 200"}} {
			b.send(toCore(), "OPTIONS")
			b.respond(b.last(), 200, "t", "")
			b.expect(want...)
			b.wait(deadPeriod)
		}
	})
}

func TestA503LeadsToTheNextServer(t *testing.T) {
	onTwoServers(t, func(b *bench) {
		b.send(toCore(), "INVITE")
		b.respond(b.last(), 100, "", "")
		b.wait(10 * time.Second)
		b.respond(b.last(), 503, "t", "")
		b.respond(b.last(), 503, "t", "")
		b.expect("0s INVITE A", "0s got 100", "10s ACK A", "10s INVITE B", "10s ACK B", "10s got 503")

		b.send(toCore(), "BYE")
		b.respond(b.last(), 503, "t", "Retry-After: 5 (busy)\r\n")
		b.respond(b.last(), 200, "t", "")
		b.send(toCore(), "BYE")
		b.respond(b.last(), 200, "t", "")
		b.wait(5 * time.Second)
		b.send(toCore(), "BYE")
		b.respond(b.last(), 500, "t", "")
		b.expect("10s BYE A", "10s BYE B", "10s got 200", "10s BYE B", "10s got 200", "15s BYE A", "15s got 500")
	})
}

func TestACancelledInviteGoesToNoOtherServer(t *testing.T) {
	onTwoServers(t, func(b *bench) {
		b.do(b.send(toCore(), "INVITE").Cancel)
		b.wait(time.Minute)
		b.expect("0s INVITE A", "500ms INVITE A", "1.5s INVITE A", "2s got 408")
	})
}

func TestAByeWaitsForItsInviteToFindAServer(t *testing.T) {
	onTwoServers(t, func(b *bench) {
		d := toCore()
		d.Established = true
		b.send(d, "INVITE")
		b.send(d, "BYE")
		b.wait(2 * time.Second)
		b.expect("0s INVITE A", "500ms INVITE A", "1.5s INVITE A", "2s INVITE B", "2s BYE B")
	})
}

func TestALostAckTakesTheNextServer(t *testing.T) {
	onTwoServers(t, func(b *bench) {
		b.send(b.dialog(), "INVITE")
		invite := b.last()
		for range 2 {
			b.respond(invite, 200, "t", "Record-Route: <sip:core.test;lr>\r\n")
		}
		b.expect("0s INVITE A", "0s got 200", "0s ACK A", "0s ACK B")
	})
}

func TestRequestsThatWaitForDNSKeepTheirOrderWithinALimit(t *testing.T) {
	onBench(t, nil, func(b *bench) {
		b.find = func(_ locate.Query, done func([]locate.Server, error)) {
			time.AfterFunc(time.Millisecond, func() { done([]locate.Server{{Addrs: []netip.Addr{b.peer.Addr()}, Port: b.peer.Port()}}, nil) })
		}
		d := toCore()
		b.send(d, "INVITE")
		d.Target = b.dialog().Target // needs no DNS
		for range turns.MaxWaiting + 1 {
			b.send(d, "INFO")
		}
		b.expect("0s got 503")
		b.wait(time.Millisecond)
		b.expect(strings.Split("1ms INVITE"+strings.Repeat(",1ms INFO", turns.MaxWaiting), ",")...)
	})
}

// closedPort returns a port that refuses connections, and that nobody else can take.
func closedPort(t *testing.T) uint16 {
	s, _ := serve(t, Listener{TCP, loopback})
	return dial(t, "127.0.0.1", s.Listeners()[0]).LocalAddr().(*net.TCPAddr).AddrPort().Port()
}

func TestTheFirstSRVTargetsAreDown(t *testing.T) {
	full, _ := serveWith(t, Config{Listen: []Listener{{TCP, loopback}}}, func(in *Incoming) { in.Refuse(errOverloaded) })
	good, _ := serve(t, Listener{TCP, loopback})
	dns := dnstest.Serve(t, dnstest.Zone{
		"_sip._tcp.core.test": {
			dnstest.SRV(3, 0, good.Listeners()[0].Addr.Port(), "host.test"),
			dnstest.SRV(2, 0, full.Listeners()[0].Addr.Port(), "host.test"),
			dnstest.SRV(1, 0, closedPort(t), "host.test"),
		},
		"host.test": dnstest.Host("127.0.0.2", "127.0.0.1"), // the first is not trusted
	})
	us, owner := serveWith(t, Config{Listen: []Listener{{UDP, loopback}, {TCP, loopback}}, DNS: dns}, echo)
	for range 3 {
		if res := ask(us, owner, "sip:core.test"); res.Status != 200 {
			t.Fatalf("got %d, %v", res.Status, res.Failure)
		}
	}
	if refused, busy := us.Stats().Dropped["send_failed"], full.Stats().Refused[503]; refused != 1 || busy == 0 {
		t.Errorf("the closed port was tried %d times, and the full server %d times", refused, busy)
	}
	if res := ask(us, owner, "sip:unknown.test"); res.Status != 503 || res.Failure == nil {
		t.Errorf("an unknown name gives %d, %v", res.Status, res.Failure)
	}
}
