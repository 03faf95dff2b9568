package stack

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"example.org/mcptt/internal/mailbox"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const patience = 20 * time.Second

// serve starts a stack that trusts 127.0.0.1 and answers each request with its body.
func serve(t *testing.T, listen ...Listener) (*Stack, *mailbox.Mailbox) {
	t.Helper()
	return serveWith(t, Config{Listen: listen}, echo)
}

func echo(in *Incoming) { in.Respond(200, Content{Body: in.Body}) }

func serveWith(t *testing.T, cfg Config, handle func(*Incoming)) (*Stack, *mailbox.Mailbox) {
	t.Helper()
	cfg.Trusted = []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32"), netip.MustParsePrefix("::1/128")}
	s, err := Listen(cfg)
	if err != nil {
		t.Fatal(err)
	}
	owner := mailbox.New(10_000, func(f func()) { f() })
	t.Cleanup(func() { s.Close(); owner.Close() })
	s.Serve(func(in *Incoming) (Owner, func()) { return owner, func() { handle(in) } })
	return s, owner
}

func options(n int, body string) string {
	return edit(plainInvite, "INVITE", "OPTIONS", "c1", fmt.Sprint("c", n), "4\r\n\r\nbody", fmt.Sprintf("%d\r\n\r\n%s", len(body), body))
}

type stream struct {
	net.Conn
	t *testing.T
	r *bufio.Reader
}

func dial(t *testing.T, from string, to Listener) stream {
	t.Helper()
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(from)}}
	if to.Transport == UDP {
		dialer.LocalAddr = &net.UDPAddr{IP: net.ParseIP(from)}
	}
	c, err := dialer.Dial(to.Transport, to.Addr.String())
	if err != nil || c.SetDeadline(time.Now().Add(patience)) != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Close() })
	return stream{c, t, bufio.NewReaderSize(c, MaxMessageSize)}
}

func (s stream) send(text string) {
	s.t.Helper()
	if _, err := io.WriteString(s, text); err != nil {
		s.t.Fatal(err)
	}
}

func (s stream) expect(status int) *Message {
	s.t.Helper()
	f := readFrame(s.r)
	if err := errors.Join(f.fault, f.fatal); err != nil || f.message.Status != status {
		s.t.Fatalf("want status %d, got %v:\n%s", status, err, f.data)
	}
	return f.message
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never happened: %s", what)
		}
	}
}

func ask(s *Stack, owner Owner, target string) *Message { return askWith(s, owner, target, "") }

func askWith(s *Stack, owner Owner, target, body string) *Message {
	result := make(chan *Message, 1)
	owner.Post(func() {
		s.Send(owner, new(NewDialog("sip:us@x.test", target)), "OPTIONS", Content{Body: []byte(body)}, func(res *Message) { result <- res })
	})
	return <-result
}

func TestResponsesGoToTheViaPortUnlessRportAsks(t *testing.T) {
	s, _ := serve(t, Listener{UDP, loopback})
	source, named := dial(t, "127.0.0.1", s.Listeners()[0]), dial(t, "127.0.0.1", s.Listeners()[0])
	large := strings.Repeat("x", 40_000)
	source.send(edit(options(1, large), "127.0.0.1:5999", named.LocalAddr().String()))
	if res := named.expect(200); string(res.Body) != large {
		t.Errorf("%d octets came back", len(res.Body))
	}
	source.send(edit(options(2, ""), "127.0.0.1:5999", named.LocalAddr().String()+";rport"))
	source.expect(200)
}

func TestStrangersAndNoiseAreDroppedAndCounted(t *testing.T) {
	s, _ := serve(t, Listener{UDP, loopback}, Listener{TCP, loopback})
	dial(t, "127.0.0.2", s.Listeners()[0]).send(options(1, ""))
	if _, err := dial(t, "127.0.0.2", s.Listeners()[1]).r.ReadByte(); !errors.Is(err, io.EOF) {
		t.Errorf("the stranger's connection: %v", err)
	}
	friend := dial(t, "127.0.0.1", s.Listeners()[0])
	friend.send("\r\n\r\n")
	friend.send("\x16\x03\x01 noise")
	friend.send(edit(options(1, ""), "OPTIONS sip:pf@example.org SIP/2.0", "SIP/2.0 200 OK"))
	eventually(t, "four drops", func() bool {
		dropped := s.Stats().Dropped
		return dropped["untrusted"] == 2 && dropped["malformed"] == 1 && dropped["stray"] == 1
	})
	if sent := s.Stats().Sent; sent != 0 {
		t.Errorf("%d messages were sent", sent)
	}
}

func TestAConnectionOutlivesBadMessages(t *testing.T) {
	s, _ := serve(t, Listener{TCP, loopback})
	c := dial(t, "127.0.0.1", s.Listeners()[0])
	c.send("\r\n\r\n")
	if pong, err := c.r.ReadString('\n'); pong != "\r\n" {
		t.Fatalf("got %q, %v for a ping", pong, err)
	}
	c.send(edit(options(1, "x"), "7 OPTIONS", "7 BYE") + options(2, strings.Repeat("x", MaxMessageSize)))
	c.expect(400)
	c.expect(513)
	for _, b := range options(3, "bit by bit") {
		c.send(string(b))
	}
	c.expect(200)
	for n := range 1000 {
		c.send(options(4+n, ""))
	}
	for n := range 1000 {
		if got := c.expect(200).CallID; got != fmt.Sprint("c", 4+n) {
			t.Fatalf("response %d is for %s", n, got)
		}
	}
	// With no length, the next message cannot be found.
	c.send(edit(options(1, ""), "Length: 0", "Length: none"))
	c.expect(400)
	eventually(t, "the connection closes", func() bool { return s.Stats().Connections == 0 })
}

func TestAPeerThatStopsReadingDelaysNobody(t *testing.T) {
	s, _ := serve(t, Listener{TCP, loopback})
	deaf, other := dial(t, "127.0.0.1", s.Listeners()[0]), dial(t, "127.0.0.1", s.Listeners()[0])
	large := strings.Repeat("x", 60_000)
	// Once it is cut off, its responses are tried at its Via port, which must be ours.
	via := dial(t, "127.0.0.1", s.Listeners()[0]).LocalAddr().String()
	for n := 0; s.Stats().Dropped["send_failed"] == 0; n++ {
		if _, err := io.WriteString(deaf, edit(options(2*n, large), "127.0.0.1:5999", via)); err != nil {
			break
		}
		other.send(options(2*n+1, ""))
		other.expect(200)
		if n > 10*maxQueued/len(large) {
			t.Fatal("the queue has no bound")
		}
	}
	eventually(t, "the deaf peer is cut off", func() bool { return s.Stats().Connections == 2 })
}

func TestRequestsOverEachTransport(t *testing.T) {
	listen := []Listener{{UDP, loopback}, {TCP, loopback}}
	if probe, err := net.ListenPacket("udp6", "[::1]:0"); err == nil {
		probe.Close()
		listen = append(listen, Listener{UDP, netip.MustParseAddrPort("[::1]:0")}, Listener{TCP, netip.MustParseAddrPort("[::1]:0")})
	}
	us, owner := serve(t, listen...)
	them, _ := serve(t, listen...)
	for _, l := range them.listeners {
		targets := []string{l.uri("x")}
		if l.Addr.Addr().Is4() {
			targets = append(targets, edit(l.uri("x"), "127.0.0.1", "localhost"), edit(l.uri("x"), "127.0.0.1", "LocalHost"))
		}
		for _, target := range targets {
			if res := ask(us, owner, target); res.Status != 200 {
				t.Errorf("%s: %d %v", target, res.Status, res.Failure)
			}
		}
	}
	if n := them.Stats().Connections; n != len(listen)/2 {
		t.Errorf("%d connections were made", n)
	}
}

func TestConnectionsAreSharedAndReopened(t *testing.T) {
	us, ourOwner := serve(t, Listener{TCP, loopback})
	them, theirOwner := serve(t, Listener{TCP, loopback})
	target := them.listeners[0].uri("x")
	if a, b := ask(them, theirOwner, us.listeners[0].uri("x")), ask(us, ourOwner, target); a.Status != 200 || b.Status != 200 || us.Stats().Connections != 1 {
		t.Fatalf("got %d and %d over %d connections", a.Status, b.Status, us.Stats().Connections)
	}
	them.Close()
	eventually(t, "the connection closes", func() bool { return us.Stats().Connections == 0 })
	if res := ask(us, ourOwner, target); res.Status != 503 || res.Failure == nil {
		t.Errorf("with the peer down, got %d, %v", res.Status, res.Failure)
	}
	serve(t, them.Listeners()...)
	if res := ask(us, ourOwner, target); res.Status != 200 {
		t.Errorf("with the peer back, got %d, %v", res.Status, res.Failure)
	}
}
