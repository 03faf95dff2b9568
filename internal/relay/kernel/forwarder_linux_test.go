package kernel

import (
	"bytes"
	"encoding/binary"
	"net"
	"net/netip"
	"slices"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/rs/zerolog"
	"golang.org/x/sys/unix"

	"example.org/mcptt/internal/testenv"
	"example.org/mcptt/internal/testenv/netns"
)

// These tests run the program on frames in memory, and send nothing. Package
// relay tests it with real traffic.

const (
	next     = 0xffffffff
	redirect = 7
)

type rig struct {
	*Forwarder
	t                 *testing.T
	client, core, own netip.AddrPort
	access            *net.Interface
	arrival           uint64 // the stamp of the next frames, or zero for none
}

// inServer runs a test inside a server, with a forwarder that follows no changes.
func inServer(t *testing.T, ipVersion int, test func(*rig)) {
	testenv.NeedRoot(t)
	n, err := netns.New()
	if err != nil {
		testenv.Missing(t, "network namespaces: "+err.Error())
	}
	defer func() { must(t, n.Close()) }()
	at := func(h *netns.Host, port uint16) netip.AddrPort {
		return netip.AddrPortFrom(map[int]netip.Addr{4: h.IPv4, 6: h.IPv6}[ipVersion], port)
	}
	g := &rig{t: t, client: at(n.Client, 4000), core: at(n.Controlling, 6000), own: at(n.Server, 20000)}
	g.Forwarder = newForwarder(Config{Log: zerolog.Nop()})
	must(t, n.Server.Do(func() error {
		must(t, g.start())
		g.access, err = net.InterfaceByName(netns.AccessLink)
		must(t, err)
		test(g)
		return g.Close()
	}))
}

func (g *rig) route(from netip.AddrPort) *Route {
	r := g.NewRoute()
	r.Set(0, 0, Stream{From: Hop{from, g.own}, To: Hop{g.core, g.own}, Speech: PayloadTypes{96, 97}})
	r.Commit()
	return r
}

func voice(payloadType byte) []byte {
	return append([]byte{0x80, payloadType}, "sequence, SSRC and voice!"...)
}

func checksum(parts ...[]byte) uint16 {
	var sum uint32
	for i, octet := range slices.Concat(parts...) {
		sum += uint32(octet) << (8 * (1 - i%2))
	}
	sum = sum&0xffff + sum>>16
	return ^uint16(sum + sum>>16)
}

func word(n int) []byte { return binary.BigEndian.AppendUint16(nil, uint16(n)) }

const ipAt = 14

func (g *rig) frame(from, to netip.AddrPort, payload []byte) []byte {
	addresses, size := slices.Concat(from.Addr().AsSlice(), to.Addr().AsSlice()), 8+len(payload)
	udp := slices.Concat(word(int(from.Port())), word(int(to.Port())), word(size), word(0), payload)
	binary.BigEndian.PutUint16(udp[6:], checksum(addresses, word(unix.IPPROTO_UDP), word(size), udp))
	link := slices.Concat([]byte(g.access.HardwareAddr), make([]byte, 6))
	if from.Addr().Is6() {
		return slices.Concat(link, word(unix.ETH_P_IPV6), []byte{0x60, 0, 0, 0}, word(size), []byte{unix.IPPROTO_UDP, 64}, addresses, udp)
	}
	ip := slices.Concat([]byte{0x45, 0}, word(20+size), []byte{0, 0, 0x40, 0, 64, unix.IPPROTO_UDP, 0, 0}, addresses)
	return sealed(slices.Concat(link, word(unix.ETH_P_IP), ip, udp))
}

// sealed sets the checksum of an IPv4 header.
func sealed(frame []byte) []byte {
	clear(frame[ipAt+10 : ipAt+12])
	binary.BigEndian.PutUint16(frame[ipAt+10:], checksum(frame[ipAt:ipAt+20]))
	return frame
}

// run shows the program a frame that came by the access interface.
func (g *rig) run(frame []byte, flags uint32) (verdict uint32, result []byte) {
	g.t.Helper()
	var context [192]byte // struct __sk_buff
	binary.NativeEndian.PutUint32(context[40:], uint32(g.access.Index))
	binary.NativeEndian.PutUint64(context[152:], g.arrival)
	options := ebpf.RunOptions{Data: frame, DataOut: make([]byte, len(frame)+256), Context: context, Flags: flags}
	verdict, err := g.objects.McpttEthernet.Run(&options)
	must(g.t, err)
	return verdict, options.DataOut
}

func (g *rig) wantUntouched(what string, frame []byte) {
	g.t.Helper()
	if verdict, result := g.run(frame, 0); verdict != next || !bytes.Equal(result[ipAt:], frame[ipAt:]) {
		g.t.Errorf("%s: verdict %d\ngot  %x\nwant %x", what, verdict, result, frame)
	}
}

// Many cards hand over the sum of the whole packet, which veth never does. With
// this flag, Linux 6.11 and later do so, and verify the sum afterwards.
func TestRewriteKeepsTheCardsChecksum(t *testing.T) {
	for _, version := range []int{4, 6} {
		inServer(t, version, func(g *rig) {
			g.route(g.client)
			verdict, got := g.run(g.frame(g.client, g.own, voice(96)), unix.BPF_F_TEST_SKB_CHECKSUM_COMPLETE)
			if want := g.frame(g.own, g.core, voice(97)); verdict != redirect || !bytes.Equal(got[ipAt:], want[ipAt:]) {
				t.Errorf("verdict %d\ngot  %x\nwant %x", verdict, got, want)
			}
		})
	}
}

func TestDoubtfulIPv4GoesOnUntouched(t *testing.T) {
	inServer(t, 4, func(g *rig) {
		g.route(g.client)
		good := g.frame(g.client, g.own, voice(96))
		with := func(at int, octet byte) []byte {
			frame := slices.Clone(good)
			frame[at] = octet
			return frame
		}
		mapped := func(a netip.AddrPort) netip.AddrPort {
			return netip.AddrPortFrom(netip.AddrFrom16([16]byte(append(a.Addr().AsSlice(), make([]byte, 12)...))), a.Port())
		}
		local := netip.AddrPortFrom(g.own.Addr(), 4000)
		g.route(local)
		for what, frame := range map[string][]byte{
			"another host's":             with(5, 0x77),
			"bad header checksum":        with(ipAt+8, 63),
			"version 5":                  sealed(with(ipAt, 0x55)),
			"first fragment":             sealed(with(ipAt+6, 0x20)),
			"later fragment":             sealed(with(ipAt+7, 1)),
			"TCP":                        sealed(with(ipAt+9, unix.IPPROTO_TCP)),
			"IP length below its header": sealed(with(ipAt+3, 10)),
			"UDP length too great":       with(ipAt+25, 200),
			"cut short":                  good[:len(good)-1],
			"another port":               g.frame(g.client, local, voice(96)),
			"IPv6 with the same octets":  g.frame(mapped(g.client), mapped(g.own), voice(96)),
			"our address, from outside":  g.frame(local, g.own, voice(96)),
		} {
			g.wantUntouched(what, frame)
		}
		if verdict, _ := g.run(append(good, 0, 0, 0), 0); verdict != redirect || g.Totals() != (Totals{Packets: [Directions][Kinds]uint64{{1}}}) {
			t.Errorf("with Ethernet padding: verdict %d, totals %v", verdict, g.Totals())
		}
	})
}

func TestIPv6NeedsAChecksum(t *testing.T) {
	inServer(t, 6, func(g *rig) {
		g.route(g.client)
		frame := g.frame(g.client, g.own, voice(96))
		clear(frame[ipAt+46 : ipAt+48])
		g.wantUntouched("no checksum", frame)
	})
}

func TestStreamBetweenIPVersionsIsLeftOut(t *testing.T) {
	inServer(t, 4, func(g *rig) {
		r := g.route(g.client)
		r.Set(0, 0, Stream{From: Hop{g.client, g.own}, To: Hop{netip.MustParseAddrPort("[2001:db8:2::2]:6000"), netip.MustParseAddrPort("[2001:db8:1::1]:20000")}})
		r.Commit()
		g.wantUntouched("to IPv6", g.frame(g.client, g.own, voice(96)))
	})
}

func TestFullTable(t *testing.T) {
	inServer(t, 4, func(g *rig) {
		routes := []*Route{g.route(g.client)}
		for port := range uint16(MaxRoutes - 1) {
			routes = append(routes, g.route(netip.AddrPortFrom([...]netip.Addr{g.client.Addr(), g.client.Addr().Next()}[port%2], 10000+port/2)))
		}
		if g.NewRoute() != nil {
			t.Fatal("a route beyond the limit")
		}
		g.run(g.frame(g.client, g.own, voice(96)), 0)
		if count := routes[0].Close(); count != (Counts{Voice: [Directions]uint64{1, 0}}) {
			t.Errorf("counted %v", count)
		}
		routes[0] = g.NewRoute()
		if count := routes[0].Packets(); count != (Counts{}) || g.Totals() != (Totals{Packets: [Directions][Kinds]uint64{{1}}}) {
			t.Errorf("a new route starts at %v, and the totals are %v", count, g.Totals())
		}
		for _, r := range routes {
			r.Close()
		}
		if key, err := g.objects.StreamsV5.NextKeyBytes(nil); key != nil || err != nil || len(g.routes) > 0 {
			t.Errorf("left over: stream %x, %d routes: %v", key, len(g.routes), err)
		}
	})
}
