package stack

import (
	"net/netip"
	"testing"

	"example.org/mcptt/internal/sip/stack/certs"
	"example.org/mcptt/internal/sip/stack/certs/certtest"
)

func only(addr string) []netip.Prefix { return []netip.Prefix{netip.MustParsePrefix(addr + "/32")} }

func TestReloadChangesWhoIsHeard(t *testing.T) {
	s, _ := serve(t, Listener{UDP, loopback}, Listener{TCP, loopback})
	old := dial(t, "127.0.0.1", s.Listeners()[1])
	old.send(options(1, ""))
	old.expect(200)
	if err := s.Reload(only("127.0.0.2"), certs.Files{}); err != nil {
		t.Fatal(err)
	}
	if _, err := old.r.ReadByte(); err == nil || s.Stats().Connections != 0 {
		t.Errorf("the connection of a former peer stays: %v", err)
	}
	dial(t, "127.0.0.1", s.Listeners()[0]).send(options(2, ""))
	eventually(t, "its datagram is dropped", func() bool { return s.Stats().Dropped["untrusted"] == 1 })
	added := dial(t, "127.0.0.2", s.Listeners()[1])
	added.send(options(3, ""))
	added.expect(200)
}

func TestReloadGivesNewConnectionsNewCertificates(t *testing.T) {
	before, after := certtest.New(t), certtest.New(t)
	us, _ := serveTLS(t, before.Issue("127.0.0.1"))
	// client returns what asks us over a connection of its own.
	client := func(files certs.Files) func() int {
		s, owner := serveTLS(t, files)
		return func() int { return ask(s, owner, us.listeners[0].uri("x")).Status }
	}
	renewed := after.Issue("127.0.0.1")
	damaged := renewed
	damaged.Key = renewed.Certificate
	if err := us.Reload(only("127.0.0.2"), damaged); err == nil {
		t.Fatal("a bad key was taken")
	}
	connected := client(before.Issue("127.0.0.1"))
	if status := connected(); status != 200 {
		t.Fatalf("after a reload that failed: %d", status)
	}
	if err := us.Reload(only("127.0.0.1"), renewed); err != nil {
		t.Fatal(err)
	}
	got := [...]int{connected(), client(before.Issue("127.0.0.1"))(), client(after.Issue("127.0.0.1"))()}
	if got != [...]int{200, 503, 200} {
		t.Errorf("the old connection, a new one under the old authority, and one under the new got %v", got)
	}
}
