package body

import (
	"encoding/xml"
	"slices"
	"strings"
)

// maxPlainTags bounds what is set aside for a document before it is read.
const maxPlainTags = 128

// readPlain is a short cut for the XML that programs write: ASCII elements,
// attributes and text, with only the five named entities. It judges nothing. At
// anything else, faults included, it gives up and leaves the document to
// encoding/xml, which takes three times as long. A fuzz test holds the two together.
func readPlain(source []byte) (top *element, ok bool) {
	r := plainReader{source: source, rest: string(source)}
	tags := strings.Count(r.rest, "<")
	if tags > maxPlainTags || !isPlain(r.rest) {
		return nil, false
	}
	r.spare = make([]element, 1+tags-strings.Count(r.rest, "</"))
	top = r.newElement()
	return top, r.content(top, 0) && r.rest == ""
}

func isPlain(s string) bool {
	for _, c := range []byte(s) {
		if c > '~' || c < ' ' && !isSpace(c) {
			return false
		}
	}
	return !strings.Contains(s, "]]>")
}

func isSpace(c byte) bool { return c == ' ' || c == '\t' || c == '\r' || c == '\n' }

type plainReader struct {
	source     []byte
	rest       string // the end of source that is not read yet
	spare      []element
	namespaces []namespace // in scope, innermost last
}

type namespace struct{ prefix, uri string }

func (r *plainReader) newElement() (e *element) {
	e, r.spare = &r.spare[0], r.spare[1:]
	return e
}

func (r *plainReader) offset() int { return len(r.source) - len(r.rest) }

// since returns what was read from an offset on.
func (r *plainReader) since(start int) []byte { return slices.Clip(r.source[start:r.offset()]) }

func (r *plainReader) skip(s string) (found bool) {
	r.rest, found = strings.CutPrefix(r.rest, s)
	return found
}

func (r *plainReader) skipSpace() {
	for r.rest != "" && isSpace(r.rest[0]) {
		r.rest = r.rest[1:]
	}
}

// content reads text and elements, up to an end tag or the end.
func (r *plainReader) content(parent *element, depth int) bool {
	for {
		written, _, more := strings.Cut(r.rest, "<")
		text, ok := unescapePlain(written)
		if r.rest = r.rest[len(written):]; !ok {
			return false
		}
		if !more || strings.HasPrefix(r.rest, "</") {
			parent.last = []byte(text)
			return true
		}
		e := r.newElement()
		e.before, parent.children = []byte(text), append(parent.children, e)
		if depth == MaxXMLDepth || !r.element(e, depth+1) {
			return false
		}
	}
}

func (r *plainReader) element(e *element, depth int) bool {
	start, outer := r.offset(), len(r.namespaces)
	r.skip("<")
	name := r.name()
	if !r.attributes(e) || !r.resolve(&e.StartElement, name) {
		return false
	}
	empty := r.skip("/")
	if !r.skip(">") {
		return false
	}
	if e.startTag = r.since(start); !empty {
		if !r.content(e, depth) {
			return false
		}
		start = r.offset()
		if !r.skip("</") || r.name() != name || !r.skip(">") {
			return false
		}
		e.endTag = r.since(start)
	}
	r.namespaces = r.namespaces[:outer]
	return true
}

// name reads a name, whose Space is the prefix as it is written. With no Local, there is none.
func (r *plainReader) name() xml.Name {
	first := r.word()
	if first != "" && r.skip(":") {
		return xml.Name{Space: first, Local: r.word()}
	}
	return xml.Name{Local: first}
}

func (r *plainReader) word() (word string) {
	n := 0
	for ; n < len(r.rest); n++ {
		c := r.rest[n]
		letter := 'a' <= c|0x20 && c|0x20 <= 'z' || c == '_'
		if !letter && (n == 0 || c != '-' && c != '.' && (c < '0' || c > '9')) {
			break
		}
	}
	word, r.rest = r.rest[:n], r.rest[n:]
	return word
}

func (r *plainReader) attributes(e *element) bool {
	for r.skipSpace(); r.rest != "" && r.rest[0] != '/' && r.rest[0] != '>'; r.skipSpace() {
		name := r.name()
		if name.Local == "" || !r.skip(`="`) {
			return false
		}
		written, rest, closed := strings.Cut(r.rest, `"`)
		value, ok := unescapePlain(written)
		if !closed || !ok || strings.Contains(written, "<") {
			return false
		}
		r.rest, e.Attr = rest, append(e.Attr, xml.Attr{Name: name, Value: value})
		if name.Space == "xmlns" {
			r.namespaces = append(r.namespaces, namespace{name.Local, value})
		} else if name == (xml.Name{Local: "xmlns"}) {
			r.namespaces = append(r.namespaces, namespace{"", value})
		}
	}
	return true
}

// resolve names the tag, and puts namespaces in place of prefixes.
func (r *plainReader) resolve(tag *xml.StartElement, name xml.Name) bool {
	if name.Local == "" || name.Local == "xmlns" || name.Space == "xmlns" || name.Space == "xml" {
		return false
	}
	tag.Name = xml.Name{Space: r.namespaceOf(name.Space), Local: name.Local}
	for i, a := range tag.Attr {
		switch a.Name.Space {
		case "xml":
			return false
		case "", "xmlns":
		default:
			tag.Attr[i].Name.Space = r.namespaceOf(a.Name.Space)
		}
	}
	return !isAmbiguous(*tag)
}

// namespaceOf lets a prefix that is not declared stand for itself, as encoding/xml does.
func (r *plainReader) namespaceOf(prefix string) string {
	for _, n := range slices.Backward(r.namespaces) {
		if n.prefix == prefix {
			return n.uri
		}
	}
	return prefix
}

var (
	entities = []string{"&amp;", "&", "&lt;", "<", "&gt;", ">", "&quot;", `"`, "&apos;", "'"}
	// XML 1.0 2.11 and 4.6
	unescaper = strings.NewReplacer(append([]string{"\r\n", "\n", "\r", "\n"}, entities...)...)
)

func unescapePlain(s string) (text string, ok bool) {
	unknown := strings.Count(s, "&")
	if unknown == 0 && !strings.Contains(s, "\r") {
		return s, true
	}
	for i := 0; i < len(entities) && unknown > 0; i += 2 {
		unknown -= strings.Count(s, entities[i])
	}
	return unescaper.Replace(s), unknown == 0
}
