package load

import (
	"context"
	"fmt"
	"time"

	"example.org/mcptt/internal/lab/peer"
	"example.org/mcptt/internal/mcptt"
	"example.org/mcptt/internal/mcptt/mime"
	"example.org/mcptt/internal/sip/dialog"
	"example.org/mcptt/internal/sip/message"
	"example.org/mcptt/internal/sip/transaction"
)

// talkGroups is how many groups the radios are spread over.
const talkGroups = 1000

// Affiliate has each radio with a session register, and then join some groups (TS 24.379 7.2.1, 9.2.1.2).
// The server goes on to publish those at its own pace. Nothing is refreshed.
func (g *Generator) Affiliate(ctx context.Context, rate float64, groups int) error {
	return g.forEachAtRate(ctx, rate, (*radio).isOpen, func(r *radio, due time.Time) {
		user, t := g.user(r.number), g.startTask(Affiliation, due, response, nil)
		register := dialog.New(user, user)
		register.Target = g.cfg.Server
		g.request(register, "REGISTER", g.registration(user), func(err error) {
			if err != nil {
				t.responded(err)
				return
			}
			g.request(dialog.New(user, g.cfg.Server), "PUBLISH", g.publication(r.number, groups), t.responded)
		})
	})
}

func (g *Generator) request(d dialog.Dialog, method string, c message.Content, done func(error)) {
	g.access.Stack.Send(g.owner, &d, method, c, peer.Final(func(_ *message.Message, err error) { done(err) }))
}

func (g *Generator) registration(user string) (c message.Content) {
	c.Add("Contact", g.contact+`;+sip.instance="<`+peer.ClientID(user)+`>"`)
	c.Add("Expires", "600000") // TS 24.229 5.1.1.2.1
	c.SetBody(mime.Join(mime.Parts{peer.InfoPart(mcptt.Info{ClientID: peer.ClientID(user)})}))
	return c
}

func (g *Generator) publication(number, groups int) message.Content {
	user := g.user(number)
	tuple := mcptt.Tuple{ID: peer.ClientID(user)}
	for i := range groups {
		tuple.Affiliations = append(tuple.Affiliations, mcptt.Affiliation{Group: fmt.Sprint("sip:talk-group-", (number+i)%talkGroups, "@", g.cfg.Domain)})
	}
	document := mcptt.Presence{Entity: user, Tuples: []mcptt.Tuple{tuple}, PID: message.NewToken()}
	c := peer.Asserted(user)
	c.Add("Event", "presence")
	c.Add("Expires", mcptt.Forever)
	c.SetBody(mime.Join(mime.Parts{peer.InfoPart(mcptt.Info{RequestURI: user, ClientID: tuple.ID}), document.Part()}))
	return c
}

// acceptAffiliation takes the server's PUBLISH or SUBSCRIBE for a member of a group (TS 24.379 9.2.2.3), and keeps nothing of it.
func (g *Generator) acceptAffiliation(in *transaction.Incoming) *message.Refusal {
	ok := peer.Answer(peer.Contact(g.Controlling()))
	ok.Add("Expires", in.Header("Expires"))
	if in.Method == "PUBLISH" {
		ok.Add("SIP-ETag", message.NewToken())
		in.Respond(200, ok)
		return nil
	}
	content, err := peer.ReadContent(in.Message)
	d, refusal := in.Dialog()
	if err != nil || refusal != nil {
		return message.Refuse(400, "a SUBSCRIBE needs a Contact and mcptt-info")
	}
	in.Respond(200, ok)
	info := content.Params()
	member := mcptt.Affiliation{Client: peer.ClientID(info.CallingUser), Expires: time.Now().Add(mcptt.MaxLifetime)}
	document := mcptt.Presence{Entity: info.RequestURI, Tuples: []mcptt.Tuple{{ID: info.CallingUser, Affiliations: []mcptt.Affiliation{member}}}}
	c := peer.Asserted(g.cfg.Identity)
	c.Add("Contact", peer.Contact(g.Controlling()))
	c.Add("Event", "presence")
	c.Add("Subscription-State", mcptt.Active(mcptt.MaxLifetime).String())
	c.SetBody(mime.TypePresence, document.Part().Data)
	g.core.Stack.Send(g.owner, &d, "NOTIFY", c, nil)
	return nil
}
