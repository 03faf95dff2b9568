package relay

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"example.org/mcptt/internal/testenv"
)

// The NAT forgets a binding after two seconds, so a few stand for an hour.
func TestConnectReachesAnIdleRadioBehindMasquerade(t *testing.T) {
	const timeout, idle = "2", 5 * time.Second
	n, nft := hosts(t), testenv.NeedTool(t, "nft")
	private := netip.MustParseAddr("10.9.0.2")
	change(t, n.Client, "address add 10.9.0.2 dev lo", "address delete 10.9.0.2/32 dev lo")
	must(t, n.Client.Run(nft, "add table ip radio; add chain ip radio out { type nat hook postrouting priority 100; }; "+
		"add rule ip radio out ip saddr 10.9.0.2 masquerade fully-random"))
	t.Cleanup(func() { must(t, n.Client.Run(nft, "delete table ip radio")) })
	must(t, n.Client.Sysctl("net.netfilter.nf_conntrack_udp_timeout", timeout))
	must(t, n.Client.Sysctl("net.netfilter.nf_conntrack_udp_timeout_stream", timeout))

	type trial struct {
		*rig
		name      string
		client    *peer
		keptAlive bool
	}
	var trials []trial
	forwarders := []Forwarder{Socket, Kernel}
	if portable {
		forwarders = forwarders[:1]
	}
	for _, f := range forwarders {
		for _, keepAlive := range []time.Duration{0, 200 * time.Millisecond} {
			l := across(t, 4)
			l.access.address = private
			g := openWith(t, f, l, func(c *Config) { c.NAT, c.KeepAlive = true, keepAlive })
			client := g.radio().asClient(g.Relay)
			for k := range kind(kinds) {
				client.send(k, nil)
			}
			g.wantDrops(drops{"keep_alive": kinds})
			trials = append(trials, trial{g, fmt.Sprintf("%s, keep-alive %s", f, keepAlive), client, keepAlive > 0})
		}
	}
	time.Sleep(idle)
	for _, c := range trials {
		must(t, c.client.leg.SendControl(connect))
		if !c.keptAlive {
			if c.client.hears(kindControl, 200*time.Millisecond) {
				t.Errorf("%s: the NAT kept the binding, so this test shows nothing", c.name)
			}
			continue
		}
		c.client.skipsEmpty = true
		c.client.expect(kindControl, connect)
		c.client.send(kindControl, ackBusy)
		c.client.expectAck()
		converse(c.connect(c.client), c.client)
		c.wantForwarded(6, 0)
	}
}
