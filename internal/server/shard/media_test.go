package shard

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/mailbox"
	"example.org/mcptt/internal/mbcp"
	"example.org/mcptt/internal/mcptt/sdp"
	"example.org/mcptt/internal/observe"
	"example.org/mcptt/internal/relay"
)

const mediaPatience = 20 * time.Second

var loopback = netip.MustParseAddr("127.0.0.1")

// mediaRig is a shard with a relay and no call logic.
type mediaRig struct {
	*testing.T
	shard  *shard
	queued chan struct{} // instead of running what is queued
}

func newMediaRig(t *testing.T, adjust func(*relay.Config)) *mediaRig {
	cfg := relay.Config{Access: []relay.Local{{Address: loopback}}, FirstPort: 20000, LastPort: 29999, Forwarder: relay.Socket}
	adjust(&cfg)
	r, err := relay.Open(cfg)
	if err != nil {
		t.Fatal(err)
	}
	m := &mediaRig{T: t, queued: make(chan struct{}, 8)}
	m.shard = &shard{Config: &Config{Relay: r, Observer: new(observe.Observer)}, legs: map[leg.ID]*resources{}, current: &member{User: new(call.User)}}
	m.shard.Mailbox = mailbox.New(8, func(func()) { m.queued <- struct{}{} })
	t.Cleanup(func() {
		r.Close()
		m.shard.Close()
	})
	return m
}

// peer has one socket for all its streams. more ends its SDP.
func (m *mediaRig) peer(session, more string) (*net.UDPConn, *sdp.Description) {
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		m.Fatal(err)
	}
	m.Cleanup(func() { conn.Close() })
	d, err := sdp.Parse(fmt.Appendf(nil, "c=IN IP4 127.0.0.1\n%s\nm=audio %d RTP/AVP 96\na=rtcp:%[2]d\na=rtpmap:96 AMR-WB/16000\nm=application %[2]d udp MCPTT\n%s",
		session, conn.LocalAddr().(*net.UDPAddr).Port, more))
	if err != nil {
		m.Fatal(err)
	}
	return conn, &d
}

func (m *mediaRig) reserve(e call.PortRequest) leg.Ports {
	m.Helper()
	got, err := m.shard.Reserve(e)
	if err != nil {
		m.Fatal(err)
	}
	return got
}

func (m *mediaRig) send(from *net.UDPConn, port uint16, data []byte) {
	if _, err := from.WriteToUDP(data, &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: int(port)}); err != nil {
		m.Fatal(err)
	}
}

func (m *mediaRig) expect(at *net.UDPConn, want []byte) {
	m.Helper()
	got := make([]byte, 2048)
	_ = at.SetReadDeadline(time.Now().Add(mediaPatience))
	if n, err := at.Read(got); err != nil || !bytes.Equal(got[:n], want) {
		m.Fatalf("got %x, want %x: %v", got[:n], want, err)
	}
}

func TestReserveForAnOfferToAClient(t *testing.T) {
	m := newMediaRig(t, func(*relay.Config) {})
	radio, answer := m.peer("", "")
	offered := m.reserve(call.PortRequest{Leg: "s", Client: true})
	for _, remote := range []*sdp.Description{answer, answer, nil} {
		if got := m.reserve(call.PortRequest{Leg: "s", Client: true, Remote: remote}); got != offered {
			t.Errorf("the leg moved from %+v to %+v", offered, got)
		}
		ack, _ := mbcp.Acknowledgement{}.Marshal()
		m.send(radio, offered.Control, ack)
		select {
		case <-m.queued:
		case <-time.After(mediaPatience):
			t.Fatal("no Acknowledgement")
		}
	}
}

func TestReservedNamesItsSideAndICE(t *testing.T) {
	access, core := netip.MustParseAddr("203.0.113.1"), netip.MustParseAddr("198.51.100.1")
	m := newMediaRig(t, func(c *relay.Config) {
		c.Access[0].Advertise, c.Core = access, []relay.Local{{Address: loopback, Advertise: core}}
	})
	for i, c := range []struct {
		client  bool
		session string
		addr    netip.Addr
		ice     bool
	}{{true, "", access, true}, {true, "a=ice-lite", access, false}, {false, "", core, false}} {
		_, offer := m.peer(c.session, "a=ice-ufrag:abcd\na=ice-pwd:secret\na=candidate:1 1 UDP 1 127.0.0.1 9 typ host")
		got := m.reserve(call.PortRequest{Leg: leg.ID(fmt.Sprint(i)), Client: c.client, Remote: offer})
		if got.Addr != c.addr || (len(got.ICE.Ufrag) >= 4 && len(got.ICE.Password) >= 22) != c.ice {
			t.Errorf("%+v: got %+v", c, got)
		}
	}
}

func TestOpenRouteWithNATHoldAndFloorSSRC(t *testing.T) {
	m := newMediaRig(t, func(c *relay.Config) { c.NAT = true })
	radio, _ := m.peer("", "")
	_, private := m.peer("", "")
	function, offer := m.peer("", "a=fmtp:MCPTT mc_floor_ssrc=1094861636")
	session := m.reserve(call.PortRequest{Leg: "s", Client: true, Remote: private})
	controlling := m.reserve(call.PortRequest{Leg: "c", Remote: offer})
	m.shard.doMedia("", call.Join{Client: "s", Call: "c"})
	m.shard.doMedia("", call.OpenRoute{Call: "c", Uplink: leg.Flow{Muted: true}})

	voice := []byte("\x80\x60 sequence, time and SSRC")
	m.send(radio, session.RTP, voice)
	ctx, cancel := context.WithTimeout(t.Context(), mediaPatience)
	defer cancel()
	for !slices.Contains(m.shard.Relay.Stats().Dropped, relay.DropCount{Reason: "muted", Count: 1}) {
		if time.Sleep(time.Millisecond); ctx.Err() != nil {
			t.Fatal("the uplink is not muted")
		}
	}
	m.send(radio, session.Control, []byte("\x80\xcc\x00\x02mineMCPT"))
	m.expect(function, []byte("\x80\xcc\x00\x02ABCDMCPT"))
	m.send(function, controlling.RTP, voice)
	m.expect(radio, voice)

	m.shard.doMedia("", call.Free{Leg: "c"})
	m.shard.doMedia("", call.Free{Leg: "s"})
	if s := m.shard.Relay.Stats(); s.Legs+s.Routes+s.Ports != 0 {
		t.Errorf("%d legs, %d routes and %d ports are left", s.Legs, s.Routes, s.Ports)
	}
}
