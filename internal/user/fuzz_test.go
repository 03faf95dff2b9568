package user

import (
	"regexp"
	"strings"
	"testing"
	"unicode/utf8"
)

// A pattern matches what its regular expression does.
func FuzzPattern(f *testing.F) {
	f.Add("sip:*-?@*.test", "sip:fire-?@mc.test")
	f.Add("a*a**a", "aa")
	f.Fuzz(func(t *testing.T, pattern, identity string) {
		expression, err := regexp.Compile(`(?s)^` + strings.ReplaceAll(regexp.QuoteMeta(pattern), `\*`, `.*`) + `$`)
		if err != nil || !utf8.ValidString(identity) {
			return
		}
		if got := match(pattern, identity); got != expression.MatchString(identity) {
			t.Errorf("%q matches %q: %t", pattern, identity, got)
		}
	})
}
