//go:build e2e && linux

package e2e

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.org/mcptt/internal/testenv"
	"example.org/mcptt/test/harness"
)

// engine is buildah and podman with a store of their own.
type engine struct {
	host  harness.Host
	store string
}

func newEngine(t *testing.T, host harness.Host) *engine {
	t.Helper()
	for _, tool := range []string{"buildah", "podman", "runc"} {
		testenv.NeedTool(t, tool)
	}
	return &engine{host: host, store: t.TempDir()}
}

func (e *engine) command(tool string, args ...string) *exec.Cmd {
	flags := []string{"--storage-driver=vfs", "--root", filepath.Join(e.store, "root"), "--runroot", filepath.Join(e.store, "run")}
	if tool == "podman" { // none of these choices needs systemd
		flags = append(flags, "--tmpdir", filepath.Join(e.store, "tmp"), "--runtime=runc", "--cgroup-manager=cgroupfs", "--events-backend=none")
	}
	return exec.CommandContext(context.Background(), tool, slices.Concat(flags, args)...) // clean-ups use it too
}

// run runs buildah or podman, and returns what it printed. It enters the
// namespace with Do, since "ip netns exec" would hide the cgroups.
func (e *engine) run(t *testing.T, tool string, args ...string) (stdout string) {
	t.Helper()
	must(t, e.host.Do(func() error {
		stdout = output(t, e.command(tool, args...))
		return nil
	}))
	return stdout
}

// runFlags are those of every container. Podman's own limits are more than
// some machines may grant.
var runFlags = []string{
	"run", "--pull=never", "--network=host", "--log-driver=k8s-file", "--ulimit=nofile=16384:16384", "--ulimit=nproc=4096:4096",
}

// container is a running server.
type container struct {
	*engine
	id string
}

func (e *engine) start(t *testing.T, flags ...string) container {
	t.Helper()
	c := container{e, e.run(t, "podman", slices.Concat(runFlags, flags, []string{"--detach", image})...)}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the container's log ends:\n%s", c.log())
		}
		e.run(t, "podman", "rm", "--force", c.id)
	})
	return c
}

func (c container) log() string {
	log, _ := c.command("podman", "logs", "--tail=40", c.id).CombinedOutput() // which holds the failure, if any
	return string(log)
}

// checkHealth runs the image's own HEALTHCHECK.
func (c container) checkHealth() error {
	return c.host.Do(func() error {
		if out, err := c.command("podman", "healthcheck", "run", c.id).CombinedOutput(); err != nil {
			return fmt.Errorf("the health check: %w: %s", err, out)
		}
		return nil
	})
}

func (c container) inspect(t *testing.T, field string) string {
	t.Helper()
	return c.run(t, "podman", "inspect", "--format", "{{"+field+"}}", c.id)
}

// status returns the server's /proc/PID/status, as the kernel sees it from outside.
func (c container) status(t *testing.T) map[string]string {
	t.Helper()
	text, err := os.ReadFile("/proc/" + c.inspect(t, ".State.Pid") + "/status")
	must(t, err)
	fields := map[string]string{}
	for line := range strings.Lines(string(text)) {
		name, value, _ := strings.Cut(line, ":")
		fields[name] = strings.Join(strings.Fields(value), " ")
	}
	return fields
}
