package server

import (
	"fmt"
	"runtime/debug"
	"time"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/mailbox"
	"example.org/mcptt/internal/relay"
	"example.org/mcptt/internal/sip"
	"example.org/mcptt/internal/timers"
	"example.org/mcptt/internal/user"
)

// queueLimit is how many messages may wait for one shard: several large groups
// being called at once, and still well under a second of work.
const queueLimit = 16384

// shard owns some users. All that concerns them runs on its one goroutine, in
// the order of arrival, and nothing there waits for the network.
type shard struct {
	*mailbox.Mailbox
	server *Server
	agent  *sip.Agent

	users  map[string]*member // those who have a session
	legs   map[call.ID]*relay.Leg
	routes map[call.ID]*relay.Route
}

// member is a user with the alarm for their next deadline.
type member struct {
	call.User
	alarm timers.Alarm
}

func newShard(s *Server) *shard {
	sh := &shard{server: s, users: map[string]*member{}, legs: map[call.ID]*relay.Leg{}, routes: map[call.ID]*relay.Route{}}
	sh.Mailbox = mailbox.New(queueLimit, sh.contain)
	sh.agent = s.sip.NewAgent(sh, sh.deliver)
	return sh
}

// contain keeps a panic over one message from costing other users anything.
func (sh *shard) contain(f func()) {
	defer func() {
		if p := recover(); p != nil {
			sh.server.metrics.panics.Inc()
			sh.server.log.Error().Str("panic", fmt.Sprint(p)).Bytes("stack", debug.Stack()).Msg("internal error")
		}
	}()
	f()
}

func (sh *shard) deliver(who user.User, ev call.Event) {
	if open, ok := ev.(call.Open); ok {
		if why := sh.server.whyNoSession(); why != "" {
			sh.agent.Do(who, call.Reply{To: open.Request, Status: 503, Warning: why})
			return
		}
	}
	u := sh.users[who.ID]
	if u == nil {
		u = &member{User: call.User{User: who}}
	}
	sh.step(u, ev)
}

func (s *Server) whyNoSession() string {
	switch limit := s.cfg.Limits.Sessions; {
	case s.stopping.Load():
		return "the server is stopping"
	case s.sessions.Load() >= int64(limit):
		return fmt.Sprintf("the server holds its limit of %d sessions", limit)
	default:
		return ""
	}
}

// step runs an event, and then those that answer its effects.
func (sh *shard) step(u *member, ev call.Event) {
	for events := []call.Event{ev}; len(events) > 0; events = events[1:] {
		for _, effect := range u.Step(&sh.server.calls, time.Now(), events[0]) {
			switch e := effect.(type) {
			case call.SIPEffect:
				sh.agent.Do(u.User.User, e)
			case call.Reserve:
				events = append(events, sh.reserve(u.User.User, e))
			case call.MediaEffect:
				sh.doMedia(e)
			case call.Report:
				sh.server.report(u.ID, e)
			}
		}
	}
	u.alarm.Set(u.Deadline(), sh, func() { sh.step(u, call.Tick{}) })
	if len(u.Sessions) == 0 {
		delete(sh.users, u.ID)
	} else {
		sh.users[u.ID] = u
	}
}
