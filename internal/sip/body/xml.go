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

// document is a parsed XML document that remembers where its elements stand.
type document struct {
	source []byte // in UTF-8, without the XML declaration
	root   *element
}

type element struct {
	xml.StartElement
	children []*element
	text     []byte // its own character data, without leading spaces

	// Offsets in the source: of the start tag, after it, and after the end tag.
	start, content, end int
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
	top, err := readElements(source)
	if err != nil {
		return document{}, err
	}
	if len(top.children) != 1 || len(top.text) > 0 || top.children[0].Name.Local != root {
		return document{}, fmt.Errorf("XML is not one %s element", root)
	}
	return document{source: source, root: top.children[0]}, nil
}

// readElements returns a nameless element that holds all of source.
func readElements(source []byte) (*element, error) {
	decoder := xml.NewDecoder(bytes.NewReader(source))
	open := append(make([]*element, 0, 8), &element{})
	for {
		parent, start := open[len(open)-1], int(decoder.InputOffset())
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return parent, nil
		}
		if err != nil {
			return nil, malformed(decoder) // err quotes the document
		}
		switch token := token.(type) {
		case xml.StartElement:
			if len(open) > MaxXMLDepth {
				return nil, fmt.Errorf("XML is nested more than %d deep", MaxXMLDepth)
			}
			if strings.Contains(token.Name.Local, ":") { // readers differ on its local name
				return nil, malformed(decoder)
			}
			e := &element{StartElement: token, start: start, content: int(decoder.InputOffset())}
			parent.children, open = append(parent.children, e), append(open, e)
		case xml.EndElement:
			parent.end, open = int(decoder.InputOffset()), open[:len(open)-1]
		case xml.CharData:
			if len(parent.text) == 0 {
				token = bytes.TrimLeft(token, space)
			}
			parent.text = append(parent.text, token...)
		case xml.ProcInst:
			if strings.EqualFold(token.Target, "xml") {
				return nil, errors.New("XML declaration is malformed or misplaced")
			}
		case xml.Directive:
			return nil, errors.New("XML has a DOCTYPE or entity declaration")
		}
	}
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
