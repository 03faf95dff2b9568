//go:build linux

package scale

import (
	"fmt"
	"io"
	"time"

	"example.org/mcptt/test/bench/rig"
)

const (
	// accessTime is what the standard allows from the press of the button to the floor.
	accessTime = 300 * time.Millisecond
	// collectionPeriod is how often Go collects garbage in an idle process.
	collectionPeriod = 2 * time.Minute
)

func (r report) Doubts() (doubts rig.Doubts) {
	s := r.Scale
	doubts.If(!s.Drained, "memory was read before transactions had ended")
	doubts.If(s.Idle.Seconds <= collectionPeriod.Seconds(), "an idle window of %g s may miss Go's periodic collection", s.Idle.Seconds)
	doubts.If(s.Held.Each.Min <= 0, "held calls fitted into memory that the idle server had not given back, so their figure is too low")
	return doubts
}

func (r report) Print(w io.Writer) {
	s := r.Scale
	title := func(text string) { fmt.Fprintf(w, "%s\tmedian\trange\n", text) }
	row := func(name string, v rig.Spread, decimals int, unit string) {
		fmt.Fprintf(w, "%s\t%.*f%s\t%.*f to %.*f\n", name, decimals, v.Median, unit, decimals, v.Min, decimals, v.Max)
	}

	title(fmt.Sprintf("%d idle sessions", s.Idle.Sessions))
	row("Resident memory of the empty server", s.Idle.Empty, 1, " MB")
	row("Above that, per session", s.Idle.Each, 2, " kB")
	row(fmt.Sprintf("The same, %g s later", s.Idle.Seconds), s.Idle.EachRested, 2, " kB")
	row("Peak", s.Idle.Peak, 0, " MB")
	row("Descriptors", s.Idle.Descriptors, 0, "")
	row("Share of a core", s.Idle.CPU, 3, "%")
	row("Collections in the window", s.Idle.Collections, 0, "")

	title(fmt.Sprintf("\n%d calls held on top", s.Held.Calls))
	row("Resident memory per call", s.Held.Each, 2, " kB")
	row("In all", s.Held.Resident, 0, " MB")
	row("Peak", s.Held.Peak, 0, " MB")
	row("Descriptors", s.Held.Descriptors, 0, "")

	title(fmt.Sprintf("\nOne group call to %d radios", s.Group.Members))
	row("Last Connect", s.Group.LastConnect, 1, fmt.Sprintf(" ms of %.0f", millis(accessTime)))
	row("Last 200 of bare sipgo", s.Group.LastAnswer, 1, " ms")
	row("Ratio", s.Group.Ratio, 2, "")

	r.printGrowth(w)

	title("\nUpkeep, at the default intervals")
	row("CPU per refresh", s.Refresh.Each, 1, " µs")
	row(fmt.Sprintf("Share of a core, for %d sessions", s.Idle.Sessions), s.Refresh.CPU, 2, "%")
	nat := func(name string, n natSummary) {
		row(fmt.Sprintf("%s: sessions accepted of %d", name, n.Offered), n.Accepted, 0, "")
		row(name+": CPU per keep-alive", n.Each, 1, " µs")
		row(name+": share of a core, for those", n.CPU, 2, "%")
	}
	nat("Latching", s.Latching)
	nat("ICE", s.ICE)
}

func (r report) printGrowth(w io.Writer) {
	g := r.Scale.Growth
	cell := func(v rig.Spread, decimals int) string {
		return fmt.Sprintf("%.*f (%.*f to %.*f)", decimals, v.Median, decimals, v.Min, decimals, v.Max)
	}
	row := func(name string, v grown, decimals int) {
		fmt.Fprintf(w, "%s\t%s\t%s\t%s\n", name, cell(v.Few, decimals), cell(v.Many, decimals), cell(v.Ratio, 2))
	}
	fmt.Fprintf(w, "\n%d calls, %d a second\t%d sessions\t%d sessions\tratio\n", g.Calls, callRate, g.Fewer, r.Scale.Idle.Sessions)
	row("Originating set-up, p50 in ms", g.OriginatingP50, 2)
	row("Originating set-up, p99 in ms", g.OriginatingP99, 2)
	row("Terminating set-up, p50 in ms", g.TerminatingP50, 2)
	row("Terminating set-up, p99 in ms", g.TerminatingP99, 2)
	row("CPU per call in µs", g.CPU, 0)
	row("Scrape of /metrics in ms", g.Scrape, 2)
	fmt.Fprintf(w, "Collections during the calls\t%s\t%s\t\n", cell(g.FewCollections, 0), cell(g.Collections, 0))
}
