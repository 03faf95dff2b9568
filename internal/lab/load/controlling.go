package load

import (
	"cmp"
	"strconv"

	"example.org/mcptt/internal/lab/peer"
	"example.org/mcptt/internal/mcptt"
	"example.org/mcptt/internal/sip/message"
	"example.org/mcptt/internal/sip/transaction"
)

var (
	errNobodyWaits = message.Refuse(480, "no radio waits for this call")
	errGivenUp     = message.Refuse(480, "the load generator has given up")
)

// group returns the group whose only member is a radio.
func (g *Generator) group(number int) string {
	return "sip:group-" + strconv.Itoa(number) + "@" + g.cfg.Domain
}

// Invitation returns the INVITE with which the controlling function, at contact,
// asks a radio into a group call. Radios are numbered from 0, as they were opened.
func (g *Generator) Invitation(radio int, group, contact string) message.Content {
	c := g.invitation(radio, contact, g.core.media.negotiation(radio), mcptt.Info{CallingGroup: group})
	c.Add("Allow", allowed)
	return c
}

func (g *Generator) invitation(radio int, contact string, offer *peer.Negotiation, info mcptt.Info) message.Content {
	info.SessionType, info.RequestURI, info.CallingUser = peer.Prearranged, g.user(radio), "sip:dispatcher@"+g.cfg.Domain
	return peer.Invite(g.cfg.Identity, contact, offer.Part(), peer.InfoPart(info))
}

func (c *call) invite(info mcptt.Info) {
	g, l, setUp := c.g, &c.leg, c.task
	info.CallingGroup = cmp.Or(c.plan.Group, g.group(c.radio.number))
	l.Invite(g.cfg.Identity, g.cfg.Server, g.invitation(c.radio.number, l.Contact, l.SDP, info), func(_ peer.Body, err error) { setUp.responded(err) })
}

func (g *Generator) answerCall(in *transaction.Incoming) *message.Refusal {
	if peer.IsPresence(in.Message) && in.To.Tag() == "" {
		return g.acceptAffiliation(in)
	}
	if in.Method != "INVITE" || in.To.Tag() != "" {
		return peer.Unexpected(in)
	}
	offer, err := peer.ReadBody(in.Message)
	if err != nil || offer.Info == nil {
		return message.Refuse(400, "the body must hold SDP and mcptt-info")
	}
	r := g.radioOf(offer.Info.CallingUser)
	if r == nil || r.call == nil || !r.call.originating || r.call.leg.Established {
		return errNobodyWaits
	}
	l := &r.call.leg
	if refusal := l.Receive(in, offer); refusal != nil {
		return refusal
	}
	l.Answer(l.SDP.Part(), peer.InfoPart(mcptt.Info{SessionType: peer.Prearranged}))
	return nil
}

// legEnded takes the server's BYE, or the lack of its ACK.
func (c *call) legEnded(why *message.Refusal) {
	switch {
	case why != peer.Left:
		c.fail(why.Cause)
	case c.task.awaits(bye):
		c.task.receive(bye)
	default:
		c.fail("BYE")
	}
}
