package stack

import (
	"bufio"
	"io"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.org/mcptt/internal/sip/stack/recent"
)

// onPipes runs a TCP listener on a fake clock. Each call of connect gives it a connection.
func onPipes(t *testing.T, test func(s *Stack, connect func() (stream, error))) {
	onBench(t, func(_ *bench, in *Incoming) { echo(in) }, func(b *bench) {
		l := &listener{Listener: Listener{TCP, loopback}, hostPort: "us.test"}
		b.cfg.Tap = nil
		test(b.Stack, func() (stream, error) {
			ours, theirs := net.Pipe()
			return stream{theirs, b.T, bufio.NewReader(theirs)}, b.adopt(l, loopback, ours)
		})
	})
}

func TestAPeerThatTricklesIsCutOff(t *testing.T) {
	onPipes(t, func(s *Stack, connect func() (stream, error)) {
		request := options(1, strings.Repeat("x", 100))
		for _, prompt := range []int{1, len(request) - 100} { // in the head, and in the body
			slow, _ := connect()
			slow.send(request[:prompt])
			began := time.Now()
			for _, octet := range request[prompt:] {
				time.Sleep(time.Second)
				synctest.Wait()
				if _, err := io.WriteString(slow, string(octet)); err != nil {
					break
				}
			}
			if took := time.Since(began); took != stallTimeout || s.Stats().Connections != 0 {
				t.Errorf("after %v there are %d connections", took, s.Stats().Connections)
			}
		}
	})
}

func TestAnIdleConnectionGivesWayAtTheLimit(t *testing.T) {
	onPipes(t, func(s *Stack, connect func() (stream, error)) {
		busy, _ := connect()
		idlest, _ := connect()
		time.Sleep(time.Second)
		for range MaxConnections - 2 {
			if _, err := connect(); err != nil {
				t.Fatal(err)
			}
		}
		if _, err := connect(); err == nil {
			t.Fatal("connections have no limit")
		}
		time.Sleep(idleAfter)
		busy.send(options(1, ""))
		busy.expect(200)
		added, err := connect()
		if err != nil {
			t.Fatal(err)
		}
		for n, c := range []stream{added, busy} {
			c.send(options(2+n, ""))
			c.expect(200)
		}
		if _, err := idlest.r.ReadByte(); err == nil || s.Stats().Connections != MaxConnections {
			t.Errorf("the idlest got %v, and there are %d connections", err, s.Stats().Connections)
		}
	})
}

func TestAPanicOnOneMessageKeepsItsConnection(t *testing.T) {
	onPipes(t, func(s *Stack, connect func() (stream, error)) {
		route := s.router
		s.router = func(in *Incoming) (Owner, func()) {
			if string(in.Body) == "fault" {
				panic("a fault")
			}
			return route(in)
		}
		c, _ := connect()
		c.send(options(1, "fault") + options(2, ""))
		if res := c.expect(200); res.CallID != "c2" || s.Stats().Dropped["panic"] != 1 {
			t.Errorf("%s is answered, with %+v", res.CallID, s.Stats())
		}
	})
}

// The socket has no deadline, so a write that waited for room would never return.
func TestWritingToAFullSocketDoesNotWait(t *testing.T) {
	deaf, err := net.Listen("tcp4", loopback.String())
	if err != nil {
		t.Fatal(err)
	}
	defer deaf.Close()
	socket := newTCPSocket(dial(t, "127.0.0.1", Listener{TCP, deaf.Addr().(*net.TCPAddr).AddrPort()}).Conn)
	_ = socket.SetDeadline(time.Time{})
	for n, data := 0, make([]byte, 1<<20); len(socket.offer(data)) < len(data); n++ {
		if n > 1000 {
			t.Fatal("the socket is never full")
		}
	}
}

func TestLargeRequestsCountForMoreTransactions(t *testing.T) {
	var waiting []*Incoming
	onBench(t, func(_ *bench, in *Incoming) { waiting = append(waiting, in) }, func(b *bench) {
		const others = MaxTransactions - 5
		b.held = others
		b.put(options(1, ""))
		b.put(options(2, strings.Repeat("x", 3*openUnit)))
		b.expect()
		b.put(options(3, ""))
		b.expect("0s 503 OPTIONS")
		b.do(func() { echo(waiting[1]) })
		b.put(options(4, ""))
		b.do(func() { echo(waiting[0]); echo(waiting[2]) })
		b.expect("0s 200 OPTIONS", "0s 200 OPTIONS", "0s 200 OPTIONS")
		b.held -= others
	})
}

func TestLargeResponsesAreForgottenSooner(t *testing.T) {
	onBench(t, func(_ *bench, in *Incoming) { echo(in) }, func(b *bench) {
		b.answered = recent.New[digest, answer](lifetime, 10)
		for n := range 10 {
			b.put(options(n, strings.Repeat("x", 4*finishedUnit)))
		}
		if kept := b.Transactions(); kept != 2 {
			t.Errorf("%d responses are kept", kept)
		}
	})
}
