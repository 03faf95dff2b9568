package call_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/call/leg"
)

// TestAnyOrderOfEvents plays what the SIP layer could deliver, in random order.
// The world checks each effect: no media outside a call, Connect before media,
// no Disconnect over an open route, one final reply for each request.
func TestAnyOrderOfEvents(t *testing.T) {
	phases := map[call.Phase]bool{}
	for seed := range uint64(1000) {
		w := newWorld(seeded{t, seed})
		rng := rand.New(rand.NewPCG(seed, 0))
		w.user.Manual = seed%2 == 0
		w.run("configure " + [...]string{"", "core", "core early-answer final-disconnect", "replace", "core"}[seed%5] + [...]string{"", " backups=b1", " backups=b1,b2"}[seed%3])
		calls := 0
		for i := range 60 {
			command := w.randomCommand(rng, i)
			if slices.Contains([]string{"refer", "invite", "dial"}, strings.Fields(command)[0]) {
				calls++
			}
			w.say("> %s", command)
			w.run(command)
			for _, cl := range w.user.Clients {
				s := cl.Common()
				w.require(w.user.Served() || w.user.Spared && s.Call != nil, "%s outlasts its user", s.ID)
				if s.Call != nil {
					phases[s.Call.Phase] = true
				}
			}
		}
		w.checkNothingLeaks()
		w.require(len(w.outcomes) == calls, "%d calls have %d outcomes", calls, len(w.outcomes))
	}
	want := []call.Phase{call.Active, call.Connecting, call.Inviting, call.Releasing, call.Ringing, call.Withdrawn}
	if got := slices.Sorted(maps.Keys(phases)); !slices.Equal(got, want) {
		t.Errorf("between events, calls were %v; want %v", got, want)
	}
}

type seeded struct {
	*testing.T
	seed uint64
}

func (s seeded) Fatalf(format string, args ...any) {
	s.T.Fatalf("seed %d: %s", s.seed, fmt.Sprintf(format, args...))
}

func (w *world) randomCommand(rng *rand.Rand, n int) string {
	pick := func(choices ...string) string { return choices[rng.IntN(len(choices))] }
	media := pick("", "", "", "", "", "", "pt=99", "port=5000", "octet-align", "no-control", "key", "no-sdp", "crc", "modes=0,1", "modes=2", "hold", "savp", "qos=none", "qos=none", "both-framings")
	priority := pick("", "", "emergency", "normal")
	commands := []string{
		pick(fmt.Sprintf("dial s%d c%[1]d %s %s", n, media, priority), fmt.Sprintf("invite c%d %s", n, pick("emergency", "peril", "priv auto", "emergency no-sdp"))),
		pick("register token for=60s via=sip:core.test", "register for=0s", "register for=0s device=a", "publish etag=1 manual for=5s", "displaced", "alerted", "retract", "retract"),
		fmt.Sprintf("open s%d %s %s", n, media, pick("", "", "device=a", "device=b")), fmt.Sprintf("invite c%d %s", n, media), fmt.Sprintf("invite c%d", n),
		"wait " + pick("1s", "2s", "5s", "7s", "70s"), "ports " + pick("clash", "clash", "exhausted", "forbidden", "crowded", "fine"), "retry-ports",
	}
	if rng.IntN(3) == 0 {
		commands = append(commands, pick("restart", "restart", "interrupted"),
			"health "+pick("", "cf=failing", "cf=on-trial", "cf=unproven", "cf=unproven b1=unproven", "cf=silent down=cf", "cf=silent b1=silent down=b1", "back=cf"))
	}
	if rng.IntN(3) == 0 {
		commands = append(commands, "reload "+pick("", "", "", "removed", "groups=", "no-emergency", "as=other")+pick("", "", " force"), pick("release", "deregistered"))
	}
	if len(w.forwards) > 0 {
		commands = append(commands, "forwarded "+pick("200", "403", "408"))
	}
	for _, cl := range w.user.Clients {
		id, previous := string(cl.Common().ID), ""
		if s, ok := cl.(*call.PreEstablished); ok {
			previous = s.Previous
		}
		commands = append(commands, fmt.Sprintf("refer %s c%d %s", id, n, priority), "ack "+id+" accepted",
			"ack "+id+" "+pick("accepted", "busy"), "leave "+id+" "+pick("", previous), pick("release "+id, "wait 1s", "wait 1s", "stray "+id))
	}
	unanswered := map[leg.ID]bool{}
	for _, r := range w.requests {
		unanswered[r.creates] = true
	}
	for _, dialog := range slices.Sorted(maps.Keys(w.dialogs)) {
		id := string(dialog)
		switch {
		case unanswered[dialog]:
			commands = append(commands, "cancel "+id)
			if slices.ContainsFunc(w.user.Pending, func(p call.Pending) bool {
				return p.For == call.Preconditions && w.requests[call.RequestOf(p.Event)].creates == dialog
			}) {
				commands = append(commands, "modify "+id+" "+media, "modify "+id)
			}
		case w.inviting[dialog]:
			commands = append(commands, "response "+id+" 200 "+media, "response "+id+" 200",
				"response "+id+" "+pick("100", "503", "500", "480", "180", "486", "487", "408", "481", "491", "200 no-sdp", "200 warning=149"), pick("bye "+id, "wait 1s", "wait 1s"))
		default:
			commands = append(commands, pick("bye "+id, "modify "+id+" "+media, "modify "+id+" no-sdp", "answer-in-ack "+id+" "+media),
				pick("modify "+id+" info "+priority, "refresh "+id, "info "+id),
				pick("check "+strings.Replace(id, "s", "c", 1)+" sample", "voice", "refreshed "+id+" "+pick("200", "200", "481", "480", "408", "503", "403")))
		}
	}
	return pick(commands...)
}
