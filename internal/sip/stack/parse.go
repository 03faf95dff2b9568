package stack

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"

	"example.org/mcptt/internal/uri"
)

// With no header parsers, a malformed header hurts only those who read it.
var parser = sip.NewParser(sip.WithHeadersParsers(sip.HeadersParser{}))

var errNotSIP = errors.New("not a SIP message")

// Refusal is a failure response with its cause, which goes into a Warning.
type Refusal struct {
	Status  int
	Cause   string
	Headers []Header
	// Passing adds a Retry-After, which a 503 gets in any case.
	Passing bool
}

func (r *Refusal) Error() string { return fmt.Sprintf("%d %s", r.Status, r.Cause) }

// Refuse returns a refusal whose cause is formatted as by fmt.Sprintf.
func Refuse(status int, format string, args ...any) *Refusal {
	return &Refusal{Status: status, Cause: fmt.Sprintf(format, args...)}
}

// With returns the refusal with one more header.
func (r *Refusal) With(name, value string) *Refusal {
	with := *r
	with.Headers = append(slices.Clip(r.Headers), Header{Name: name, Value: value})
	return &with
}

// Parse reads a whole message. If it is faulty but readable, it is returned
// with the error, which is then a [*Refusal].
func Parse(data []byte) (*Message, error) {
	head, body := cutHead(bytes.TrimLeft(data, "\r\n"))
	m, err := parseHead(head)
	if err != nil {
		return m, err
	}
	length, err := m.contentLength(len(body))
	if err != nil {
		return m, err
	}
	if length > len(body) {
		return m, Refuse(400, "the body has %d octets, but Content-Length says %d", len(body), length)
	}
	m.Body = bytes.Clone(body[:length])
	return m, nil
}

// cutHead cuts after the first empty line.
func cutHead(data []byte) (head, body []byte) {
	end := 0
	for line := range bytes.Lines(data) {
		end += len(line)
		if emptyLine(line) {
			break
		}
	}
	return data[:end], data[end:]
}

func emptyLine(line []byte) bool { return string(line) == "\r\n" || string(line) == "\n" }

func (m *Message) contentLength(ifAbsent int) (int, error) {
	values := m.List("Content-Length")
	if len(values) == 0 {
		return ifAbsent, nil
	}
	length, err := strconv.ParseUint(values[0], 10, 31)
	if err != nil || repeatedWithAnotherValue(m.Headers, "Content-Length") {
		return 0, Refuse(400, "Content-Length is not one number")
	}
	return int(length), nil
}

// parseHead reads the start line and the headers.
func parseHead(head []byte) (*Message, error) {
	msg, _, err := parser.ParseHeaders(head, false)
	if err != nil || bytes.Count(head, []byte("\n")) != bytes.Count(head, []byte("\r\n")) {
		if msg, _, err = parser.ParseHeaders(repair(head), false); err != nil {
			return nil, errNotSIP
		}
	}
	m := &Message{}
	var headers []sip.Header
	var startLine []string
	switch msg := msg.(type) {
	case *sip.Request:
		line, _, _ := bytes.Cut(head, []byte("\n"))
		m.Method, headers, startLine = string(msg.Method), msg.Headers(), strings.Fields(string(line))
	case *sip.Response:
		if m.Status, headers = msg.StatusCode, msg.Headers(); m.Status < 100 || m.Status > 699 {
			return nil, errNotSIP
		}
	}
	m.Headers = make([]Header, len(headers))
	for i, h := range headers {
		m.Headers[i] = Header{fullName(h.Name()), h.Value()}
	}
	top, _ := cutBare(m.Header("Via"), ',')
	if m.via = parseVia(top); !m.via.valid() {
		return m, Refuse(400, "Via is missing or malformed")
	}
	if err := m.readIdentifiers(); err != nil || m.Status != 0 {
		return m, err
	}
	return m, m.readRequestLine(startLine)
}

// repair rewrites a head that sipgo refuses or would misread: lines get their
// CRLF, and those that are no header go. A request line is replaced, so that a
// bad one can still be answered; readRequestLine judges the original.
func repair(head []byte) []byte {
	var out []byte
	for line := range strings.Lines(string(head)) {
		line = strings.ReplaceAll(strings.TrimRight(line, "\r\n"), "\r", " ")
		if out == nil {
			words := strings.Fields(line)
			switch {
			case len(words) >= 2 && strings.HasPrefix(words[0], "SIP/"):
				out = fmt.Appendf(out, "%s %s -\r\n", words[0], words[1])
			case len(words) >= 2:
				out = fmt.Appendf(out, "%s sip:invalid SIP/2.0\r\n", words[0])
			default:
				return nil
			}
		} else if strings.Contains(line, ":") || strings.IndexAny(line, " \t") == 0 {
			out = append(append(out, line...), "\r\n"...)
		}
	}
	return append(out, "\r\n"...)
}

func (m *Message) readRequestLine(words []string) error {
	if len(words) != 3 {
		return Refuse(400, "the request line is not a method, a URI and a version")
	}
	if !strings.EqualFold(words[2], "SIP/2.0") {
		return Refuse(505, "only SIP/2.0 is supported")
	}
	m.URI = words[1]
	if _, err := uri.Parse(m.URI); err != nil {
		if scheme, _, ok := strings.Cut(strings.ToLower(m.URI), ":"); ok && scheme != "sip" && scheme != "sips" && scheme != "tel" {
			return Refuse(416, "the Request-URI %v", err)
		}
		return Refuse(400, "the Request-URI %v", err)
	}
	return nil
}

// identifiers are the headers that every message has (RFC 3261 8.1.1).
var identifiers = [...]string{"From", "To", "Call-ID", "CSeq"}

func (m *Message) readIdentifiers() error {
	if len(m.Headers) > MaxHeaders {
		return Refuse(400, "more than %d header lines", MaxHeaders)
	}
	for _, name := range identifiers {
		switch value := m.Header(name); {
		case value == "":
			return Refuse(400, "%s is missing", name)
		case len(value) > MaxField:
			return Refuse(400, "%s is longer than %d octets", name, MaxField)
		case repeatedWithAnotherValue(m.Headers, name):
			return Refuse(400, "%s is repeated", name)
		}
	}
	m.CallID = m.Header("Call-ID")
	var err error
	if m.From, err = ParseAddress(m.Header("From")); err != nil {
		return Refuse(400, "From %v", err)
	}
	if m.To, err = ParseAddress(m.Header("To")); err != nil {
		return Refuse(400, "To %v", err)
	}
	return m.readCSeq()
}

func (m *Message) readCSeq() error {
	words := strings.Fields(m.Header("CSeq"))
	if len(words) != 2 {
		return Refuse(400, "CSeq is not a number and a method")
	}
	number, err := strconv.ParseUint(words[0], 10, 32)
	if err != nil {
		return Refuse(400, "CSeq has no 32-bit number")
	}
	m.CSeq = uint32(number)
	method := strings.ToUpper(words[1])
	if m.Status == 0 && method != m.Method {
		return Refuse(400, "CSeq names another method than the request line")
	}
	m.Method = method
	return nil
}

func repeatedWithAnotherValue(headers []Header, name string) bool {
	first := ""
	for _, h := range headers {
		if !h.is(name) {
			continue
		}
		if first != "" && h.Value != first {
			return true
		}
		first = h.Value
	}
	return false
}
