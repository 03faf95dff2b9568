package call_test

import (
	"cmp"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/mbcp"
	"example.org/mcptt/internal/mcptt"
	"example.org/mcptt/internal/mcptt/sdp"
	"example.org/mcptt/internal/session"
	"example.org/mcptt/internal/timers"
	"example.org/mcptt/internal/user"
)

var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

var theRoute = user.Controlling{Match: "*@mc.test", URI: "sip:cf@core.test", Identities: []string{"sip:cf@core.test"}}

type failer interface {
	Helper()
	Fatalf(string, ...any)
}

// world stands in for SIP and the relay. It writes down each effect, and fails
// the test on one that the real parts could not carry out.
type world struct {
	t      failer
	cfg    call.Config
	user   call.User
	server call.ServerState
	now    time.Time
	out    []string

	requests                  map[call.Request]request
	last, modifying, locating call.Request
	forwards                  []call.Forward // that have no response yet
	later                     []call.Event   // what follows by itself: turns, and the responses to requests of our own
	watch                     func(call.Effect)
	packets                   uint64 // from any peer
	panicsAt                  string
	panicked                  bool
	dialogs                   map[leg.ID]bool // that have not ended
	inviting                  map[leg.ID]bool // in which our INVITE is unanswered
	early                     map[leg.ID]bool // in which that is the first
	bound                     map[string]bool
	onDemand                  int
	legs                      map[leg.ID]uint16 // to the RTP port
	routes                    map[leg.ID]*route // by call
	outcomes                  map[string]int    // by Call-ID
	talking                   map[string]bool   // answered and not ended
	restoring                 bool
	nextPort                  uint16
	awaitingPorts             call.Request
	nextPorts                 string // what goes wrong with the next Reserve
}

type request struct {
	name    string
	creates leg.ID
}

type route struct {
	session         leg.ID
	connected, open bool
	up, down        leg.Flow
}

func newWorld(t failer) *world {
	policy := timers.Policy{Interval: 2 * time.Second, Limit: 3}
	return &world{
		t: t, now: epoch, nextPort: 20000,
		cfg: call.Config{
			Machine:     session.Config{T55: policy, T56: policy},
			MaxSessions: 100, Setup: 32 * time.Second, Ring: time.Minute, SessionsPerUser: 2, SessionsPerDevice: 1, AffiliationCheck: 24 * time.Hour,
			Controlling: user.NewRoutes(theRoute),
		},
		user:     call.User{User: user.User{ID: "sip:me@mc.test", PublicID: "sip:me@ims.test"}},
		requests: map[call.Request]request{}, dialogs: map[leg.ID]bool{}, inviting: map[leg.ID]bool{},
		legs: map[leg.ID]uint16{}, routes: map[leg.ID]*route{}, outcomes: map[string]int{}, talking: map[string]bool{},
		early: map[leg.ID]bool{}, bound: map[string]bool{},
	}
}

func (w *world) say(format string, args ...any) {
	w.out = append(w.out, strings.TrimSpace(fmt.Sprintf(format, args...)))
}

func (w *world) require(ok bool, format string, args ...any) {
	w.t.Helper()
	if !ok {
		w.t.Fatalf("%s\nafter:\n%s", fmt.Sprintf(format, args...), strings.Join(w.out, "\n"))
	}
}

func (w *world) request(name string, creates leg.ID) call.Request {
	w.last++
	w.requests[w.last] = request{name, creates}
	if creates != "" {
		w.dialogs[creates] = true
	}
	return w.last
}

func (w *world) endDialog(id leg.ID) {
	delete(w.dialogs, id)
	delete(w.inviting, id)
	for number, r := range w.requests {
		if r.creates == id {
			delete(w.requests, number)
		}
	}
}

func (w *world) step(ev call.Event) {
	w.user.Run(&call.Env{Config: &w.cfg, Now: w.now, Relay: w, Server: w.server}, ev, w.do)
	w.panicked = false
	for id, r := range w.routes {
		cl := w.user.Find(r.session)
		s, _ := cl.(*call.PreEstablished)
		w.require(cl != nil && (s == nil || s.Machine.State == session.InUse), "%s has a route, but its session is not in use", id)
	}
	deadline := w.user.Deadline()
	w.require(deadline.IsZero() || deadline.After(w.now), "a deadline has passed")
	if len(w.later) > 0 {
		ev, w.later = w.later[0], w.later[1:]
		w.step(ev)
	}
}

func (w *world) do(effect call.Effect) bool {
	if fmt.Sprintf("%T", effect) == "call."+w.panicsAt {
		w.say("%s panics", w.panicsAt)
		w.panicsAt, w.panicked = "", true
		return false
	}
	if w.watch != nil {
		w.watch(effect)
	}
	switch e := effect.(type) {
	case call.SIPEffect:
		w.doSIP(e)
	case call.MediaEffect:
		w.doMedia(e)
	case call.Report:
		w.report(e)
	case call.Panicked:
		w.require(false, "panic: %s\n%s", e.Value, e.Stack)
	case call.WriteAhead:
		w.say("write ahead")
	case call.Store:
		w.say("store %s", e.Session)
	case call.AwaitTurn:
		w.later = append(w.later, call.Turn{Group: e.Group, Publish: e.Publish, Backup: map[bool]string{true: e.Controlling}[e.Backup], Token: "watch"})
	case call.AwaitPorts:
		w.awaitingPorts = e.For
		w.say("await ports, urgent: %t", e.Urgent)
	case call.Tried:
		w.say("%s %s %s", e.Controlling, e.Sign, quoted(e.Cause))
	case call.CheckOtherCalls:
		w.say("check the calls like %s", e.Like)
	case call.Locate:
		w.locating = e.For
		w.say("locate")
	case call.Bind:
		w.bound[e.PublicID] = true
		if !e.Bound {
			delete(w.bound, e.PublicID)
		}
		w.say("%s is bound: %t", e.PublicID, e.Bound)
	}
	return true
}

func (w *world) advance(d time.Duration) {
	end := w.now.Add(d)
	for next := w.user.Deadline(); timers.Due(next, end); next = w.user.Deadline() {
		w.now = next
		w.say("at %s", w.now.Sub(epoch))
		w.step(call.Tick{})
	}
	w.now = end
}

func (w *world) Reserve(e call.PortRequest) (leg.Ports, *call.PortError) {
	trouble := w.nextPorts
	if trouble != "crowded" { // which lasts, and is only for offers to clients
		w.nextPorts = ""
	} else if e.Remote != nil || !e.Client {
		trouble = ""
	}
	switch trouble {
	case "crowded":
		return leg.Ports{}, &call.PortError{Cause: "no media port is free", Exhausted: true, Crowded: true}
	case "exhausted":
		return leg.Ports{}, &call.PortError{Cause: "no media port is free", Exhausted: true}
	case "forbidden":
		return leg.Ports{}, &call.PortError{Cause: "media address is not allowed"}
	}
	if w.legs[e.Leg] == 0 || trouble == "clash" {
		w.legs[e.Leg], w.nextPort = w.nextPort, w.nextPort+10
	}
	if e.Remote == nil {
		w.say("leg %s on %d", e.Leg, w.legs[e.Leg])
	} else {
		w.say("leg %s on %d to %s", e.Leg, w.legs[e.Leg], e.Remote.Audio.RTP)
	}
	return leg.Ports{Addr: netip.MustParseAddr("192.0.2.1"), RTP: w.legs[e.Leg], Control: w.legs[e.Leg] + 2}, nil
}

func (w *world) Packets(leg.ID) (client, controlling uint64) { return w.packets, w.packets }

func (w *world) doSIP(effect call.SIPEffect) {
	switch e := effect.(type) {
	case call.Reply:
		r, waiting := w.requests[e.To]
		if !waiting && w.panicked {
			return
		}
		w.require(waiting, "%d to a request that does not wait", e.Status)
		w.require(e.Status >= 180 && (e.Status < 300 || e.Warning.Text != ""), "status %d with no warning", e.Status)
		w.say("SIP %d to %s %s%s%s", e.Status, r.name, quoted(e.Warning.Text), describe(e.SDP), carrying(e.Content))
		if e.Status >= 200 {
			delete(w.requests, e.To)
		}
		if e.Status >= 300 {
			delete(w.dialogs, r.creates)
		}
	case call.SendInvite:
		w.require(!w.dialogs[e.Leg] && (e.Replaces == "" || w.dialogs[e.Replaces]), "%s exists, or replaces nothing", e.Leg)
		w.dialogs[e.Leg], w.inviting[e.Leg], w.early[e.Leg] = true, true, true
		w.say("SIP INVITE %s to %s%s %s%s", e.Leg, address(e.To), labelled("replaces", string(e.Replaces)), describe(&e.Offer), carrying(e.Content))
	case call.Forward:
		_, waiting := w.requests[e.For]
		w.require(waiting == (e.For != 0) && w.dialogs[e.Dialog] == (e.To.URI == ""), "%+v cannot be sent", e)
		if waiting {
			w.forwards = append(w.forwards, e)
		} else { // these controlling functions take no SUBSCRIBE; package affiliation has the others
			status := map[bool]int{true: 489, false: 200}[e.Method == "SUBSCRIBE"]
			w.later = append(w.later, call.Forwarded{Method: e.Method, To: e.To, Dialog: e.Dialog, Sent: e.Content, Status: status})
			if status != 200 {
				return
			}
		}
		if e.To.URI == "" {
			w.say("SIP %s %s%s", e.Method, e.Dialog, carrying(e.Content))
			return
		}
		if e.Dialog != "" {
			w.dialogs[e.Dialog] = true
		}
		w.say("SIP %s to %s%s", e.Method, address(e.To), carrying(e.Content))
	case call.Forget:
		if w.dialogs[e.Dialog] {
			w.say("SIP forget %s", e.Dialog)
		}
		delete(w.dialogs, e.Dialog)
	case call.Verify:
		w.require(w.dialogs[e.Leg] && !w.early[e.Leg], "%s has no dialog to verify", e.Leg)
		w.say("SIP verify %s", e.Leg)
	case call.Unsubscribe:
		delete(w.dialogs, e.Dialog)
		w.say("SIP unsubscribe %s", e.Dialog)
	case call.PassOn:
		r := w.requests[e.Request]
		delete(w.requests, e.Request)
		delete(w.dialogs, r.creates)
		w.say("SIP %s is passed on to %s", r.name, e.Instance)
	case call.SendReinvite:
		w.require(w.dialogs[e.Leg] && !w.inviting[e.Leg], "%s cannot take a re-INVITE", e.Leg)
		w.inviting[e.Leg] = true
		w.say("SIP re-INVITE %s %s%s", e.Leg, describe(&e.Offer), carrying(e.Content))
	case call.CancelReinvite:
		w.require(w.inviting[e.Leg], "%s has no re-INVITE to cancel", e.Leg)
		w.say("SIP CANCEL %s", e.Leg)
	case call.HangUp:
		for _, r := range w.requests {
			w.require(r.creates != e.Leg, "%s is hung up before its INVITE is answered", e.Leg)
		}
		w.endDialog(e.Leg)
		w.say("SIP hang up %s%s", e.Leg, map[bool]string{true: ", and send it no more"}[e.Unresponsive])
	}
}

func (w *world) doMedia(effect call.MediaEffect) {
	switch e := effect.(type) {
	case call.Join:
		w.require(w.legs[e.Client] != 0 && w.legs[e.Call] != 0, "join of a leg that does not exist")
		for _, r := range w.routes {
			w.require(r.session != e.Client, "%s has two routes", e.Client)
		}
		_, onDemand := w.user.Find(e.Client).(*call.OnDemand)
		w.routes[e.Call] = &route{session: e.Client, connected: w.restoring || onDemand}
		w.say("route %s holds", e.Call)
	case call.OpenRoute:
		r, up, down := w.routes[e.Call], e.Uplink, e.Downlink
		w.require(r != nil && r.connected, "the route of %s opens before its Connect", e.Call)
		r.open = true
		how := map[bool]string{true: ", up muted"}[up.Muted] + map[bool]string{true: ", down muted"}[down.Muted]
		if up.Speech != down.Speech || up.Repack {
			how += fmt.Sprintf(", up %d>%d, down %d>%d", up.Speech.From, up.Speech.To, down.Speech.From, down.Speech.To)
		}
		if up.Repack {
			how += ", repacked"
		}
		if up.Events != down.Events {
			how += fmt.Sprintf(", events up %d>%d, down %d>%d", up.Events.From, up.Events.To, down.Events.From, down.Events.To)
		}
		r.up, r.down = up, down
		w.say("route %s opens%s", e.Call, how)
	case call.Free:
		w.require(w.legs[e.Leg] != 0, "%s is freed twice", e.Leg)
		delete(w.legs, e.Leg)
		delete(w.routes, e.Leg)
		w.say("free %s", e.Leg)
	case call.SendControl:
		_, err := e.Message.Marshal()
		w.require(err == nil && w.legs[e.Session] != 0, "%v cannot be sent: %v", e.Message, err)
		_, connect := e.Message.(mbcp.Connect)
		routed := false
		for _, r := range w.routes {
			if r.session == e.Session {
				routed, r.connected = true, true
			}
		}
		w.require(connect == routed, "a Connect needs a route, and a Disconnect needs none: %v", e.Message)
		w.say("%s <- %s%s", e.Session, e.Message, map[bool]string{true: " (again)"}[e.Again])
	}
}

func (w *world) report(report call.Report) {
	switch r := report.(type) {
	case call.Transition:
		w.say("%s is %s %s", r.Session, r.To, quoted(r.Cause))
	case call.Outcome:
		w.outcomes[r.CallID]++
		if r.Result == call.Answered {
			w.talking[r.CallID] = true
			w.say("%s %s %s: answered in %s", r.Direction, r.Type, r.CallID, r.Took)
		} else {
			w.require(r.Cause.Text != "", "a failure without a cause")
			w.say("%s %s %s: %s %q", r.Direction, r.Type, r.CallID, r.Result, r.Cause.Text)
		}
	case call.Finished:
		w.require(w.talking[r.CallID], "%s ends, but is not up", r.CallID)
		delete(w.talking, r.CallID)
		w.say("%s ended %q", r.CallID, r.Cause.Text)
	case call.TimerExhausted:
		w.say("%s exhausted", r.Timer)
	case call.StrayAcknowledgement:
		w.say("discarded")
	case call.Resumed:
		w.say("resumed %s", r.State)
	case call.OnDemandLeg:
		w.onDemand += map[bool]int{true: 1, false: -1}[r.Begun]
	case call.LogOn:
		w.say("%s %s", r.PublicID, cmp.Or(quoted(r.Gone), "has logged on"))
	}
}

func labelled(label, value string) string {
	if value == "" {
		return ""
	}
	return " " + label + "=" + value
}

func address(a call.Address) string {
	return a.URI + labelled("via", a.Via) + labelled("like", string(a.Like))
}

// carrying has the headers, the mcptt-info with whom it is about and from, and the other parts with any affiliations.
func carrying(c mcptt.Content) (text string) {
	for _, h := range c.Headers {
		text += labelled(h.Name, h.Value)
	}
	if c.Info != nil {
		text += " +info" + labelled("about", c.Info.RequestURI) + labelled("from", c.Info.CallingUser)
	}
	for _, part := range c.Parts {
		text += " +part"
		if doc, err := mcptt.ParsePresence(part.Data); err == nil {
			for _, t := range doc.Tuples {
				for _, a := range t.Affiliations {
					text += " " + cmp.Or(a.Client, t.ID+":"+a.Group+":"+a.Status)
				}
			}
		}
	}
	return text
}

func quoted(s string) string {
	if s == "" {
		return ""
	}
	return fmt.Sprintf("%q", s)
}

// describe shortens an SDP to its version, its streams and their parameters.
func describe(d *sdp.Description) string {
	if d == nil {
		return ""
	}
	words := []string{fmt.Sprintf("v%d", d.Version)}
	for line := range strings.Lines(string(d.Marshal())) {
		switch fields := strings.Fields(line); {
		case strings.HasPrefix(line, "m=audio"):
			words = append(words, "audio="+fields[1], "pt="+strings.Join(fields[3:], ","))
		case strings.HasPrefix(line, "m="):
			words = append(words, fields[0][2:]+"="+fields[1])
		case strings.HasPrefix(line, "a=curr:qos remote"):
			words = append(words, "remote-qos="+fields[2])
		case strings.HasPrefix(line, "a=curr"), strings.HasPrefix(line, "a=des"):
		case strings.HasPrefix(line, "a=conf"), strings.HasPrefix(line, "a=crypto"):
			words = append(words, fields[0])
		case strings.HasPrefix(line, "b="), strings.HasPrefix(line, "a=") && !strings.HasPrefix(line, "a=rtpmap"):
			words = append(words, fields[len(fields)-1])
		}
	}
	return "[" + strings.Join(words, " ") + "]"
}
