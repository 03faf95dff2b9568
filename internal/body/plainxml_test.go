package body

import (
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
)

var plainDocuments = [][]byte{
	Info{SessionType: "private", RequestURI: "sip:a&b@x.test", Emergency: new(true)}.Marshal()[len(xmlDeclaration):],
	MarshalResourceList("sip:g@x.test?a=1&body=%3C")[len(xmlDeclaration):],
	[]byte("<m:a xmlns:m=\"urn:m\" xmlns=\"urn:d\">\r\n\t<b m:c=\"1\" c=\"&lt;\r\" />x &gt; y\r<u:d xmlns=\"\"><e/></u:d></m:a>\n"),
}

func TestUsualXMLTakesTheShortCut(t *testing.T) {
	for _, source := range plainDocuments {
		if _, ok := readPlain(source); !ok {
			t.Errorf("left to the library: %s", source)
		}
	}
}

func FuzzShortCutAgreesWithTheLibrary(f *testing.F) {
	for _, source := range plainDocuments {
		f.Add(source)
	}
	for _, source := range []string{
		`<a b="1" b="2"/>`, `<a xmlns:p="u" xmlns:q="u" p:b="" q:b=""/>`, `<a></b>`, `<a:b:c/>`, `<a>&x;</a>`, `<a>&#60;</a>`, `<a>]]></a>`,
		`<a xml:lang="en"/>`, `<xmlns xmlns="u"/>`, `<a b="<"/>`, `<a b=""c=""/>`, `<a>`, `</a>`, `<`, `<a><!-- --></a>`, "<a>\x00</a>", `<1/>`,
	} {
		f.Add([]byte(source))
	}
	f.Fuzz(func(t *testing.T, source []byte) {
		got, ok := readPlain(source)
		if !ok {
			return
		}
		want, err := readElements(source)
		if err != nil {
			t.Fatalf("only the library refuses it: %v", err)
		}
		if diff := cmp.Diff(want, got, cmp.AllowUnexported(element{}), cmpopts.EquateEmpty()); diff != "" {
			t.Fatalf("-library +short cut:\n%s", diff)
		}
	})
}

func BenchmarkXML(b *testing.B) {
	b.Run("short cut", func(b *testing.B) {
		for b.Loop() {
			readPlain(plainDocuments[0])
		}
	})
	b.Run("library", func(b *testing.B) {
		for b.Loop() {
			_, _ = readElements(plainDocuments[0])
		}
	})
}
