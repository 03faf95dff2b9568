package yamlfile

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode"
	"unicode/utf8"

	textunicode "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const MaxFileSize = 32 << 20

// readText returns the file as UTF-8 with plain line ends, whatever editor saved it.
func readText(path string) (string, *fault) {
	data, err := readBounded(path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err // the fault already starts with the path
	}
	if err != nil {
		return "", faultAt(0, "cannot read the file: %w", err)
	}
	if len(data) > MaxFileSize {
		return "", faultAt(0, "the file is larger than %d MiB: check that it is the right one", MaxFileSize>>20)
	}
	if data, _, err = transform.Bytes(textunicode.BOMOverride(transform.Nop), data); err != nil {
		return "", faultAt(0, "cannot decode the file: %w: save it as UTF-8", err)
	}
	return tidy(plainSpacing.Replace(string(data)))
}

// Text copied from a web page has no-break spaces.
var plainSpacing = strings.NewReplacer("\r\n", "\n", "\r", "\n", "\u00a0", " ")

func readBounded(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, MaxFileSize+1))
}

// tidy removes the tabs that YAML allows but the scanner refuses or drops:
// all but those that indent a value. No setting can hold a tab.
func tidy(text string) (string, *fault) {
	var b strings.Builder
	b.Grow(len(text))
	number := 0
	for line := range strings.Lines(text) {
		number++
		line = strings.TrimRightFunc(line, unicode.IsSpace)
		body := strings.TrimLeft(line, " \t")
		first, _ := utf8.DecodeRuneInString(body)
		switch {
		case strings.ContainsFunc(body, func(r rune) bool { return r < ' ' && r != '\t' }):
			return "", faultAt(number, "the line holds a control character: save the file as UTF-8 text")
		case unicode.IsSpace(first):
			return "", faultAt(number, "the line is indented with %U: indent with plain spaces", first)
		case first != '#':
			b.WriteString(line[:len(line)-len(body)])
		}
		b.WriteString(strings.ReplaceAll(body, "\t", " "))
		b.WriteByte('\n')
	}
	return b.String(), nil
}
