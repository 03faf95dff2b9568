package server_test

import (
	"math/rand/v2"
	"regexp"
	"strconv"
	"strings"
)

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
		"Content-Length": "l", "Contact": "m", "Refer-To": "r", "To": "t", "Via": "v", "Event": "o", "Session-Expires": "x",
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
