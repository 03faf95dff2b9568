//go:build e2e && linux

package e2e

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"example.org/mcptt/internal/testenv/netns"
)

// speech is a second of what a codec's files hold. head is how such a file starts.
type speech struct {
	codec, head string
	frame       func(n int) (header []byte, size int)
}

var (
	amrwb = speech{"amr-wb", "#!AMR-WB\n", func(n int) ([]byte, int) { return []byte{byte(n%3)<<3 | 4}, []int{17, 23, 32}[n%3] }}
	pcmu  = speech{"pcmu", "", func(int) ([]byte, int) { return nil, 157 }} // which leaves a short last frame
)

func (s speech) of(talker int) (frames []byte) {
	random := rand.NewPCG(1, uint64(talker))
	for n := range 50 {
		header, size := s.frame(n)
		frames = append(frames, header...)
		for range size {
			frames = append(frames, byte(random.Uint64()))
		}
	}
	return frames
}

func (s *site) offnetRadio(on node, user string, args ...string) *terminal {
	p := s.start(on, nil, filepath.Join(binaries, "offnet"), append([]string{"radio", "--user", user}, args...)...)
	radio := &terminal{Process: p, t: s.t}
	radio.shows("is ready")
	return radio
}

func (c *terminal) enters(machine, state string) {
	c.t.Helper()
	c.awaitMatch(`"machine":"` + machine + `","from":"[^"]*","to":"` + state + `"`)
}

// Ann talks in a group call, Bob to Carl in private, and Carl in a broadcast.
func TestThreeRadiosOnABridge(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		group string
		speech
	}{"IPv4": {"239.255.0.1", amrwb}, "IPv6": {"ff15::1", pcmu}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			lan := newNetwork(t, func() (*netns.LAN, error) { return netns.NewLAN(3) })
			s := &site{t: t, dir: t.TempDir()}
			finish := s.startCapture(node{Host: lan.Switch}, "port0", "port1", "port2")
			var radios []*terminal
			for i, user := range []string{"ann", "bob", "carl"} {
				must(t, os.WriteFile(filepath.Join(s.dir, user+".in"), append([]byte(c.head), c.of(i)...), 0o600))
				radios = append(radios, s.offnetRadio(node{Host: lan.Hosts[i]}, "sip:"+user+"@example.org", "--json", "--group", fire+"="+c.group,
					"--codec", c.codec, "--voice-in", user+".in", "--voice-out", user+".out"))
			}
			ann, bob, carl := radios[0], radios[1], radios[2]
			talk := func(talker *terminal, listeners ...*terminal) {
				talker.enter("ptt on")
				talker.shows(`"event":"voice_ended"`)
				for _, l := range listeners {
					l.shows(`"message":"Floor Taken"`)
					l.enters("floor", "silence")
				}
			}

			ann.enter("call " + fire + " confirm")
			for _, r := range radios {
				r.enters("group", "S3")
			}
			ann.shows(`"event":"confirmed"`)
			talk(ann, bob, carl)

			address := lan.Hosts[2].IPv4
			if netip.MustParseAddr(c.group).Is6() {
				address = lan.Hosts[2].IPv6
			}
			bob.enter("private sip:carl@example.org@" + address.String())
			carl.shows(`"event":"incoming"`)
			carl.enter("accept")
			bob.enters("private", "P4")
			carl.enters("private", "P4")
			talk(bob, carl)
			carl.enter("release")
			bob.enters("private", "P1")

			carl.enter("broadcast fire")
			for _, r := range radios {
				r.enters("broadcast", "B2")
			}
			talk(carl, ann, bob)
			carl.enter("quit")
			ann.enters("broadcast", "B1")
			ann.enter("quit")
			bob.Signal(syscall.SIGTERM)

			for i, heard := range []struct {
				user    string
				talkers []int
			}{{"ann", []int{2}}, {"bob", []int{0, 2}}, {"carl", []int{0, 1}}} {
				_, err := radios[i].Wait()
				must(t, err)
				want := []byte(c.head)
				for _, talker := range heard.talkers {
					want = append(want, c.of(talker)...)
				}
				if got, _ := os.ReadFile(filepath.Join(s.dir, heard.user+".out")); !bytes.Equal(got, want) {
					t.Errorf("%s heard %d octets that are not the %d of %v", heard.user, len(got), len(want), heard.talkers)
				}
			}

			wire := finish("udp.dstport == 8809 && udp.payload[0] == 07", "udp.payload", 1)
			wire.want("udp", "ip.ttl ipv6.hlim", "255")
			wire.want("udp.dstport == 8809", "ip.dst ipv6.dst", c.group, address.String(), address.Prev().String())
			wire.want(`rtcp.app.name == "MCPT" && rtcp.app.subtype == 2`, "rtcp.app_data.mcptt.user_id rtcp.app_data.mcptt.floor_ind",
				"sip:ann@example.org 32768", "sip:bob@example.org 32768", "sip:carl@example.org 16384")
		})
	}
}

func TestRadioExplainsItselfInText(t *testing.T) {
	t.Parallel()
	s := onLoopback(t)
	radio := s.offnetRadio(s.radio, "ann", "--address", s.radio.addr.String(), "--group", "fire=239.255.79.1")
	for _, c := range [][2]string{
		{"ptt on", `line 1: cannot press: there is no such call: start one with "call GROUP"`},
		{"# a comment\n\nCAL fire\r", `line 4: "CAL fire" is not a command: did you mean "call"?`},
		{string(bytes.Repeat([]byte("x"), 100_000)), "line 5: it is longer than 4096 octets"},
		{"call fire", "group fire: floor: silence"},
		{"ptt on", "group fire: floor: has permission"},
		{"status", "group fire: S3 (in the call), basic, floor: has permission, ann talks"},
	} {
		radio.enter(c[0])
		radio.shows(c[1])
	}
	for want, args := range map[string][]string{
		"is not ID=MULTICAST_ADDRESS":      {"--group", "fire=239.255.79.1:8809"},
		"is not a plain multicast address": {"--group", "fire=192.0.2.1"},
		`does not start with "#!AMR-WB"`:   {"--voice-in", filepath.Join(repository, "README.md")},
		`"40" has no unit`:                 {"--set", "T201=40"},
	} {
		out, err := exec.CommandContext(t.Context(), filepath.Join(binaries, "offnet"), append([]string{"radio", "--user", "ann", "--interface", "lo"}, args...)...).CombinedOutput()
		if wantText(t, string(out), want); err == nil {
			t.Errorf("%v: it exits 0", args)
		}
	}
}

func TestTsharkReadsASimulation(t *testing.T) {
	t.Parallel()
	s := &site{t: t, dir: t.TempDir()}
	scenario := filepath.Join(s.dir, "queue.yaml")
	must(t, os.WriteFile(scenario, []byte(`
radios: [{name: r, count: 3, queue: 4, priority: 5}]
steps:
- {at: 0s, radio: r1, do: call fire}
- {at: 0s, radio: r1, do: ptt on}
- {at: 1s, radio: r2, do: ptt on}
- {at: 2s, radio: r3, do: ptt on}
- {at: 2.5s, radio: r3, do: position}
- {at: 3s, radio: r1, do: ptt off}
`), 0o600))
	c := capture{t: t, file: filepath.Join(s.dir, "run.pcap"), options: []string{"--enable-heuristic", "rtp_udp", "-d", "rtp.pt==104,amr_wb"}}
	output(t, exec.CommandContext(t.Context(), filepath.Join(binaries, "offnet"), "simulate", scenario, "--pcap", c.file))

	const mcptt = "rtcp.app_data.mcptt."
	subtype := func(n int) string { return fmt.Sprint(`rtcp.app.name == "MCPT" && rtcp.app.subtype == `, n) }
	c.want(`_ws.malformed || _ws.expert.severity >= "Warning"`, "frame.number _ws.expert.message")
	c.want("udp", "ip.ttl ip.checksum.status udp.checksum.status", "255 1 1")
	c.want("udp.dstport == 8809 && udp.payload[0] == 01", "frame.time_relative", "0.000000000", "0.040000000", "0.080000000", "0.120000000")
	c.want(subtype(0), mcptt+"user_id "+mcptt+"priority", "sip:r2@example.org 5", "sip:r3@example.org 5")
	c.want(subtype(8), mcptt+"user_id", "sip:r3@example.org")
	c.want(subtype(9), "rtcp.mcptt.queued_user_id "+mcptt+"queue_pos_inf "+mcptt+"queue_pri_lev", "sip:r2@example.org 1 5", "sip:r3@example.org 2 5")
	c.want(subtype(1), mcptt+"user_id "+mcptt+"duration "+mcptt+"queue_size rtcp.mcptt.queued_user_id "+mcptt+"queue_pos_inf",
		"sip:r1@example.org 30", "sip:r2@example.org 30 1 sip:r3@example.org 1")
	c.want("rtp", "ip.src amr.wb.cmr amr.wb.toc.ft amr.toc.q", "198.18.0.1 15 2 1", "198.18.0.2 15 2 1")
}
