// Package testenv lets a test state what it needs from the machine. A test
// whose need is not met is skipped with the reason, but fails in CI.
package testenv

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
)

// Long reports whether the long tests run at full size, as scripts/endure asks.
func Long() bool { return os.Getenv("MCPTT_TEST_LONG") == "1" }

// NeedRoot stops the test unless it runs as root.
func NeedRoot(t testing.TB) {
	t.Helper()
	if os.Geteuid() != 0 {
		Missing(t, "root")
	}
}

// NeedTool stops the test unless the program is installed, and returns its path.
func NeedTool(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		Missing(t, "the program "+name)
	}
	return path
}

// Missing stops a test that lacks something.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("needs %s", what)
	}
	if report := os.Getenv("SKIP_REPORT"); report != "" { // scripts/test prints it
		f, err := os.OpenFile(report, os.O_WRONLY|os.O_APPEND, 0)
		if err != nil {
			t.Fatal(err)
		}
		defer f.Close()
		test, _, _ := strings.Cut(t.Name(), "/")
		fmt.Fprintf(f, "%s\t%s\n", what, test)
	}
	t.Skipf("needs %s", what)
}
