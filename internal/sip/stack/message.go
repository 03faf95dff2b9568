package stack

import "strings"

// Header is one header line.
type Header struct{ Name, Value string }

func (h Header) is(name string) bool {
	return len(h.Name) == len(name) && strings.EqualFold(h.Name, name)
}

// Content is the headers and the body of a message. In one that is to be sent,
// the stack adds Via, Route, Max-Forwards, From, To, Call-ID, CSeq and
// Content-Length.
type Content struct {
	Headers []Header
	Body    []byte
}

const usualHeaders = 10

// Add appends a header, unless its value is empty.
func (c *Content) Add(name, value string) {
	if value == "" {
		return
	}
	if c.Headers == nil {
		c.Headers = make([]Header, 0, usualHeaders)
	}
	c.Headers = append(c.Headers, Header{name, value})
}

// SetBody sets the body and its Content-Type.
func (c *Content) SetBody(contentType string, body []byte) {
	c.Add("Content-Type", contentType)
	c.Body = body
}

// size is about how many octets the headers and the body take on the wire.
func (c *Content) size() int {
	n := len(c.Body)
	for _, h := range c.Headers {
		n += len(h.Name) + len(": \r\n") + len(h.Value)
	}
	return n
}

// Header returns the first value of a header, or "". Letter case and compact
// forms make no difference.
func (c *Content) Header(name string) string {
	for _, h := range c.Headers {
		if h.is(name) {
			return h.Value
		}
	}
	return ""
}

// List returns the values of a header that may be repeated or hold commas.
func (c *Content) List(name string) []string {
	var values []string
	for _, h := range c.Headers {
		if h.is(name) {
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

// sendable turns what is no status into 500.
func sendable(status int) int {
	if status < 100 || status > 699 {
		return 500
	}
	return status
}

func reasonPhrase(status int) string {
	if phrase, ok := reasonPhrases[status]; ok {
		return phrase
	}
	return classPhrases[status/100]
}

// RFC 3261 21
var classPhrases = [...]string{1: "Provisional", 2: "Successful", 3: "Redirection", 4: "Request Failure", 5: "Server Failure", 6: "Global Failure"}

var reasonPhrases = map[int]string{
	100: "Trying", 180: "Ringing", 181: "Call Is Being Forwarded", 182: "Queued", 183: "Session Progress",
	199: "Early Dialog Terminated",

	200: "OK", 202: "Accepted", 204: "No Notification",

	300: "Multiple Choices", 301: "Moved Permanently", 302: "Moved Temporarily", 305: "Use Proxy",
	380: "Alternative Service",

	400: "Bad Request", 401: "Unauthorized", 402: "Payment Required", 403: "Forbidden", 404: "Not Found",
	405: "Method Not Allowed", 406: "Not Acceptable", 407: "Proxy Authentication Required",
	408: "Request Timeout", 410: "Gone", 412: "Conditional Request Failed", 413: "Request Entity Too Large",
	414: "Request-URI Too Long", 415: "Unsupported Media Type", 416: "Unsupported URI Scheme",
	417: "Unknown Resource-Priority", 420: "Bad Extension", 421: "Extension Required",
	422: "Session Interval Too Small", 423: "Interval Too Brief", 433: "Anonymity Disallowed",
	469: "Bad Info Package", 480: "Temporarily Unavailable", 481: "Call/Transaction Does Not Exist",
	482: "Loop Detected", 483: "Too Many Hops", 484: "Address Incomplete", 485: "Ambiguous", 486: "Busy Here",
	487: "Request Terminated", 488: "Not Acceptable Here", 489: "Bad Event", 491: "Request Pending",
	493: "Undecipherable",

	500: "Server Internal Error", 501: "Not Implemented", 502: "Bad Gateway", 503: "Service Unavailable",
	504: "Server Time-out", 505: "Version Not Supported", 513: "Message Too Large", 580: "Precondition Failure",

	600: "Busy Everywhere", 603: "Decline", 604: "Does Not Exist Anywhere", 606: "Not Acceptable",
}
