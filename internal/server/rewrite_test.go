package server_test

import (
	"fmt"
	"math/rand/v2"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"example.org/mcptt/internal/body"
	"example.org/mcptt/internal/mbcp"
	"example.org/mcptt/internal/sip/stack"
)

func TestEquivalentMessagesGiveTheSameResult(t *testing.T) {
	r := newRig(t)
	plain := (&sampleRun{rig: r}).play()
	for _, want := range []string{"sip:löschzug@mc.test", "mcpttp.15, mcpttq.15", "<sip:near@", sampleLocation} {
		if !strings.Contains(strings.Join(plain, "\n"), want) {
			t.Fatalf("the plain result lacks %s:\n%s", want, strings.Join(plain, "\n"))
		}
	}
	for seed := range uint64(25) {
		run := &sampleRun{rig: r, speller: speller{rand.New(rand.NewPCG(seed, 0))}}
		func() {
			defer func() {
				if t.Failed() {
					t.Logf("seed %d sent:\n%s", seed, strings.Join(run.sent, "\n\n"))
				}
			}()
			if diff := cmp.Diff(plain, run.play()); diff != "" {
				t.Fatalf("-plain +rewritten:\n%s", diff)
			}
		}()
	}
}

// speller writes a message in one of its equivalent ways. The zero value writes
// the plain one.
type speller struct{ random *rand.Rand }

// oneOf takes the plain form first.
func (s speller) oneOf(forms ...string) string {
	if s.random == nil {
		return forms[0]
	}
	return forms[s.random.IntN(len(forms))]
}

func (s speller) maybe() bool { return s.oneOf("", "yes") != "" }

func (s speller) anyCase(word string) string {
	return s.oneOf(word, strings.ToUpper(word), strings.ToLower(word))
}

func (s speller) gap() string { return s.oneOf("", "", " ", "\t ", "\n ", "\n\t") }

func (s speller) lineEnds(text string) string {
	return strings.ReplaceAll(text, "\n", s.oneOf("\r\n", "\n"))
}

var (
	compactName = map[string]string{
		"Accept-Contact": "a", "Content-Type": "c", "From": "f", "Call-ID": "i", "Supported": "k",
		"Content-Length": "l", "Contact": "m", "Refer-To": "r", "To": "t", "Via": "v",
	}
	// What is in brackets or quotes stays whole.
	headerPiece = regexp.MustCompile(`<[^>]*>|"[^"]*"|;[\w-]+=?|[;,]`)
)

// message takes a head with LF line ends.
func (s speller) message(head string, content entity) string {
	lines := strings.Split(strings.TrimSpace(head), "\n")
	if content.contentType != "" {
		lines = append(lines, "Content-Type: "+content.contentType)
	}
	if content.id != "" {
		lines = append(lines, "Content-ID: "+content.id)
	}
	lines = append(lines, "Content-Length: "+strconv.Itoa(len(content.data)))
	text, previous := lines[0], ""
	for _, line := range lines[1:] {
		name, value, _ := strings.Cut(line, ": ")
		value = headerPiece.ReplaceAllStringFunc(value, func(piece string) string {
			if piece[0] == '<' || piece[0] == '"' {
				return piece
			}
			return s.gap() + piece[:1] + s.gap() + s.anyCase(piece[1:])
		})
		if name == previous && s.maybe() {
			text += "," + s.gap() + value
			continue
		}
		if previous = name; compactName[name] != "" {
			name = s.oneOf(name, compactName[name])
		}
		text += "\n" + s.anyCase(name) + s.oneOf("", " ", "\t") + ":" + s.oneOf(" ", "", "  ", "\n ") + value
	}
	return s.lineEnds(text+"\n\n") + content.data
}

// entity is a body or a part.
type entity struct{ contentType, id, data string }

func (s speller) multipart(parts ...entity) entity {
	if s.random != nil {
		s.random.Shuffle(len(parts), func(i, j int) { parts[i], parts[j] = parts[j], parts[i] })
	}
	boundary := s.oneOf("b", "Next.Part_1")
	parameter := s.oneOf(boundary, `"`+boundary+`"`)
	if s.maybe() {
		boundary, parameter = "=_a (b): c", `"=_a (b): c"`
	}
	data := s.lineEnds(s.oneOf("", "\n", "This is a preamble.\n"))
	for _, p := range parts {
		head := "--" + boundary + s.oneOf("", " ") + "\n" + s.anyCase("Content-Type") + ":" + s.oneOf(" ", "", "\n ") + p.contentType + "\n"
		if p.id != "" {
			head += s.anyCase("Content-ID") + ": " + p.id + "\n"
		}
		data += s.lineEnds(head+"\n") + p.data + s.lineEnds("\n")
	}
	closing := "--" + boundary + "--"
	data += s.lineEnds(s.oneOf(closing+"\n", closing, closing+"\nAn epilogue.\n", ""))
	return entity{contentType: s.anyCase("multipart/mixed") + ";boundary=" + parameter, data: data}
}

var (
	xmlTag  = regexp.MustCompile(`<(/?)(\w)`)
	xmlURI  = regexp.MustCompile(`>(sip:[^<]*)<`)
	xmlSeam = regexp.MustCompile(`><`)
)

func (s speller) xml(contentType, doc string) entity {
	if s.maybe() {
		doc = strings.Replace(xmlTag.ReplaceAllString(doc, "<${1}ns1:$2"), "xmlns=", "xmlns:ns1=", 1)
	}
	doc = xmlURI.ReplaceAllString(doc, s.oneOf(">$1<", ">\n  $1\n<", "><![CDATA[$1]]><"))
	doc = xmlSeam.ReplaceAllStringFunc(doc, func(string) string { return s.oneOf("><", ">\n  <", "><!-- <a> --><") })
	const declaration = `<?xml version="1.0" encoding="UTF-8"?>` + "\n"
	doc = s.oneOf(declaration+doc, doc, "\uFEFF"+declaration+doc, "\uFEFF"+doc,
		edit(declaration+doc, "UTF-8", "ISO-8859-1", "ö", "\xf6"))
	return entity{contentType: s.anyCase(contentType), data: s.lineEnds(doc)}
}

const sampleLocation = "<location-info><Report>here</Report></location-info>"

// sampleRun sends each sample message once, and notes what the server makes of it.
type sampleRun struct {
	*rig
	speller
	sent, results []string
}

func (s *sampleRun) play() []string {
	session := s.radio.newLeg(psi)
	s.ask(session, "INVITE", sampleRoutes(s.radio, "near", "far")+"Supported: norefersub\nSupported: tdialog\n"+
		"Accept-Contact: *;+g.3gpp.mcptt;require;explicit\nP-Asserted-Identity: <tel:+4930>\n", s.offer(s.radio))
	s.note(session.confirm())
	s.ask(session, "ACK", "", entity{})
	s.ask(session, "INVITE", "", s.offer(s.radio))
	s.note(session.confirm())
	s.ask(session, "ACK", "", entity{})

	s.callOut(session)
	s.callIn()

	s.ask(session, "BYE", "", entity{})
	s.note(s.radio.expect("200"))
	s.await("mcptt_sip_dialogs", 0)
	return s.results
}

// callOut makes a call with each form of REFER, and leaves it with another.
func (s *sampleRun) callOut(session *leg) {
	const group = "sip:l%C3%B6schzug@mc.test"
	target := func(uri, sessionType string) string {
		part := s.info("<session-type>" + sessionType + "</session-type>")
		return uri + "?Answer-Mode=Manual&" + s.anyCase("Content-Type") + "=" + url.PathEscape(part.contentType) + "&body=" + edit(url.QueryEscape(part.data), "+", "%20")
	}
	list := func(uri string) entity {
		e := s.xml(body.TypeResourceLists, `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="`+
			s.oneOf("", " ")+edit(uri, "&", "&amp;")+`"/></list></resource-lists>`)
		e.id = "<l@x>"
		return e
	}
	const byList = "Refer-To: <cid:l@x>\nRequire: multiple-refer\nRequire: norefersub\n"
	byDialog := "Target-Dialog: " + session.callID + ";local-tag=peer;remote-tag=" + session.serverTag + "\n"
	for _, form := range []struct {
		leg     *leg
		headers string
		content entity
	}{
		{session, "Refer-To: <" + group + ">\n", entity{}},
		{session, "Refer-To: <" + group + ">\n", s.multipart(s.info("<session-type>prearranged</session-type>"), s.location())},
		{s.radio.newLeg(session.target), "Refer-To: <" + target(group, "chat") + ">\n", entity{}},
		{s.radio.newLeg(session.target), byList, list(target("sip:other@mc.test", "private"))},
		{s.radio.newLeg(psi), byList + byDialog, s.multipart(list(target(group, "prearranged")), s.location())},
	} {
		s.ask(form.leg, "REFER", form.headers+"Resource-Priority: mcpttp.15\nResource-Priority: mcpttq.15\n", form.content)
		s.note(s.radio.expect("200"))
		invite := s.cf.expect("INVITE")
		s.note(invite)
		s.put(s.cf, fmt.Sprintf("SIP/2.0 200 OK\nVia: %s\nFrom: %s\nTo: %s;tag=peer\nCall-ID: %s\nCSeq: %s\nContact: <%s>;isfocus\nP-Answer-State: Unconfirmed\n%s",
			invite.Header("Via"), invite.Header("From"), invite.Header("To"), invite.CallID, invite.Header("CSeq"), s.cf.contact(), sampleRoutes(s.cf, "far", "near")),
			s.multipart(s.offer(s.cf), s.info("<mcptt-called-party-id><mcpttURI>sip:löschzug@mc.test</mcpttURI></mcptt-called-party-id>")))
		s.note(s.cf.expect("ACK"))
		s.noteConnect()

		s.ask(s.radio.newLeg(session.target), "REFER", "Refer-To: <"+s.cf.contact()+";"+s.anyCase("method")+"=BYE>\n", entity{})
		s.note(s.radio.expect("200"))
		bye := s.cf.expect("BYE")
		s.note(bye)
		s.cf.respond(bye, 200, "")
		s.await(idleSessions, 1)
	}
}

func (s *sampleRun) callIn() {
	call := s.cf.newLeg(psi)
	s.ask(call, "INVITE", sampleRoutes(s.cf, "near", "far"), s.multipart(s.offer(s.cf), s.location(), s.info(
		"<session-type>prearranged</session-type><mcptt-request-uri><mcpttURI>sip:radio@mc.test</mcpttURI></mcptt-request-uri>"+
			"<mcptt-calling-user-id>sip:caller@mc.test</mcptt-calling-user-id><mcptt-calling-group-id>sip:löschzug@mc.test</mcptt-calling-group-id>")))
	s.noteConnect()
	s.note(call.confirm())
	s.ask(call, "ACK", "", entity{})
	s.ask(call, "BYE", "", entity{})
	s.note(s.cf.expect("200"))
	acknowledge[mbcp.Disconnect](s.radio)
}

func sampleRoutes(p *peer, names ...string) (headers string) {
	for _, name := range names {
		headers += "Record-Route: <sip:" + name + "@" + p.sip.LocalAddr().String() + ";lr>\n"
	}
	return headers
}

func (s *sampleRun) offer(p *peer) entity {
	return entity{contentType: s.anyCase(body.TypeSDP), data: s.lineEnds(edit(p.sdp(), "udp MCPTT", s.anyCase("udp")+" "+s.anyCase("MCPTT")))}
}

func (s *sampleRun) info(params string) entity { return s.xml(body.TypeInfo, info(params)) }

func (*sampleRun) location() entity {
	return entity{contentType: "application/vnd.3gpp.mcptt-location-info+xml", data: sampleLocation}
}

func (s *sampleRun) ask(l *leg, method, headers string, content entity) {
	s.put(l.peer, edit(l.request(method, headers), "\nFrom:", "\nVia: SIP/2.0/UDP origin.test;branch=z9hG4bK0\nFrom:"), content)
}

func (s *sampleRun) put(p *peer, head string, content entity) {
	text := s.message(head, content)
	s.sent = append(s.sent, text)
	p.send(text)
}

// What the server picks anew each time: tokens, ports and the numbers of o=.
var chosen = regexp.MustCompile(`[a-z2-7]{26}|(?m)^(o=.*|m=\w+ \d+|a=rtcp:.*)|mc_floor_ssrc=\d+`)

func (s *sampleRun) notef(format string, args ...any) {
	s.results = append(s.results, chosen.ReplaceAllString(fmt.Sprintf(format, args...), "*"))
}

func (s *sampleRun) noteConnect() { s.notef("%v", acknowledge[mbcp.Connect](s.radio)) }

func (s *sampleRun) note(m *stack.Message) {
	s.notef("%d %s %s from %s to %s by %d hops", m.Status, m.Method, m.URI, m.From.URI, m.To.URI, len(m.List("Via")))
	for _, name := range []string{"Route", "Record-Route", "Contact", "P-Asserted-Identity", "Resource-Priority", "Answer-Mode"} {
		s.notef("%s: %s", name, strings.Join(m.List(name), ", "))
	}
	parts, err := body.Split(m.Header("Content-Type"), "", m.Body)
	if err != nil {
		s.Fatal(err)
	}
	slices.SortFunc(parts, func(a, b body.Part) int { return strings.Compare(a.Type, b.Type) })
	for _, part := range parts {
		if part.Type == body.TypeInfo { // it keeps the sender's spelling
			read, err := body.ParseInfo(part.Data)
			s.notef("%s %v", read.Marshal(), err)
		} else {
			s.notef("%s %s", part.Type, part.Data)
		}
	}
}
