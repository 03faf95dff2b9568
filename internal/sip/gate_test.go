package sip

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/mailbox"
	"example.org/mcptt/internal/mcptt"
	"example.org/mcptt/internal/mcptt/mime"
	"example.org/mcptt/internal/pack"
	"example.org/mcptt/internal/security"
	"example.org/mcptt/internal/security/kms"
	"example.org/mcptt/internal/security/xml"
	"example.org/mcptt/internal/sip/message"
	"example.org/mcptt/internal/sip/overload"
	"example.org/mcptt/internal/sip/protect"
	"example.org/mcptt/internal/sip/transaction"
	"example.org/mcptt/internal/sip/transport"
	"example.org/mcptt/internal/user"
)

const (
	alarm   = "<alert-ind>true</alert-ind>"
	calling = "<mcptt-request-uri/>"
)

// loadedOwner reports the load that a test gives it.
type loadedOwner struct {
	Owner
	load mailbox.Load
}

func (o *loadedOwner) Load() mailbox.Load { return o.load }

// onLayer runs a layer that allows each user two requests at once, on a fake clock.
func onLayer(t *testing.T, test func(*testing.T, *Layer)) {
	synctest.Test(t, func(t *testing.T) {
		s, err := transaction.Listen(transaction.Config{Transport: transport.Config{Listen: []transport.Listener{{Transport: transport.UDP, Addr: netip.MustParseAddrPort("127.0.0.1:0")}}}})
		if err != nil {
			t.Fatal(err)
		}
		defer s.Close()
		users := user.NewDirectory(user.NewList([]user.User{
			{ID: "sip:a@mc.test", PublicID: "sip:a@ims.test"},
			{ID: "sip:barred@mc.test", PublicID: "sip:barred@ims.test", Limits: &user.Limits{NoEmergency: true}},
		}, user.Rules{}))
		users.Bind("tel:+1", "sip:a@mc.test")
		test(t, NewLayer(s, Config{Users: users, Controlling: user.NewRoutes(user.Controlling{Identities: []string{"sip:cf@core.test"}}), RequestsPerIdentity: 1}))
	})
}

func arriving(method, sender, to, body string) *transaction.Incoming {
	m := &message.Message{Method: method, Content: message.Content{Body: []byte(body)}}
	m.To, _ = message.ParseAddress(to)
	m.Add("P-Asserted-Identity", sender)
	return &transaction.Incoming{Message: m}
}

// verdicts has a dot for each request that is admitted.
func (l *Layer) verdicts(socket mailbox.Load, open int, requests ...*transaction.Incoming) string {
	var words []string
	for _, in := range requests {
		if refusal := l.admit(in, socket, open); refusal != nil {
			words = append(words, fmt.Sprint(refusal.Status))
		} else {
			words = append(words, ".")
		}
	}
	return strings.Join(words, " ")
}

func TestTheGateShedsByRank(t *testing.T) {
	onLayer(t, func(t *testing.T, l *Layer) {
		idle, slow := new(loadedOwner), new(loadedOwner)
		l.NewAgent(idle)
		l.NewAgent(slow)
		late := func(ms int) mailbox.Load {
			return mailbox.Load{Waiting: 5000, Wait: time.Duration(ms) * time.Millisecond}
		}
		for _, c := range []struct {
			socket, owner mailbox.Load
			open          int
			want          string
		}{
			{socket: late(400), owner: late(400), open: transactionShare - 1, want: ". . . . ."},
			{socket: late(600), want: "503 . . . ."},
			{owner: late(600), want: "503 . . . ."},
			{socket: late(1100), want: "503 503 503 . ."},
			{owner: mailbox.Load{Crowded: true}, socket: late(1), want: "503 503 503 . ."},
			{open: transactionShare, want: "503 . . . ."},
			{open: 2 * transactionShare, want: "503 503 503 . ."},
			{open: transaction.MaxOpen - 1, want: "503 503 503 503 ."},
		} {
			time.Sleep(time.Minute)
			slow.load = c.owner
			if got := l.verdicts(c.socket, c.open,
				arriving("INVITE", "sip:new@ims.test", "", ""),
				arriving("INVITE", "sip:cf@core.test", "", calling),
				arriving("REFER", "sip:barred@ims.test", "", alarm),
				arriving("BYE", "sip:a@ims.test", "<sip:pf@mc.test>;tag=1", ""),
				arriving("REFER", "sip:a@ims.test", "", alarm),
			); got != c.want {
				t.Errorf("%+v: got %s", c, got)
			}
		}
		if got, want := fmt.Sprint(l.Shed()), "map[call:8 emergency:0 identity:0 ongoing:1 session:7]"; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	})
}

func TestWhomARequestCountsAgainst(t *testing.T) {
	onLayer(t, func(t *testing.T, l *Layer) {
		a, _ := l.cfg.Users.ByID("sip:a@mc.test")
		for id, role := range map[leg.ID]Role{"session": ClientLeg, "call": ControllingLeg, "down": Subscriber, "up": Notifier} {
			l.dialogs.add(new(pack.Writer), id, &party{userID: a.ID, publicID: a.PublicID, role: role})
		}
		within := func(tag string) string { return "<sip:pf@mc.test>;tag=" + tag }
		flood := arriving("REFER", "sip:a@ims.test", "", "")
		// Each is sent three times, after the user's own bucket has been emptied.
		for name, c := range map[string]struct {
			in   *transaction.Incoming
			want string
		}{
			"another identity of the user's": {arriving("REFER", "tel:+1", "", ""), "486 486 486"},
			"the user's session":             {arriving("REFER", "", within("session"), ""), "486 486 486"},
			"the user's registration":        {arriving("REGISTER", "sip:scscf.test", "sip:a@ims.test", ""), "486 486 486"},
			"the user's emergencies":         {arriving("REFER", "sip:a@ims.test", "", alarm), ". . 486"},
			"the user's releases":            {arriving("BYE", "", within("session"), ""), ". . 486"},
			"the user's subscription":        {arriving("SUBSCRIBE", "", within("down"), ""), ". . 486"},
			"another's registration":         {arriving("REGISTER", "sip:scscf.test", "sip:b@ims.test", ""), ". . 486"},
			"another, at the user's session": {arriving("REFER", "sip:b@ims.test", within("session"), ""), ". . 486"},
			"a controlling function":         {arriving("INVITE", "sip:cf@core.test", "", calling), ". . ."},
			"the far end of the user's call": {arriving("INFO", "sip:a@ims.test", within("call"), ""), ". . ."},
			"a notifier":                     {arriving("NOTIFY", "", within("up"), ""), ". . ."},
			"a proxy's probe":                {arriving("OPTIONS", "", "", ""), ". . ."},
		} {
			time.Sleep(time.Minute)
			if got := l.verdicts(mailbox.Load{}, 0, flood, flood, c.in, c.in, c.in); got != ". . "+c.want {
				t.Errorf("%s: got %s", name, got)
			}
		}

		l.Reload(user.NewRoutes(user.Controlling{Identities: []string{"sip:new@core.test"}}), nil)
		former, added := arriving("INVITE", "sip:cf@core.test", "", calling), arriving("INVITE", "sip:new@core.test", "", calling)
		if got := l.verdicts(mailbox.Load{}, 0, former, former, former, added, added, added); got != ". . 486 . . ." {
			t.Errorf("after a reload: got %s", got)
		}
	})
}

func TestAProtectedEmergencyRanksAsOne(t *testing.T) {
	onLayer(t, func(t *testing.T, l *Layer) {
		key := &user.Key{Key: security.NewKey(security.CSK), Binding: user.Binding{User: "sip:a@mc.test", PublicID: "sip:a@ims.test", Encrypts: true, Signs: true}}
		l.cfg.Keys = protect.New(protect.Config{KMS: kms.NewHolder(nil, ""), XML: protect.Auto})
		l.cfg.Keys.Set(key.User, user.Keys{key})
		for raised, want := range map[bool]overload.Rank{true: overload.Emergency, false: overload.Call} {
			info := mime.Part{Type: mime.TypeInfo, Data: mcptt.Info{Emergency: &raised}.Marshal()}
			list := mime.Part{Type: mime.TypeResourceLists, Data: mcptt.MarshalResourceList(mcptt.Target{URI: "sip:fire@mc.test", Parts: mime.Parts{info}}.String())}
			for method, part := range map[string]mime.Part{"MESSAGE": info, "REFER": list} {
				parts, err := xml.NewKey(key.Key, key.User).Protect(mime.Parts{part}, xml.Full)
				in := arriving(method, "<sip:a@ims.test>", "<sip:pf@mc.test>", "")
				in.SetBody(mime.Join(parts))
				if got := l.rank(in); got != want || err != nil {
					t.Errorf("a %s with the indication %v ranks as %v (%v)", method, raised, got, err)
				}
			}
		}
	})
}
