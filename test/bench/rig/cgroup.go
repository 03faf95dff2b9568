//go:build linux

package rig

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
)

const (
	cgroups = "/sys/fs/cgroup"
	// period is in microseconds. It is short, so that the server is slow rather than stopped by turns.
	period = 10_000
)

// Cgroup limits the CPU and the memory of its processes.
type Cgroup struct {
	version1 bool
	dirs     map[string]string // by controller; in version 2 they are the same
}

// NewCgroup returns one with no limits. The caller removes it.
func NewCgroup() (c Cgroup, err error) {
	_, err = os.Stat(cgroups + "/cpu/cpu.cfs_quota_us")
	c = Cgroup{version1: err == nil, dirs: map[string]string{}}
	var dir string
	for _, controller := range []string{"cpu", "memory"} {
		if c.version1 {
			dir, err = os.MkdirTemp(filepath.Join(cgroups, controller), "mcptt-bench-")
		} else if dir == "" {
			dir, err = os.MkdirTemp(cgroups, "mcptt-bench-")
		}
		if err != nil {
			return c, errors.Join(fmt.Errorf("make a cgroup: %w", err), c.Remove())
		}
		c.dirs[controller] = dir
	}
	return c, nil
}

// LimitCPU allows a part of a core.
func (c Cgroup) LimitCPU(cores float64) error {
	allowed := int(cores * period)
	if c.version1 {
		return errors.Join(c.write("cpu", "cpu.cfs_period_us", period), c.write("cpu", "cpu.cfs_quota_us", allowed))
	}
	return c.write("cpu", "cpu.max", allowed, period)
}

// LimitMemory counts what the kernel holds for the processes too. One that needs more is killed.
func (c Cgroup) LimitMemory(bytes int) error {
	if c.version1 {
		return c.write("memory", "memory.limit_in_bytes", bytes)
	}
	return c.write("memory", "memory.max", bytes)
}

func (c Cgroup) write(controller, file string, values ...any) error {
	if err := os.WriteFile(filepath.Join(c.dirs[controller], file), fmt.Append(nil, values...), 0); err != nil {
		return fmt.Errorf("set a limit, which needs the %s controller of cgroups: %w", controller, err)
	}
	return nil
}

func (c Cgroup) each(f func(dir string) error) (err error) {
	for _, dir := range slices.Compact(slices.Collect(maps.Values(c.dirs))) {
		err = errors.Join(err, f(dir))
	}
	return err
}

// Confine moves a process in.
func (c Cgroup) Confine(pid int) error {
	return c.each(func(dir string) error { return os.WriteFile(dir+"/cgroup.procs", []byte(strconv.Itoa(pid)), 0) })
}

// Remove fails while a process is in it.
func (c Cgroup) Remove() error { return c.each(os.Remove) }

// CanConfine says why a server cannot be limited here, as in most containers.
func CanConfine() error {
	c, err := NewCgroup()
	if err != nil {
		return err
	}
	return errors.Join(c.LimitCPU(1), c.LimitMemory(1<<30), c.Remove())
}
