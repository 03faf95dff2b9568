package stack

import (
	"strings"

	"github.com/emiago/sipgo/sip"
)

// Header is one header line.
type Header struct{ Name, Value string }

// Content is the headers and the body of a message. In one that is to be sent,
// the stack adds Via, Route, Max-Forwards, From, To, Call-ID, CSeq and
// Content-Length.
type Content struct {
	Headers []Header
	Body    []byte
}

// Add appends a header, unless its value is empty.
func (c *Content) Add(name, value string) {
	if value != "" {
		c.Headers = append(c.Headers, Header{name, value})
	}
}

// SetBody sets the body and its Content-Type.
func (c *Content) SetBody(contentType string, body []byte) {
	c.Add("Content-Type", contentType)
	c.Body = body
}

// Header returns the first value of a header, or "". Letter case and compact
// forms make no difference.
func (c *Content) Header(name string) string {
	for _, h := range c.Headers {
		if strings.EqualFold(h.Name, name) {
			return h.Value
		}
	}
	return ""
}

// List returns the values of a header that may be repeated or hold commas.
func (c *Content) List(name string) []string {
	var values []string
	for _, h := range c.Headers {
		if strings.EqualFold(h.Name, name) {
			values = appendSplit(values, h.Value, ',')
		}
	}
	return values
}

// Message is a request or a response that we received.
type Message struct {
	Method string // of a response, that of its CSeq
	URI    string // of a request
	Status int    // of a response
	// Failure is set in the 408 or 503 that stands for a response which will
	// never come (RFC 3261 8.1.3.1).
	Failure error

	CallID   string
	CSeq     uint32
	From, To Address
	Content

	via via
}

// Contact returns the first Contact, and false if there is no usable one.
func (m *Message) Contact() (Address, bool) {
	contacts := m.List("Contact")
	if len(contacts) == 0 {
		return Address{}, false
	}
	a, err := ParseAddress(contacts[0])
	return a, err == nil && routable(a.URI)
}

// RFC 3261 7.3.3, RFC 3515, RFC 3841, RFC 3892, RFC 4028 and RFC 6665.
var compactNames = map[string]string{
	"a": "Accept-Contact", "b": "Referred-By", "c": "Content-Type", "d": "Request-Disposition",
	"e": "Content-Encoding", "f": "From", "i": "Call-ID", "j": "Reject-Contact", "k": "Supported",
	"l": "Content-Length", "m": "Contact", "o": "Event", "r": "Refer-To", "s": "Subject",
	"t": "To", "u": "Allow-Events", "v": "Via", "x": "Session-Expires",
}

func fullName(name string) string {
	if len(name) == 1 {
		if full, ok := compactNames[strings.ToLower(name)]; ok {
			return full
		}
	}
	return name
}

// fill puts headers and a body into a message. No value can end its line.
func fill(msg sip.Message, first []Header, c Content) {
	for _, headers := range [][]Header{first, c.Headers} {
		for _, h := range headers {
			msg.AppendHeader(sip.NewHeader(h.Name, strings.Map(printable, h.Value)))
		}
	}
	msg.SetBody(c.Body)
}

func printable(r rune) rune {
	if r < ' ' || r == 0x7f {
		return ' '
	}
	return r
}

var reasonPhrases = map[int]string{
	100: "Trying", 180: "Ringing", 183: "Session Progress", 200: "OK",
	400: "Bad Request", 403: "Forbidden", 404: "Not Found", 405: "Method Not Allowed",
	415: "Unsupported Media Type", 416: "Unsupported URI Scheme",
	420: "Bad Extension", 480: "Temporarily Unavailable", 481: "Call/Transaction Does Not Exist",
	486: "Busy Here", 487: "Request Terminated", 488: "Not Acceptable Here", 491: "Request Pending",
	500: "Server Internal Error", 501: "Not Implemented", 503: "Service Unavailable",
	505: "Version Not Supported", 513: "Message Too Large", 600: "Busy Everywhere", 603: "Decline",
}
