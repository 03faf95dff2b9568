//go:build linux

package overload

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
)

const (
	cgroups = "/sys/fs/cgroup"
	// period is in microseconds. It is short, so that the server is slow rather than stopped by turns.
	period = 10_000
)

// quota is a cgroup whose processes share a part of one core.
type quota struct{ dir string }

func newQuota(cores float64) (q quota, err error) {
	allowed := int(cores * period)
	root, files := cgroups, [][2]string{{"cpu.max", fmt.Sprint(allowed, period)}}
	if _, err := os.Stat(cgroups + "/cpu/cpu.cfs_quota_us"); err == nil { // version 1
		root, files = cgroups+"/cpu", [][2]string{{"cpu.cfs_period_us", strconv.Itoa(period)}, {"cpu.cfs_quota_us", strconv.Itoa(allowed)}}
	}
	if q.dir, err = os.MkdirTemp(root, "mcptt-bench-"); err != nil {
		return q, fmt.Errorf("make a cgroup: %w", err)
	}
	for _, f := range files {
		if err := q.write(f[0], f[1]); err != nil {
			return q, errors.Join(fmt.Errorf("set a CPU quota, which needs the cpu controller of cgroups: %w", err), q.remove())
		}
	}
	return q, nil
}

func (q quota) write(file, value string) error {
	return os.WriteFile(filepath.Join(q.dir, file), []byte(value), 0)
}

func (q quota) confine(pid int) error { return q.write("cgroup.procs", strconv.Itoa(pid)) }

// remove fails while a process is in it.
func (q quota) remove() error { return os.Remove(q.dir) }

// CanConfine says why a server cannot be given a quota here, as in most containers.
func CanConfine() error {
	q, err := newQuota(1)
	if err != nil {
		return err
	}
	return q.remove()
}
