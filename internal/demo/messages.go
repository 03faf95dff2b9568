package demo

import (
	"bytes"
	"fmt"
	"strings"

	"example.org/mcptt/internal/body"
	"example.org/mcptt/internal/lab/peer"
	"example.org/mcptt/internal/mbcp"
	"example.org/mcptt/internal/sip/stack"
	"example.org/mcptt/internal/uri"
)

// short returns the user part of a URI.
func short(s string) string {
	u, _ := uri.Parse(s)
	return u.User
}

func (l *ladder) sip(s sighting) {
	m, err := stack.Parse(s.Data)
	if err != nil {
		l.newArrow(s, "malformed SIP")
		return
	}
	if s.side == core {
		s.user = l.concerns(m, s.Sent)
	}
	transaction := fmt.Sprintf(" for %s (Call-ID %s)", s.user, m.CallID)
	response, ack := "response to "+m.Method+transaction, "ACK"+transaction
	label := sipLabel(m, s.Data)
	id := fmt.Sprintln(m.CallID, m.CSeq, m.Method, m.Status)
	repeat := l.seen[id]
	l.seen[id] = true
	switch {
	case repeat:
		l.newArrow(s, label+" again")
	case m.Method == "ACK":
		l.reply(s, ack, label)
		delete(l.awaiting, ack)
	case m.Status == 0:
		l.awaiting[response] = l.newArrow(s, label)
	case m.Status < 200:
		l.reply(s, response, label)
	default:
		if m.Method == "INVITE" && s.side == core { // its place shows what it waited for
			l.awaiting[response] = nil
		}
		if a := l.reply(s, response, label); m.Method == "INVITE" {
			l.awaiting[ack] = a
		}
		delete(l.awaiting, response)
	}
}

// concerns returns the user whose leg a message of the controlling function is on.
func (l *ladder) concerns(m *stack.Message, sent bool) string {
	if _, known := l.users[m.CallID]; !known {
		if b, err := peer.ReadBody(m); err == nil && b.Info != nil {
			if l.users[m.CallID] = short(b.Info.CallingUser); sent {
				l.users[m.CallID] = short(b.Info.RequestURI)
			}
		}
	}
	return l.users[m.CallID]
}

func sipLabel(m *stack.Message, data []byte) string {
	if m.Status != 0 {
		line, _, _ := bytes.Cut(data, []byte("\r\n"))
		return strings.TrimPrefix(string(line), "SIP/2.0 ")
	}
	if m.Method != "REFER" {
		return m.Method
	}
	to, _ := stack.ParseAddress(m.Header("Refer-To"))
	if strings.HasSuffix(to.URI, ";method=BYE") {
		return "REFER method=BYE"
	}
	parts, _ := body.Split(m.Header("Content-Type"), m.Header("Content-ID"), m.Body)
	if targets, err := body.ReferTargets(to.URI, parts); err == nil {
		return "REFER " + short(targets[0].URI)
	}
	return m.Method
}

func (l *ladder) control(s sighting) {
	ack := "Acknowledgement of " + s.user
	m, err := mbcp.Parse(s.Data)
	if err != nil {
		l.newArrow(s, "malformed control message")
		return
	}
	switch m := m.(type) {
	case mbcp.Connect:
		label := "Connect"
		if _, due := l.awaiting[ack]; due {
			label += " again"
		}
		if s.Lost {
			l.lost++
			label += ", lost"
		}
		l.awaiting[ack] = l.newArrow(s, label)
	case mbcp.Disconnect:
		l.awaiting[ack] = l.newArrow(s, "Disconnect")
	case mbcp.Acknowledgement:
		l.reply(s, ack, strings.TrimSuffix(m.String(), " accepted"))
		delete(l.awaiting, ack)
	case mbcp.FloorTaken:
		l.floor(s, "Floor Taken by "+short(m.GrantedParty))
	default: // the name of each other floor message has two words
		l.floor(s, strings.Join(strings.Fields(m.String())[:2], " "))
	}
}
