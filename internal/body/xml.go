package body

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"
)

const (
	space          = " \t\r\n"
	byteOrderMark  = "\uFEFF"
	xmlDeclaration = `<?xml version="1.0" encoding="UTF-8"?>`
)

// document is a parsed XML document, without its comments.
type document struct{ root *element }

type element struct {
	xml.StartElement
	startTag, endTag []byte // as they were written; <a/> has no end tag
	children         []*element

	// Character data: the parent's, just before this element, and its own,
	// after its last child.
	before, last []byte
}

// text returns the element's own character data, without the spaces around it.
func (e *element) text() string {
	var b []byte
	for _, child := range e.children {
		b = append(b, child.before...)
	}
	return string(bytes.Trim(append(b, e.last...), space))
}

// parseXML reads a document whose root must have the local name root.
func parseXML(data []byte, root string) (document, error) {
	if len(data) > MaxSize {
		return document{}, tooLarge("XML")
	}
	source, err := toUTF8(data)
	if err != nil {
		return document{}, err
	}
	top, plain := readPlain(source)
	if !plain {
		if top, err = readElements(source); err != nil {
			return document{}, err
		}
	}
	if len(top.children) != 1 || top.text() != "" || top.children[0].Name.Local != root {
		return document{}, fmt.Errorf("XML is not one %s element", root)
	}
	return document{root: top.children[0]}, nil
}

// readElements returns a nameless element that holds all of source.
func readElements(source []byte) (*element, error) {
	decoder := xml.NewDecoder(bytes.NewReader(source))
	open := append(make([]*element, 0, 8), &element{})
	for {
		parent, start := open[len(open)-1], decoder.InputOffset()
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return parent, nil
		}
		if err != nil {
			return nil, malformed(decoder) // err quotes the document
		}
		raw := source[start:decoder.InputOffset()]
		switch token := token.(type) {
		case xml.StartElement:
			if len(open) > MaxXMLDepth {
				return nil, fmt.Errorf("XML is nested more than %d deep", MaxXMLDepth)
			}
			if isAmbiguous(token) {
				return nil, malformed(decoder)
			}
			e := &element{StartElement: token, startTag: raw, before: parent.last}
			parent.children, parent.last, open = append(parent.children, e), nil, append(open, e)
		case xml.EndElement:
			parent.endTag, open = raw, open[:len(open)-1]
		case xml.CharData:
			parent.last = append(parent.last, token...)
		case xml.ProcInst:
			if strings.EqualFold(token.Target, "xml") {
				return nil, errors.New("XML declaration is malformed or misplaced")
			}
		case xml.Directive:
			return nil, errors.New("XML has a DOCTYPE or entity declaration")
		}
	}
}

// isAmbiguous finds what encoding/xml lets pass, though XML forbids it and
// readers differ on its meaning: a stray colon, or an attribute given twice.
func isAmbiguous(tag xml.StartElement) bool {
	seen := map[xml.Name]bool{}
	for _, a := range tag.Attr {
		seen[a.Name] = true
	}
	return len(seen) < len(tag.Attr) || strings.Contains(tag.Name.Local, ":")
}

func malformed(decoder *xml.Decoder) error {
	line, _ := decoder.InputPos()
	return fmt.Errorf("XML is not well-formed at line %d", line)
}

// rootName returns the local name of the first element, or "".
func rootName(data []byte) string {
	source, err := toUTF8(data)
	if err != nil {
		return ""
	}
	for decoder := xml.NewDecoder(bytes.NewReader(source)); ; {
		token, err := decoder.RawToken()
		if err != nil {
			return ""
		}
		if start, ok := token.(xml.StartElement); ok {
			return start.Name.Local
		}
	}
}

// is reports whether e has this local name and is no extension: it is in the
// schema's namespace, in the root's, or in none.
func (d document) is(e *element, namespace, local string) bool {
	return e.Name.Local == local && (e.Name.Space == namespace || e.Name.Space == d.root.Name.Space || e.Name.Space == "")
}

// attribute returns the trimmed value of an attribute that is no extension.
func (e *element) attribute(name string) string {
	for _, a := range e.Attr {
		if a.Name.Local == name && (a.Name.Space == "" || a.Name.Space == e.Name.Space) {
			return strings.Trim(a.Value, space)
		}
	}
	return ""
}

// toUTF8 returns what follows the XML declaration, in UTF-8.
func toUTF8(data []byte) ([]byte, error) {
	// Some clients count the terminator of a C string into the body.
	source, encoding := cutDeclaration(bytes.TrimRight(trimStart(data), "\x00"))
	switch {
	case isLatin1(encoding) && bytes.HasPrefix(data, []byte(byteOrderMark)): // the mark wins (RFC 7303 3.2)
	case isLatin1(encoding):
		return fromLatin1(source), nil
	case !oneOf(encoding, "", "UTF-8", "UTF8", "US-ASCII", "ASCII"):
		return nil, errEncoding
	}
	if !utf8.Valid(source) {
		return nil, errEncoding
	}
	return source, nil
}

var errEncoding = errors.New("XML is neither UTF-8 nor declared as ISO-8859-1")

var declarationPattern = regexp.MustCompile(`^<\?xml(?:\s+version\s*=\s*["']1\.\d["'])?` +
	`(?:\s+encoding\s*=\s*["']([\w.-]*)["'])?(?:\s+standalone\s*=\s*["']\w+["'])?\s*\?>`)

// cutDeclaration takes off an XML declaration, and returns the encoding it names.
func cutDeclaration(data []byte) (rest []byte, encoding string) {
	if rest, ok := bytes.CutPrefix(data, []byte(xmlDeclaration)); ok {
		return rest, "UTF-8"
	}
	if match := declarationPattern.FindSubmatch(data); match != nil {
		return data[len(match[0]):], string(match[1])
	}
	return data, ""
}

func trimStart(data []byte) []byte {
	return bytes.TrimLeft(bytes.TrimPrefix(bytes.TrimLeft(data, space), []byte(byteOrderMark)), space)
}

func isLatin1(charset string) bool {
	return oneOf(charset, "ISO-8859-1", "ISO_8859-1", "ISO8859-1", "latin1", "latin-1")
}

func fromLatin1(data []byte) []byte {
	b := make([]byte, 0, len(data)+len(data)/8)
	for _, c := range data {
		b = utf8.AppendRune(b, rune(c))
	}
	return b
}

// oneOf reports whether s is among names, in any letter case.
func oneOf(s string, names ...string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return strings.EqualFold(s, name) })
}

// appendEscaped appends s as XML text or as an attribute's value.
func appendEscaped(b []byte, s string) []byte {
	buffer := bytes.NewBuffer(b)
	_ = xml.EscapeText(buffer, []byte(s)) // a Buffer takes every write
	return buffer.Bytes()
}
