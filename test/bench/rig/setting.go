//go:build linux

package rig

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"runtime"
)

// Setting is what a figure must be quoted with.
type Setting struct {
	Rounds    int     `json:"rounds"`
	Calls     int     `json:"calls"`
	Window    float64 `json:"window_seconds"`
	CPU       string  `json:"cpu"`
	Cores     int     `json:"cores"`
	Linux     string  `json:"linux"`
	Go        string  `json:"go"`
	RTPEngine string  `json:"rtpengine"`
	Kamailio  string  `json:"kamailio"`
}

// Setting describes the machine and the run.
func (r *Rig) Setting(ctx context.Context) Setting {
	find := func(pattern string, text []byte) string {
		if match := regexp.MustCompile(pattern).FindSubmatch(text); match != nil {
			return string(match[1])
		}
		return "unknown"
	}
	version := func(program string) string {
		output, _ := exec.CommandContext(ctx, program, "-v").CombinedOutput()
		return find(`(\d+\.\d\S*)`, output)
	}
	cpus, _ := os.ReadFile("/proc/cpuinfo")
	release, _ := os.ReadFile("/proc/sys/kernel/osrelease")
	return Setting{
		Rounds: r.Rounds, Calls: r.Calls, Window: r.Window.Seconds(),
		CPU: find(`model name\s*: (.*)`, cpus), Cores: runtime.NumCPU(), Linux: find(`([\d.]+)`, release),
		Go: runtime.Version(), RTPEngine: version("rtpengine"), Kamailio: version("kamailio"),
	}
}

func (s Setting) String() string {
	return fmt.Sprintf("%s, %d cores, Linux %s, %s, rtpengine %s, Kamailio %s.\nRounds: %d, windows of %g s, %d calls.",
		s.CPU, s.Cores, s.Linux, s.Go, s.RTPEngine, s.Kamailio, s.Rounds, s.Window, s.Calls)
}
