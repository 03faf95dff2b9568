//go:build e2e && linux

package e2e

import (
	"strconv"
	"testing"
)

func TestUntrustedAddressIsNotHeard(t *testing.T) {
	onBothTransports(t, "", func(f *flow) {
		received := f.metric(`mcptt_sip_messages_total{direction="received"}`)
		stranger := node{f.controlling.Host, f.controlling.addr.Next()}
		run := f.step(stranger, "controlling-invites", "-nr", "-recv_timeout", "500", "-default_behaviors", "none",
			"-key", "identity", f.controllingURI(), f.server.at(sipPort).String())
		if _, err := run.Wait(); err == nil {
			f.t.Error("the stranger's INVITE was answered")
		}
		f.await(`mcptt_sip_dropped_total{reason="untrusted"}`, 1)
		f.await(`mcptt_sip_messages_total{direction="received"}`, received)
		wantText(f.t, string(f.process.Log()), stranger.addr.String())
	})
}

func TestUserCannotActOnAnothersSession(t *testing.T) {
	onBothTransports(t, "", func(f *flow) {
		const mallory, cause = "sip:mallory@example.org", "belongs to another user"
		f.send(f.radio, mallory, "radio-calls", f.session.outside()...).want(403, cause)
		f.send(f.radio, mallory, "radio-calls-in-dialog", f.session.inside()...).want(403, cause)
		c := f.terminate()
		f.send(f.radio, mallory, "radio-refers", f.session.outside("-key", "refer_to", c.identity+";method=BYE")...).want(403, cause)
		f.send(f.radio, mallory, "sends-bye", f.session.inside()...).want(403, cause)
		f.release(c)
	})
}

// The radio's INVITE is the controlling function's to the letter, isfocus
// included, and comes through the same proxy. Only the asserted identity differs.
func TestRadioCannotPoseAsAControllingFunction(t *testing.T) {
	onBothTransports(t, "", func(f *flow) {
		f.send(f.controlling, "sip:mallory@example.org", "controlling-invites").want(403, "not that of a controlling function")
		f.await("mcptt_calls_total", 0)
	})
}

func TestSDPCannotAimTheRelayAtItself(t *testing.T) {
	t.Parallel()
	s := onLoopback(t)
	s.radio = s.server
	s.serve("")
	own := s.sipp(s.radio, "flows/radio-opens", "-m", "1", "-p", "5062", "-key", "voice_port", strconv.Itoa(sipPort),
		"-key", "identity", alice, s.server.at(sipPort).String())
	own.wait().want(488, "the server's own ports")
	s.awaitEmpty()
}
