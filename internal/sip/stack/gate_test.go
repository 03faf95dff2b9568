package stack

import (
	"strconv"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"example.org/mcptt/internal/mailbox"
)

func TestTheGateJudgesEachRequestOnce(t *testing.T) {
	onBench(t, func(b *bench, in *Incoming) { b.note("handled"); in.Respond(200, Content{}) }, func(b *bench) {
		var refusal *Refusal
		b.Guard(func(*Incoming, mailbox.Load, int) *Refusal { b.note("judged"); return refusal })
		// After the first refusal, the tidy ones are judged before they are parsed.
		for n, form := range []string{plainInvite, plainInvite, edit(plainInvite, "\r\n", "\n")} {
			admitted := edit(form, "INVITE", "MESSAGE", "c1", "admitted"+strconv.Itoa(n))
			refused := edit(form, "c1", "refused"+strconv.Itoa(n))
			refusal = nil
			b.put(admitted)
			refusal = errOverloaded
			b.put(admitted)
			b.expect("0s judged", "0s handled", "0s 200 MESSAGE", "0s 200 MESSAGE")
			b.put(refused)
			refusal = nil
			b.put(refused)
			b.put(edit(refused, "INVITE", "ACK", "org>", "org>;tag="+b.last().To.Tag()))
			b.expect("0s judged", "0s 503 INVITE", "0s 503 INVITE")
		}
		if stats := b.Stats(); stats.Received != 15 || stats.Dropped["stray"] != 0 || stats.Transactions != 3 {
			t.Errorf("got %+v", stats)
		}
		b.wait(time.Minute)
		b.expect()
	})
}

func TestEvery503HasASpreadRetryAfter(t *testing.T) {
	for name, refuse := range map[string]func(*Incoming){
		"Refuse":  func(in *Incoming) { in.Refuse(errOverloaded) },
		"Respond": func(in *Incoming) { in.Respond(503, Content{}) },
		"Passing": func(in *Incoming) { in.Refuse(&Refusal{Status: 486, Passing: true}) },
	} {
		onBench(t, func(_ *bench, in *Incoming) { refuse(in) }, func(b *bench) {
			seen := map[time.Duration]bool{}
			for n := range 300 {
				b.put(options(n, ""))
				seen[retryAfter(b.last())] = true
			}
			if len(seen) != maxRetryAfter || !seen[time.Second] || !seen[maxRetryAfter*time.Second] {
				t.Errorf("%s: got %v", name, seen)
			}
		})
	}
}

// What the gate is shown must name the same transaction as the parsed request.
func FuzzSkim(f *testing.F) {
	f.Add([]byte(plainInvite))
	f.Add([]byte(edit(plainInvite, "Call-ID: ", "i:\t", "Via:", "VIA:")))
	f.Add([]byte(edit(plainInvite, "Call-ID: ", "Call-ID:\r\n ")))
	f.Fuzz(func(t *testing.T, data []byte) {
		skimmed := new(Message)
		parsed, err := Parse(data)
		if !skimmed.skim(data) || err != nil || parsed.Status != 0 {
			return
		}
		names := func(m *Message) []any { return []any{m.serverKey(m.Method), m.From, m.To} }
		if diff := cmp.Diff(names(parsed), names(skimmed)); diff != "" {
			t.Errorf("-parsed +skimmed:\n%s", diff)
		}
	})
}
