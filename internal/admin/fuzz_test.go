package admin

import (
	"net/url"
	"strconv"
	"strings"
	"testing"
	"unicode"
)

// A query is within its limits and means the same when written out, or its fault is one short line.
func FuzzQuery(f *testing.F) {
	f.Add("user=sip:+49;x@MC.example.org&limit=10&after=abc")
	f.Add("user=&limit=0&limit=1&%zz")
	f.Fuzz(func(t *testing.T, raw string) {
		q, err := parseQuery(raw)
		if err != nil {
			if text := err.Error(); len(text) > 1000 || strings.ContainsFunc(text, unicode.IsControl) {
				t.Errorf("%q is not one short line", text)
			}
			return
		}
		written := url.Values{"user": {q.User}, "after": {q.After}, "limit": {strconv.Itoa(q.Limit)}}.Encode()
		if again, err := parseQuery(strings.ReplaceAll(written, "+", "%20")); again != q || q.Limit < 1 || q.Limit > maxLimit {
			t.Errorf("%+v came back as %+v: %v", q, again, err)
		}
	})
}
