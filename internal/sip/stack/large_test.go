package stack

import (
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"example.org/mcptt/internal/mailbox"
)

var largeBody = strings.Repeat("x", maxDatagram)

// dualPeer has a stack on a UDP port and a plain listener on the same TCP port.
func dualPeer(t *testing.T, handle func(*Incoming)) (*Stack, *net.TCPListener) {
	for {
		s, _ := serveWith(t, Config{Listen: []Listener{{UDP, loopback}}}, handle)
		if l, err := net.ListenTCP("tcp4", net.TCPAddrFromAddrPort(s.Listeners()[0].Addr)); err == nil {
			t.Cleanup(func() { l.Close() })
			return s, l
		}
	}
}

// arrivals starts a peer, with or without TCP, that reports each request and
// its transport.
func arrivals(t *testing.T, withTCP bool) (target string, got <-chan string) {
	events := make(chan string, 16)
	handle := func(in *Incoming) {
		events <- in.Method + " " + in.path.listener.Transport + " SIP/2.0/" + in.via.transport
		in.Respond(200, Content{})
	}
	s, l := dualPeer(t, handle)
	if l.Close(); withTCP {
		serveWith(t, Config{Listen: []Listener{{TCP, s.Listeners()[0].Addr}}}, handle)
	}
	return s.listeners[0].uri("x"), events
}

func serveBoth(t *testing.T) (*Stack, *mailbox.Mailbox) {
	return serve(t, Listener{UDP, loopback}, Listener{TCP, loopback})
}

func TestALargeRequestTakesTCPWhereThePeerHasIt(t *testing.T) {
	for withTCP, way := range map[bool]string{true: " tcp SIP/2.0/TCP", false: " udp SIP/2.0/UDP"} {
		for _, params := range []string{"", ";transport=udp"} {
			us, owner := serveBoth(t)
			target, got := arrivals(t, withTCP)
			ask(us, owner, target+params)
			owner.Post(func() {
				d := NewDialog("sip:us@x.test", target+params)
				us.Send(owner, &d, "INVITE", Content{Body: []byte(largeBody)}, nil)
				us.Send(owner, &d, "BYE", Content{}, nil)
			})
			want := []string{"OPTIONS udp SIP/2.0/UDP", "INVITE" + way, "BYE" + way}
			if order := []string{<-got, <-got, <-got}; !slices.Equal(order, want) {
				t.Errorf("%s: got %q, want %q", params, order, want)
			}
		}
	}
}

func TestTheLimitForUDPIsExact(t *testing.T) {
	var size atomic.Int64
	us, owner := serveWith(t, Config{Listen: []Listener{{UDP, loopback}, {TCP, loopback}}, Tap: func(p Packet) {
		if p.Sent {
			size.Store(int64(len(p.Data)))
		}
	}}, echo)
	target, got := arrivals(t, true)
	target += ";pad=" + largeBody[:200] // so that Content-Length keeps three digits
	askWith(us, owner, target, largeBody[:500])
	room := 500 + maxDatagram - int(size.Load())
	askWith(us, owner, target, largeBody[:room])
	askWith(us, owner, target, largeBody[:room+1])
	if _, fits, over := <-got, <-got, <-got; !strings.Contains(fits, "udp") || !strings.Contains(over, "tcp") {
		t.Errorf("1,300 octets: %s; one more: %s", fits, over)
	}
}

func TestAPeerWithoutTCPIsNotDialledAgain(t *testing.T) {
	us, owner := serveBoth(t)
	target, got := arrivals(t, false)
	askWith(us, owner, target, largeBody)
	addr, _ := net.ResolveTCPAddr("tcp4", strings.TrimPrefix(target, "sip:x@"))
	late, _ := serve(t, Listener{TCP, plain(addr.AddrPort())})
	askWith(us, owner, target, largeBody)
	if len(got) != 2 || late.Stats().Received != 0 {
		t.Errorf("%d requests came over UDP, and %d over TCP", len(got), late.Stats().Received)
	}
}

func TestALargeRequestSurvivesAConnectionThatCloses(t *testing.T) {
	us, owner := serveBoth(t)
	them, l := dualPeer(t, echo)
	go func() {
		if c, err := l.Accept(); err == nil {
			_, _ = c.Read(make([]byte, 1))
			c.Close()
		}
	}()
	for range 2 { // nobody would read a second connection
		if res := askWith(us, owner, them.listeners[0].uri("x"), largeBody); res.Status != 200 {
			t.Errorf("got %d, %v", res.Status, res.Failure)
		}
	}
}

// A firewall that drops TCP leaves a connection that never settles.
func TestALargeRequestDoesNotWaitLongForTCP(t *testing.T) {
	onBench(t, nil, func(b *bench) {
		tcp, err := bind(Listener{TCP, loopback}, "")
		if err != nil {
			b.Fatal(err)
		}
		b.listeners = append(b.listeners, tcp)
		dialling, _ := b.addConn(tcp, b.peer)
		b.peers[peerKey{Target: path{listener: tcp, remote: b.peer}.target()}] = dialling
		send := func(d *Dialog) {
			b.do(func() { b.Send(b.owner, d, "INVITE", Content{Body: []byte(largeBody)}, nil) })
		}
		d := b.dialog()
		send(d)
		b.send(d, "BYE")
		b.send(b.dialog(), "OPTIONS")
		b.wait(tcpWait)
		send(b.dialog())
		b.expect("0s OPTIONS", "250ms INVITE", "250ms BYE", "250ms INVITE")
		b.wait(lifetime)
	})
}
