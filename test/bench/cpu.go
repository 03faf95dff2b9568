//go:build linux

package main

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"example.org/mcptt/test/harness"
)

// statUnit is the unit of /proc/stat, USER_HZ.
const statUnit = 10 * time.Millisecond

// machineClock is one reading of all the machine's CPUs.
type machineClock struct {
	at                      time.Time
	cpus                    int
	idle, interrupts, steal time.Duration
	ran                     map[int]time.Duration // by process
}

func readMachineClock() (machineClock, error) {
	stat, err := os.ReadFile("/proc/stat")
	if err != nil {
		return machineClock{}, err
	}
	c, err := parseMachineClock(string(stat), time.Now())
	if err == nil {
		c.ran, err = runTimes()
	}
	return c, err
}

func parseMachineClock(stat string, at time.Time) (machineClock, error) {
	var user, nice, system, idle, iowait, irq, softirq, steal int64
	if _, err := fmt.Sscanf(stat, "cpu %d %d %d %d %d %d %d %d", &user, &nice, &system, &idle, &iowait, &irq, &softirq, &steal); err != nil {
		return machineClock{}, fmt.Errorf("read /proc/stat: %w", err)
	}
	return machineClock{
		at: at, cpus: strings.Count(stat, "\ncpu"),
		idle: time.Duration(idle+iowait) * statUnit, interrupts: time.Duration(irq+softirq) * statUnit, steal: time.Duration(steal) * statUnit,
	}, nil
}

// runTimes returns how long the scheduler has run each process and kernel thread.
func runTimes() (map[int]time.Duration, error) {
	entries, err := os.ReadDir("/proc")
	if err != nil {
		return nil, err
	}
	ran := map[int]time.Duration{}
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		var t unix.Timespec
		// The clock's id is as clock_getcpuclockid(3) makes it. The process may have ended.
		if err == nil && unix.ClockGettime(int32(^pid<<3|2), &t) == nil {
			ran[pid] = time.Duration(t.Nano())
		}
	}
	return ran, nil
}

// usage is what the machine did between two readings.
type usage struct {
	elapsed, stolen time.Duration
	// busy is exact, but misses processes that ended in between.
	busy time.Duration
	// sampled misses nothing, but comes from the kernel's tick, with which paced
	// traffic beats. It can be wrong several times over for such traffic.
	sampled time.Duration
}

// since counts softirq time once. Most kernels charge it to the task that it
// interrupts, and some time it apart.
func (c machineClock) since(start machineClock, interruptsApart bool) usage {
	u := usage{elapsed: c.at.Sub(start.at), stolen: c.steal - start.steal}
	u.sampled = u.elapsed*time.Duration(c.cpus) - (c.idle - start.idle)
	for pid, ran := range c.ran {
		u.busy += max(0, ran-start.ran[pid])
	}
	if interruptsApart {
		u.busy += c.interrupts - start.interrupts
	}
	return u
}

// interruptsApart reports whether the kernel keeps interrupts out of run times.
var interruptsApart = sync.OnceValues(func() (bool, error) {
	config, err := kernelConfig()
	return bytes.Contains(config, []byte("\nCONFIG_IRQ_TIME_ACCOUNTING=y")), err
})

func kernelConfig() ([]byte, error) {
	packed, err := os.ReadFile("/proc/config.gz")
	if err != nil {
		release, _ := os.ReadFile("/proc/sys/kernel/osrelease")
		return os.ReadFile("/boot/config-" + string(bytes.TrimSpace(release)))
	}
	unpacked, err := gzip.NewReader(bytes.NewReader(packed))
	if err != nil {
		return nil, err
	}
	return io.ReadAll(unpacked)
}

// blindSpots lists what [watchMachine] may miss on this machine.
func blindSpots() (spots []string) {
	if _, err := interruptsApart(); err != nil {
		spots = append(spots, fmt.Sprintf("softirq time is missed if the kernel has CONFIG_IRQ_TIME_ACCOUNTING, which is not known: %v", err))
	}
	if name, _ := os.ReadFile("/proc/2/comm"); string(name) != "kthreadd\n" {
		spots = append(spots, "kernel threads cannot be seen from this container, and their time is missed")
	}
	return spots
}

// watchMachine returns what the machine did while f ran.
func watchMachine(f func() error) (usage, error) {
	apart, _ := interruptsApart() // see blindSpots
	start, startErr := readMachineClock()
	err := f()
	end, endErr := readMachineClock()
	return end.since(start, apart), errors.Join(startErr, err, endErr)
}

// backgroundLoad returns how many cores are busy while the benchmark rests.
func backgroundLoad(ctx context.Context) (float64, error) {
	u, err := watchMachine(func() error {
		select {
		case <-time.After(time.Second):
			return nil
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	})
	return max(u.busy, u.sampled).Seconds() / u.elapsed.Seconds(), err
}

// cpuOf returns how long the processes of the group have run.
func cpuOf(p *harness.Process) (total time.Duration, err error) {
	all, err := runTimes()
	for pid, ran := range all {
		if group, _ := unix.Getpgid(pid); group == p.PID {
			total += ran
		}
	}
	return total, err
}
