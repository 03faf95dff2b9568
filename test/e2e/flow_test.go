//go:build e2e && linux

package e2e

import (
	"fmt"
	"path/filepath"
	"slices"
	"testing"

	"example.org/mcptt/internal/lab/ack"
	"example.org/mcptt/test/harness"
)

const (
	alice = "sip:alice@example.org"
	fire  = "sip:fire@example.org"

	manualAnswer = "users: [{id: " + alice + ", answer_mode: manual}]"
)

// flow is Alice's session, with SIPp at both ends and "lab ack" on her control channel.
type flow struct {
	*site
	session *dialog
	ack     *harness.Process
	seen    int  // of ack's records
	stopped bool // the server
}

func (s *site) openSession() *flow {
	s.t.Helper()
	f := &flow{site: s}
	f.acknowledge()
	f.session = s.send(s.radio, alice, "radio-opens").want(200).dialog()
	f.awaitState("not_in_use")
	return f
}

// onBothTransports runs a test on an open session. Whatever the test has done,
// the session must be idle afterwards, and leave nothing behind when it ends.
func onBothTransports(t *testing.T, settings string, test func(*flow)) {
	t.Parallel()
	for _, transport := range []string{"udp", "tcp"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			s := onLoopback(t)
			s.transport = transport
			s.serve(settings)
			f := s.openSession()
			test(f)
			if f.session != nil {
				f.awaitIdle()
				f.wantNoControl()
				f.releaseSession()
			}
			if !f.stopped {
				s.awaitEmpty()
			}
		})
	}
}

func (s *site) startAck(flags ...string) *harness.Process {
	s.t.Helper()
	p := s.start(s.radio, nil, filepath.Join(binaries, "lab"), append([]string{"ack", "--listen", s.radio.at(controlPort).String()}, flags...)...)
	s.awaitListener(p, s.radio, "udp", controlPort)
	return p
}

// acknowledge sets how the radio answers Connect and Disconnect from now on.
func (f *flow) acknowledge(flags ...string) {
	f.t.Helper()
	if f.ack != nil {
		f.wantNoControl()
		f.ack.Kill()
	}
	f.ack, f.seen = f.startAck(flags...), 0
}

func (f *flow) unseen() []ack.Record { return jsonLines[ack.Record](f.t, f.ack.Output())[f.seen:] }

// wantControl returns the next messages on the radio's control channel.
func (f *flow) wantControl(messages ...string) (records []ack.Record) {
	f.t.Helper()
	f.eventually(func() error {
		if records = f.unseen(); len(records) < len(messages) {
			return fmt.Errorf("the radio got %v, want %v", records, messages)
		}
		return nil
	})
	records, f.seen = records[:len(messages)], f.seen+len(messages)
	if !slices.EqualFunc(records, messages, func(r ack.Record, m string) bool { return r.Message == m && r.From == f.server.at(f.session.control) }) {
		f.t.Fatalf("the radio got %v, want %v from port %d", records, messages, f.session.control)
	}
	return records
}

func (f *flow) wantNoControl() {
	f.t.Helper()
	if records := f.unseen(); len(records) > 0 {
		f.t.Fatalf("the radio also got %v", records)
	}
}

func (f *flow) awaitState(state string) {
	f.t.Helper()
	f.await(`mcptt_sessions{state="`+state+`"}`, 1)
}

func (f *flow) awaitIdle() {
	f.t.Helper()
	f.awaitState("not_in_use")
	f.await("mcptt_relay_legs", 1)
	f.await("mcptt_relay_routes", 0)
	f.await("mcptt_sip_dialogs", 1)
}

func (f *flow) wantCalls(direction, result string, n int) {
	f.t.Helper()
	f.await(fmt.Sprintf(`mcptt_calls_total{direction=%q,type="prearranged",result=%q}`, direction, result), n)
}

func (f *flow) refer() message {
	f.t.Helper()
	return f.send(f.radio, alice, "radio-calls", f.session.outside()...)
}

func (f *flow) invite() message {
	f.t.Helper()
	return f.send(f.controlling, f.controllingURI(), "controlling-invites")
}

// call is a call that is up.
type call struct {
	*dialog         // with the controlling function
	identity string // as the Connect gave it
}

func (f *flow) connected(d *dialog) call {
	f.t.Helper()
	connect := f.wantControl("connect")[0]
	wantText(f.t, connect.Session, "sip:call@"+f.controlling.addr.String())
	f.awaitState("in_use")
	f.await("mcptt_relay_routes", 1)
	return call{d, connect.Session}
}

func (f *flow) originate(refer func() message) call {
	f.t.Helper()
	controlling := f.expect(f.controlling, "controlling-answers")
	wantText(f.t, refer().want(200).header("Refer-Sub"), "false")
	return f.connected(controlling.wait().dialog())
}

func (f *flow) terminate() call {
	f.t.Helper()
	return f.connected(f.invite().want(200).dialog())
}

func (f *flow) refers(uri string) message {
	f.t.Helper()
	return f.send(f.radio, alice, "radio-refers", f.session.outside("-key", "refer_to", uri)...)
}

// wantBye checks that do makes the server end a dialog.
func (f *flow) wantBye(n node, d *dialog, do func()) {
	f.t.Helper()
	peer := f.expect(n, "takes-bye")
	do()
	bye := peer.wait()
	if got := [...]string{bye.header("Call-ID"), bye.header("To"), bye.header("From")}; got != [...]string{d.callID, d.from, d.to} {
		f.t.Fatalf("the BYE is for %q, want %+v", got, d)
	}
}

// leave ends a call from the radio, which gets no Disconnect.
func (f *flow) leave(c call) {
	f.t.Helper()
	f.wantBye(f.controlling, c.dialog, func() { f.refers(c.identity + ";method=BYE").want(200) })
	f.awaitIdle()
}

// release ends a call from the controlling function.
func (f *flow) release(c call) {
	f.t.Helper()
	f.send(f.controlling, f.controllingURI(), "sends-bye", c.inside()...).want(200)
	if got := f.wantControl("disconnect")[0].Session; got != c.identity {
		f.t.Fatalf("the Disconnect names %s, but the Connect named %s", got, c.identity)
	}
}

func (f *flow) releaseSession() {
	f.t.Helper()
	f.send(f.radio, alice, "sends-bye", f.session.inside()...).want(200)
	f.session = nil
}
