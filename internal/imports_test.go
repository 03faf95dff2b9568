// Package internal_test holds the direction of imports, which docs/explanation/architecture.md explains.
package internal_test

import (
	"bytes"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const prefix = "example.org/mcptt/internal/"

// layers lists the server's packages from the top. Each stands for those below it in the
// tree, too. A package may import only those of lower layers, and those of its own tree.
var layers = [][]string{
	{"lab"},
	{"server"},
	{"admin"},
	{"config"},
	{"observe"},
	{"sip", "relay", "store"},
	{"call"},
	{"user", "session", "token"},
	{"security"},
	{"mcptt", "mbcp", "mailbox", "amrwb", "yamlfile", "sheet", "ladder", "rawio", "pack"},
	{"timers"},
}

// pure are the trees that must do no I/O, and forbidden is what they may not import for that reason.
var (
	pure      = []string{"call", "user", "session", "mcptt", "mbcp"}
	forbidden = []string{"net", "net/http", "os", "syscall", "crypto/rand", "math/rand/v2", "github.com/rs/zerolog", prefix + "mailbox"}
)

func tree(path string) string {
	top, _, _ := strings.Cut(strings.TrimPrefix(path, prefix), "/")
	return top
}

func layerOf(path string) int {
	return slices.IndexFunc(layers, func(layer []string) bool { return slices.Contains(layer, tree(path)) })
}

func TestImportsPointDown(t *testing.T) {
	out, err := exec.CommandContext(t.Context(), "go", "list", "-f", `{{if .GoFiles}}{{.ImportPath}} {{join .Imports " "}}{{end}}`, "./...").Output()
	if err != nil || !bytes.Contains(out, []byte(prefix+"call ")) {
		t.Fatalf("go list: %v: %s", err, out)
	}
	for line := range strings.Lines(string(out)) {
		words := strings.Fields(line)
		from := words[0]
		if tree(from) == "testenv" {
			continue
		}
		if layerOf(from) < 0 {
			t.Errorf("%s is in no layer", from)
		}
		for _, to := range words[1:] {
			ours := strings.HasPrefix(to, prefix)
			switch {
			case slices.Contains(pure, tree(from)) && slices.Contains(forbidden, to):
				t.Errorf("%s must do no I/O, but imports %s", from, to)
			case strings.HasPrefix(to, prefix+"admin") && strings.HasPrefix(from, prefix+"server/"):
				t.Errorf("%s imports the types of HTTP", from)
			case ours && tree(to) != tree(from) && layerOf(to) <= layerOf(from):
				t.Errorf("%s imports %s, which is not below it", from, to)
			}
		}
	}
}
