package call_test

import (
	"cmp"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	gocmp "github.com/google/go-cmp/cmp"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/mbcp"
	"example.org/mcptt/internal/sdp"
)

var rewrite = flag.Bool("rewrite", false, "rewrite the transcripts; then read the diff against the standard")

// TestTranscripts plays each file in testdata. A line that starts with "> " is
// an event (see run), and the indented lines below it are the effects, in order.
// Sessions are named s1, s2 and so on, and calls c1, c2.
func TestTranscripts(t *testing.T) {
	files, err := filepath.Glob("testdata/*.txt")
	if err != nil || len(files) == 0 {
		t.Fatalf("no transcripts: %v", err)
	}
	for _, file := range files {
		t.Run(strings.TrimSuffix(filepath.Base(file), ".txt"), func(t *testing.T) {
			want, err := os.ReadFile(file)
			if err != nil {
				t.Fatal(err)
			}
			w := newWorld(t)
			var got strings.Builder
			for line := range strings.Lines(string(want)) {
				if strings.HasPrefix(line, "  ") {
					continue
				}
				got.WriteString(line)
				if command, ok := strings.CutPrefix(line, "> "); ok {
					w.out = nil
					w.run(command)
					for _, effect := range w.out {
						got.WriteString("    " + effect + "\n")
					}
				}
			}
			if *rewrite {
				if err := os.WriteFile(file, []byte(got.String()), 0o644); err != nil {
					t.Fatal(err)
				}
			} else if diff := gocmp.Diff(string(want), got.String()); diff != "" {
				t.Errorf("-want +got:\n%s", diff)
			}
			w.checkNothingLeaks()
		})
	}
}

// options are the words of a command: key=value, or a key alone.
type options map[string]string

func (o options) has(key string) bool { _, ok := o[key]; return ok }

func (w *world) run(command string) {
	words := append(strings.Fields(command), "", "")
	id, o := call.ID(words[1]), options{}
	for _, word := range words[1:] {
		key, value, _ := strings.Cut(word, "=")
		o[key] = value
	}
	switch words[0] {
	case "answer-mode":
		w.user.Manual = o.has("manual")
	case "ports": // what the relay makes of the next Reserve
		w.nextPorts = words[1]
	case "wait":
		d, err := time.ParseDuration(words[1])
		w.require(err == nil, "%v", err)
		w.advance(d)
	case "open":
		w.step(call.Open{
			Request: w.request("INVITE "+words[1], id), Session: id, URI: "sip:" + words[1] + "@pf.test",
			CallID: words[1], Offer: w.sdp(id, o),
		})
	case "refer":
		ev := call.Refer{
			Request: w.request("REFER "+words[2], ""), Arrived: w.now, Session: id, Call: call.ID(words[2]), CallID: words[2],
			Type: call.TypeOf(o["type"], o.has("broadcast")), Targets: strings.Split(cmp.Or(o["to"], "sip:fire@mc.test"), ","),
		}
		if o.has("sdp") {
			ev.Offer = w.sdp(id, o)
		}
		w.step(ev)
	case "invite":
		w.step(call.Invite{
			Request: w.request("INVITE "+words[1], id), Arrived: w.now, Call: id, CallID: words[1], Contact: contact(id, o),
			Type: call.TypeOf(o["type"], o.has("broadcast")), Group: map[bool]string{true: "sip:fire@mc.test"}[o["type"] != "private"], Caller: "sip:other@mc.test",
			Manual: map[bool]*bool{true: new(true)}[o.has("manual")], Anonymous: o.has("privacy"), Offer: w.sdp(id, o),
		})
	case "response", "answer-in-ack":
		w.step(w.response(id, words[2], words[0] != "response", o))
	case "modify":
		ev := call.Modify{Request: w.request("re-INVITE "+words[1], ""), Dialog: id, Priority: map[bool]call.Priority{true: call.Emergency}[o.has("emergency")]}
		if !o.has("no-sdp") {
			ev.Offer = w.sdp(id, o)
		}
		w.step(ev)
	case "ack":
		reasons := map[string]mbcp.ReasonCode{"busy": mbcp.Busy, "not-accepted": mbcp.NotAccepted, "decryption-failed": mbcp.DecryptionFailed}
		w.step(call.Acknowledgement{Session: id, Reason: reasons[words[2]]})
	case "leave":
		w.step(call.Leave{Request: w.request("REFER BYE", ""), Session: id, Identity: words[2]})
	case "bye", "cancel":
		w.endDialog(id)
		w.step(call.Ended{Dialog: id, Cause: strings.ToUpper(words[0])})
	case "release":
		w.step(call.Release{Session: id, Cause: "stopping"})
	default:
		w.t.Fatalf("unknown command %q", command)
	}
}

func contact(id call.ID, o options) string {
	if o.has("long-contact") {
		return "sip:" + strings.Repeat("x", 300) + "@cf.test"
	}
	return "sip:" + string(id) + "@cf.test"
}

func (w *world) response(id call.ID, status string, inAck bool, o options) call.Response {
	ev := call.Response{
		Dialog: id, Status: 200, InAck: inAck, Contact: contact(id, o), Fault: o["fault"],
		Warning: strings.ReplaceAll(o["warning"], "_", " "), SessionType: o["type"], CalledParty: o["called"],
	}
	if !inAck {
		ev.Status, _ = strconv.Atoi(status)
	}
	if o.has("unconfirmed") {
		ev.AnswerState = new(mbcp.Unconfirmed)
	}
	if ev.Status/100 == 2 && !o.has("no-sdp") {
		ev.Answer = w.sdp(id, o)
	}
	if ev.Status >= 200 && !inAck {
		delete(w.inviting, id)
	}
	if s := w.user.Session(id); ev.Status >= 300 && s != nil && s.Call != nil && s.Call.Phase == call.Inviting && s.ID != id {
		delete(w.dialogs, id)
	}
	return ev
}

// sdp returns what the peer of a dialog says: clients are at .2, and the
// controlling function at .3.
func (w *world) sdp(id call.ID, o options) *sdp.Description {
	host := map[byte]int{'s': 2, 'c': 3}[id[0]]
	port, _ := strconv.Atoi(cmp.Or(o["port"], "4000"))
	pt := cmp.Or(o["pt"], "104")
	text := fmt.Sprintf("v=0\nc=IN IP4 192.0.2.%d\n", host)
	if o.has("video") {
		text += "m=video 9 RTP/AVP 96\n"
	}
	text += fmt.Sprintf("m=audio %d RTP/AVP 8 %s 120\na=rtpmap:%[2]s %s/16000\n", port, pt, cmp.Or(o["codec"], "AMR-WB"))
	if o.has("octet-align") {
		text += "a=fmtp:" + pt + " octet-align=1\n"
	}
	if o.has("both-framings") {
		text += "a=rtpmap:120 AMR-WB/16000\na=fmtp:120 octet-align=1\n"
	}
	if o.has("key") {
		text += "a=key-mgmt:mikey AQIDBA==\n"
	}
	if !o.has("no-control") {
		text += fmt.Sprintf("m=application %d udp MCPTT\na=fmtp:MCPTT %s\n", port+2, o["floor"])
	}
	d, err := sdp.Parse([]byte(text))
	w.require(err == nil, "%v", err)
	return &d
}

// checkNothingLeaks lets every peer fall silent, and then stops the server.
func (w *world) checkNothingLeaks() {
	w.advance(10 * time.Minute)
	for _, s := range w.user.Sessions {
		waits := len(s.Media.Offers) > 0 || s.Call == nil || s.Call.Phase == call.Active
		w.require(waits, "%s is stuck with a call that is %+v", s.ID, s.Call)
	}
	for len(w.user.Sessions) > 0 {
		w.run("release " + string(w.user.Sessions[0].ID))
	}
	w.require(len(w.requests) == 0, "requests have no final reply: %v", w.requests)
	w.require(len(w.dialogs) == 0, "dialogs are left: %v", w.dialogs)
	w.require(len(w.legs) == 0 && len(w.routes) == 0, "media are left: %v %v", w.legs, w.routes)
	w.require(len(w.talking) == 0, "calls were never reported as ended: %v", w.talking)
	for id, n := range w.outcomes {
		w.require(n == 1, "%s has %d outcomes", id, n)
	}
}
