//go:build e2e && linux

package e2e

import (
	"fmt"
	"path/filepath"
	"regexp"
	"testing"

	"example.org/mcptt/test/harness"
)

// terminal is a program that is typed to.
type terminal struct {
	*harness.Process
	t    *testing.T
	read int
}

func (s *site) lab(n node, port uint16, args ...string) *terminal {
	s.t.Helper()
	p := s.start(n, nil, filepath.Join(binaries, "lab"), append(args, "--listen", n.at(port).String(), "--server", s.server.at(sipPort).String())...)
	s.awaitListener(p, n, "udp", port)
	return &terminal{Process: p, t: s.t}
}

func (c *terminal) enter(line string) {
	c.t.Helper()
	_, err := fmt.Fprintln(c.Stdin, line)
	must(c.t, err)
}

func (c *terminal) shows(text string) {
	c.t.Helper()
	c.awaitMatch(regexp.QuoteMeta(text))
}

// awaitMatch reads on to the next match of a pattern.
func (c *terminal) awaitMatch(pattern string) {
	c.t.Helper()
	must(c.t, c.Until(c.t.Context(), func() error {
		unread := c.Output()[c.read:]
		match := regexp.MustCompile(pattern).FindIndex(unread)
		if match == nil {
			return fmt.Errorf("no %s in:\n%s", pattern, unread)
		}
		c.read += match[1]
		return nil
	}))
}

const carolAnswersByHand = "users: [{id: sip:carol@example.org, answer_mode: manual}]"

// groupCall has the lab's programs hold one call. Alice talks for too long, and
// Bob asks for the floor meanwhile. Bob is the last one left.
func (s *site) groupCall() {
	t := s.t
	s.lab(s.controlling, sipPort, "controlling", "--max-talk", "1s")
	var radios []*terminal
	for i, name := range []string{"alice", "bob", "carol"} {
		radios = append(radios, s.lab(s.radio, uint16(5100+i), "client", name))
		radios[i].shows("session open")
	}
	alice, bob, carol := radios[0], radios[1], radios[2]
	alice.enter("call fire")
	alice.shows("connected")
	carol.shows("ringing")
	carol.enter("answer")
	carol.shows("connected")
	alice.enter("press")
	bob.shows("floor taken")
	bob.enter("press")
	bob.shows("floor denied")
	alice.shows("floor revoked")
	bob.shows("floor idle")
	carol.enter("leave")
	carol.shows("call ended")
	alice.enter("leave")
	bob.shows("call ended")
	for _, r := range radios {
		r.enter("quit")
		_, err := r.Wait()
		must(t, err)
	}
	s.awaitEmpty()
}
