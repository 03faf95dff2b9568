//go:build linux

package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"text/tabwriter"
)

// setting is what a figure must be quoted with.
type setting struct {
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

func describe(ctx context.Context, o options) setting {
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
	return setting{
		Rounds: o.Rounds, Calls: o.Calls, Window: o.Window.Seconds(),
		CPU: find(`model name\s*: (.*)`, cpus), Cores: runtime.NumCPU(), Linux: find(`([\d.]+)`, release),
		Go: runtime.Version(), RTPEngine: version("rtpengine"), Kamailio: version("kamailio"),
	}
}

func (r report) print(out io.Writer) error {
	s := r.Setting
	w := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	fmt.Fprintf(w, "\n%s, %d cores, Linux %s, %s. Rounds: %d, windows of %g s, %d calls.\n\n", s.CPU, s.Cores, s.Linux, s.Go, s.Rounds, s.Window, s.Calls)

	fmt.Fprintln(w, "CPU per forwarded packet\tmedian\trange\tlost\tvs rtpengine")
	r.Kernel.print(w, "kernel forwarder", r.KernelVsRTPEngine)
	r.Socket.print(w, "socket forwarder", r.SocketVsRTPEngine)
	r.RTPEngine.print(w, "rtpengine "+s.RTPEngine, nil)
	r.Baseline.print(w, "baseline", nil)
	fmt.Fprintf(w, "\nThe first three are the whole machine's CPU less the baseline, which is plain IP forwarding\n"+
		"with the traffic generator. The noise is %.2f µs; \"<\" marks a bound on a cost within it.\n"+
		"rtpengine runs in user space here. Its kernel module would be closer.\n\n", r.Noise)

	fmt.Fprintln(w, "CPU per SIP message\tmedian\trange\tmessages/s\tvs Kamailio")
	fmt.Fprintf(w, "participating\t%.1f µs\t%.1f to %.1f\t%.0f\t%.2f\n", r.SIP.Median, r.SIP.Min, r.SIP.Max, r.SIP.Rate, r.SIPVsKamailio)
	fmt.Fprintf(w, "Kamailio %s\t%.1f µs\t%.1f to %.1f\t%.0f\t\n", s.Kamailio, r.Kamailio.Median, r.Kamailio.Min, r.Kamailio.Max, r.Kamailio.Rate)
	return w.Flush()
}

func (c packetCost) print(w io.Writer, name string, ratio *float64) {
	bound, cost, versus := "", c.Median, ""
	if c.UpperBound > 0 {
		bound, cost = "< ", c.UpperBound
	}
	if ratio != nil {
		versus = fmt.Sprintf("%s%.3f", bound, *ratio)
	}
	fmt.Fprintf(w, "%s\t%s%.2f µs\t%.2f to %.2f\t%d of %d\t%s\n", name, bound, cost, c.Min, c.Max, c.Lost, c.Sent, versus)
}
