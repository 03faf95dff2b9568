package ack

import (
	"net"
	"net/netip"
	"testing"
	"time"

	"go.uber.org/goleak"

	"example.org/mcptt/internal/mbcp"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestResponder(t *testing.T) {
	session := mbcp.SessionIdentity{Type: mbcp.SessionPrearranged, URI: "sip:call@example.org"}
	connect, disconnect := mbcp.Connect{Session: session}, mbcp.Disconnect{Session: session, AckRequired: true}
	for name, c := range map[string]struct {
		cfg             Config
		send            mbcp.Message
		message, answer string
	}{
		"accepted":           {Config{}, connect, "connect", "accepted"},
		"busy":               {Config{Reason: mbcp.Busy}, connect, "connect", "busy"},
		"silent":             {Config{IgnoreConnect: true}, connect, "connect", ""},
		"disconnect":         {Config{Reason: mbcp.Busy, IgnoreConnect: true}, disconnect, "disconnect", "accepted"},
		"disconnect ignored": {Config{IgnoreDisconnect: true}, disconnect, "disconnect", ""},
		"no ack bit":         {Config{}, mbcp.Disconnect{Session: session}, "disconnect", ""},
		"floor control":      {Config{}, mbcp.FloorIdle{}, "other", ""},
	} {
		t.Run(name, func(t *testing.T) {
			records := make(chan Record, 2)
			c.cfg.Listen, c.cfg.Report = Range{Addr: netip.MustParseAddr("127.0.0.1")}, func(r Record) { records <- r }
			r, err := Listen(c.cfg)
			if err != nil {
				t.Fatal(err)
			}
			defer r.Close()
			socket, err := net.Dial("udp", r.Range().String())
			if err != nil {
				t.Fatal(err)
			}
			defer socket.Close()
			data, _ := c.send.Marshal()
			for _, datagram := range [][]byte{[]byte("noise"), data} {
				if _, err := socket.Write(datagram); err != nil {
					t.Fatal(err)
				}
			}
			if got := <-records; got.Message != "malformed" || got.Answer != "" {
				t.Errorf("noise: %+v", got)
			}
			if got := <-records; got.Message != c.message || got.Answer != c.answer {
				t.Fatalf("got %+v, want %s answered with %q", got, c.message, c.answer)
			}
			if c.answer == "" {
				return
			}
			_ = socket.SetReadDeadline(time.Now().Add(time.Minute))
			n, err := socket.Read(data)
			if err != nil {
				t.Fatal(err)
			}
			if m, err := mbcp.Parse(data[:n]); err != nil || m.String() != "Acknowledgement "+c.answer {
				t.Errorf("answer: %v, %v", m, err)
			}
		})
	}
}

func TestRange(t *testing.T) {
	for text, want := range map[string]string{
		"127.0.0.1:7000": "127.0.0.1:7000", "localhost:7000-7009": "127.0.0.1:7000-7009", "[::1]:1-65535": "[::1]:1-65535",
		"7000": "", "radio:7000": "", "127.0.0.1:9-8": "", "127.0.0.1:0-8": "", "127.0.0.1:65536": "", "127.0.0.1:1-": "",
	} {
		var r Range
		if err := r.UnmarshalText([]byte(text)); (err != nil) != (want == "") || err == nil && r.String() != want {
			t.Errorf("%s: got %v, %v; want %q", text, r, err, want)
		}
	}
}
