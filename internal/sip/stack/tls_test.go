package stack

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.org/mcptt/internal/mailbox"
	"example.org/mcptt/internal/sip/stack/certs"
	"example.org/mcptt/internal/sip/stack/certs/certtest"
	"example.org/mcptt/internal/sip/stack/locate/dnstest"
)

func serveTLS(t *testing.T, files certs.Files) (*Stack, *mailbox.Mailbox) {
	t.Helper()
	return serveWith(t, Config{Listen: []Listener{{TLS, loopback}}, TLS: files}, func(in *Incoming) {
		in.Respond(200, Content{Headers: []Header{{"Contact", in.LocalURI("x")}}, Body: in.Body})
	})
}

func TestRequestsOverTLSShareOneConnection(t *testing.T) {
	ca := certtest.New(t)
	us, ourOwner := serveTLS(t, ca.Issue("127.0.0.1"))
	them, theirOwner := serveTLS(t, ca.Issue("127.0.0.1"))
	at, large := them.Listeners()[0].Addr.String(), strings.Repeat("x", 60_000)
	for target, contact := range map[string]string{
		"sip:x@" + at + ";transport=TLS":  "sip:x@" + at + ";transport=tls",
		"sips:x@" + at:                    "sips:x@" + at,
		"SIPS:x@" + at + ";transport=tcp": "sips:x@" + at,
	} {
		res := askWith(us, ourOwner, target, large)
		if string(res.Body) != large || res.via.transport != "TLS" || res.Header("Contact") != contact {
			t.Errorf("%s: %d %v %v", target, res.Status, res.Failure, res.Headers)
		}
	}
	if res := ask(them, theirOwner, us.listeners[0].uri("x")); res.Status != 200 || us.Stats().Connections != 1 {
		t.Errorf("the way back: %d over %d connections", res.Status, us.Stats().Connections)
	}
	if got := us.LocalURI("u", new(NewDialog("sip:us@x.test", "sips:"+at))); got != "sips:u@"+us.listeners[0].hostPort {
		t.Errorf("our Contact is %s", got)
	}
	if port := parseVia("SIP/2.0/TLS a.test").port; port != 5061 {
		t.Errorf("the default port is %d", port)
	}
}

func TestWhomTLSTrusts(t *testing.T) {
	ca, other := certtest.New(t), certtest.New(t)
	good, foreign := ca.Issue("127.0.0.1"), other.Issue("127.0.0.1")
	foreign.CA, foreign.ClientCA = ca.File, ca.File
	open := good
	open.ClientCA = ""
	for name, c := range map[string]struct {
		client, server certs.Files
		want           int
	}{
		"both vouched for":             {good, good, 200},
		"server of another name":       {good, ca.Issue("elsewhere.test"), 503},
		"server of another CA":         {good, foreign, 503},
		"client of another CA":         {foreign, good, 503},
		"no client certificate needed": {foreign, open, 200},
	} {
		us, owner := serveTLS(t, c.client)
		them, _ := serveTLS(t, c.server)
		if res := ask(us, owner, them.listeners[0].uri("x")); res.Status != c.want || c.want != 200 && them.Stats().Received > 0 {
			t.Errorf("%s: got %d, %v", name, res.Status, res.Failure)
		}
	}
}

func TestAClientWithNoCertificateIsRefused(t *testing.T) {
	ca := certtest.New(t)
	s, _ := serveTLS(t, ca.Issue("127.0.0.1"))
	roots, _ := certs.ReadPool(ca.File)
	c := tls.Client(dial(t, "127.0.0.1", Listener{TCP, s.Listeners()[0].Addr}).Conn, &tls.Config{RootCAs: roots, ServerName: "127.0.0.1"})
	_, _ = io.WriteString(c, options(1, ""))
	if f := readFrame(bufio.NewReader(c)); f.fatal == nil {
		t.Errorf("it got %s", f.data)
	}
	eventually(t, "it is counted", func() bool { return s.Stats().Dropped["untrusted"] == 1 })
}

// RFC 5922 4, RFC 5923 8
func TestAConnectionServesOnlyTheNamesThatItProves(t *testing.T) {
	ca := certtest.New(t)
	them, theirOwner := serveTLS(t, ca.Issue("core.test", "host.test"))
	srv := dnstest.SRV(0, 0, them.Listeners()[0].Addr.Port(), "host.test")
	dns := dnstest.Serve(t, dnstest.Zone{"_sips._tcp.core.test": {srv}, "_sips._tcp.other.test": {srv}, "host.test": dnstest.Host("127.0.0.1")})
	for _, theyDialled := range []bool{false, true} {
		us, owner := serveWith(t, Config{Listen: []Listener{{TLS, loopback}}, TLS: ca.Issue("127.0.0.1"), DNS: dns}, echo)
		if theyDialled {
			ask(them, theirOwner, us.listeners[0].uri("x"))
		}
		if res := ask(us, owner, "sips:core.test"); res.Status != 200 || us.Stats().Connections != 1 {
			t.Errorf("core.test: %d, %v, over %d connections", res.Status, res.Failure, us.Stats().Connections)
		}
		if res := ask(us, owner, "sips:other.test"); !strings.Contains(fmt.Sprint(res.Failure), "not other.test") {
			t.Errorf("other.test: %d, %v", res.Status, res.Failure)
		}
	}
}

func TestSIPSNeverGoesInTheClear(t *testing.T) {
	onBench(t, nil, func(b *bench) {
		b.cfg.NextHop = "sip:" + b.peer.String()
		b.send(new(NewDialog("sip:us@x.test", "sips:them@x.test")), "INVITE")
		b.expect("0s got 503")
	})
}

func TestSilentHandshakesAreBounded(t *testing.T) {
	files := certtest.New(t).Issue("127.0.0.1")
	synctest.Test(t, func(t *testing.T) {
		s, err := Listen(Config{Listen: []Listener{{TLS, loopback}}, TLS: files})
		if err != nil {
			t.Fatal(err)
		}
		defer s.Close()
		for range MaxHandshakes + 1 {
			ours, _ := net.Pipe()
			if err := s.adopt(s.listeners[0], loopback, ours); err != nil {
				t.Fatal(err)
			}
		}
		for _, want := range []int{MaxHandshakes, 0} {
			synctest.Wait()
			if stats := s.Stats(); stats.Connections != want || stats.Dropped["overload"] != 1 {
				t.Errorf("want %d connections, got %+v", want, stats)
			}
			time.Sleep(handshakeTimeout)
		}
	})
}

func TestAServerThatNeverShakesHandsDelaysNobody(t *testing.T) {
	mute, err := net.Listen("tcp4", loopback.String())
	if err != nil {
		t.Fatal(err)
	}
	defer mute.Close()
	files := certtest.New(t).Issue("127.0.0.1")
	us, owner := serveTLS(t, files)
	them, _ := serveTLS(t, files)
	failure := make(chan error, 1)
	owner.Post(func() {
		us.Send(owner, new(NewDialog("sip:us@x.test", "sips:"+mute.Addr().String())), "OPTIONS", Content{}, func(res *Message) {
			failure <- res.Failure
		})
	})
	if res := ask(us, owner, them.listeners[0].uri("x")); res.Status != 200 || len(failure) > 0 {
		t.Errorf("got %d, after %d failures", res.Status, len(failure))
	}
	mute.Close()
	if err := <-failure; err == nil {
		t.Error("the request did not fail")
	}
}
