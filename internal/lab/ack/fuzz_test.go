package ack

import "testing"

func FuzzRange(f *testing.F) {
	f.Add("localhost:7000-7010")
	f.Add("[2001:db8::1]:0")
	f.Fuzz(func(t *testing.T, text string) {
		var r, again Range
		if r.UnmarshalText([]byte(text)) != nil {
			return
		}
		if err := again.UnmarshalText([]byte(r.String())); again != r || r.First > r.Last {
			t.Errorf("%v came back as %v: %v", r, again, err)
		}
	})
}
