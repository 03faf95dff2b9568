package server_test

import (
	"fmt"
	"testing"

	"example.org/mcptt/internal/config"
)

func TestOffersToALargeGroupWaitForPorts(t *testing.T) {
	const blocks, members = 3, 8
	r := newRig(t, reachable, func(c *config.Config) { c.Media.Ports = config.PortRange{First: 31200, Last: 31200 + 3*blocks - 1} })
	own := func(sdp string, i int) string { // each leg has ports of its own at its peer
		return edit(sdp, "c=IN IP4 127.0.0.1", fmt.Sprint("c=IN IP4 127.0.1.", i+1))
	}
	for i := range members {
		r.cf.newLeg(psi).do("INVITE", own(r.cf.invitation(), i))
	}
	const open = blocks - 1 // the last is for the calls that radios make
	r.await("mcptt_sip_dialogs", members+open)
	for answered := map[string]bool{}; len(answered) < members; {
		m, err := r.radio.next(patience)
		if err != nil {
			t.Fatalf("after %d of %d INVITEs: %v", len(answered), members, err)
		}
		if m.Method == "INVITE" && !answered[m.CallID] {
			answered[m.CallID] = true
			r.radio.respond(m, 200, own(r.radio.withSDP(), len(answered)))
		}
	}
	r.await("mcptt_relay_routes", members)
}

// The other tests have their users packed between messages. This one shows that they are.
func TestUsersAtRestArePacked(t *testing.T) {
	r := newRig(t)
	c := r.talk()
	r.await("mcptt_packed_users", 1)
	c.flows()
	if got := r.sessions("?state=in_use").Sessions; len(got) != 1 || got[0].Call == nil {
		t.Errorf("the list of sessions is %+v", got)
	}
	c.call.do("BYE", "")
	r.cf.expect("200")
	r.await("mcptt_relay_routes", 0)
}
