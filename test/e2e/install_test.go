//go:build e2e && linux

package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"example.org/mcptt/internal/testenv"
)

// The clone holds what is committed, so this also finds a file that was never added.
func TestDemoInstalledFromAClone(t *testing.T) {
	git := testenv.NeedTool(t, "git")
	if exec.CommandContext(t.Context(), git, "-C", repository, "rev-parse", "HEAD").Run() != nil {
		testenv.Missing(t, "a Git work tree")
	}
	clone := t.TempDir()
	output(t, exec.CommandContext(t.Context(), git, "clone", "--quiet", repository, clone))
	bin, err := os.MkdirTemp("", "mcptt-bin-") //nolint:usetesting // the test's own folders are closed to other users
	must(t, err)
	defer os.RemoveAll(bin)
	must(t, os.Chmod(bin, 0o755))
	install := exec.CommandContext(t.Context(), "go", "-C", clone, "install", "-buildvcs=true", "./cmd/...")
	install.Env = append(os.Environ(), "GOBIN="+bin)
	output(t, install)
	commit := output(t, exec.CommandContext(t.Context(), git, "-C", clone, "rev-parse", "HEAD"))
	must(t, os.RemoveAll(clone))

	program := filepath.Join(bin, "participating")
	wantText(t, output(t, exec.CommandContext(t.Context(), program, "version")), commit)
	demo := exec.CommandContext(t.Context(), program, "demo")
	demo.Dir, demo.Env = "/", []string{}
	if os.Geteuid() == 0 {
		demo.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
	}
	wantText(t, output(t, demo), "Connect, lost", "Connect again", "Press to Connect", "socket (the kernel forwarder cannot load")
}
