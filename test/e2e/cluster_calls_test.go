//go:build e2e && linux

package e2e

import (
	"slices"
	"strings"
)

// radioSession is a pre-established session, and the instance that its URI names.
type radioSession struct {
	user string
	pes  *leg
	at   *instance
}

// use points the helpers of [core] at a session.
func (c *cluster) use(s *radioSession) {
	c.user, c.pes, c.session, c.server = s.user, s.pes, s.pes.dialog, node{addr: s.at.addr}
	c.ue = s.pes.party
}

// radioOf gives the radio to a user whose public identity is the MCPTT ID.
func (c *cluster) radioOf(user string) {
	c.becomes(user)
	c.ue.identity = user
}

func (c *cluster) open(user string) *radioSession {
	c.t.Helper()
	c.radioOf(user)
	c.openSession()
	at := slices.IndexFunc(c.instances, func(in *instance) bool { return strings.Contains(c.pes.target, "@"+in.addr.String()) })
	if at < 0 {
		c.t.Fatalf("%s names no instance", c.pes.target)
	}
	s := &radioSession{user, c.pes, c.instances[at]}
	c.sessions = append(c.sessions, s)
	return s
}

func (c *cluster) close(s *radioSession) {
	c.t.Helper()
	c.use(s)
	c.closeSession()
	c.sessions = slices.DeleteFunc(c.sessions, func(other *radioSession) bool { return other == s })
}

func (c *cluster) on(in *instance) []*radioSession {
	return slices.DeleteFunc(slices.Clone(c.sessions), func(s *radioSession) bool { return s.at != in })
}

// call has the controlling function call a session, and checks the Connect and voice both ways.
func (c *cluster) call(s *radioSession) *leg {
	c.t.Helper()
	c.use(s)
	return c.groupCallIn()
}

func (c *cluster) end(s *radioSession, call *leg) {
	c.t.Helper()
	c.use(s)
	call.asks("BYE", 200)
	c.wantControl("disconnect")
	s.at.owner.await(`mcptt_sessions{state="call_releasing"}`, 0)
}

// callOut has the radio start a call, by a REFER to its session's URI.
func (c *cluster) callOut(s *radioSession) *leg {
	c.t.Helper()
	c.use(s)
	invite := c.cf.takes("INVITE", c.cf.ok(c.cf.sdp(withFloor)))
	c.refers(200, dialsFire()...)
	return c.connect(c.cf.leg(invite().has("mcptt-calling-user-id=" + s.user)))
}
