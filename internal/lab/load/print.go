package load

import (
	"fmt"
	"io"
	"strings"
)

// Print writes the report as a table, without the rows that have nothing to say.
func (r Report) Print(w io.Writer) error {
	var b strings.Builder
	const columns = "%-18s %9s %8s"
	fmt.Fprintf(&b, "\n"+columns+" %9s %9s %9s %9s %9s\n", "Times in ms", "count", "failed", "p50", "p90", "p99", "p99.9", "max")
	row := func(name, count, failed string, p *Percentiles) {
		fmt.Fprintf(&b, columns, name, count, failed)
		if p != nil {
			fmt.Fprintf(&b, " %9.3f %9.3f %9.3f %9.3f %9.3f", p.P50, p.P90, p.P99, p.P999, p.Max)
		}
		b.WriteByte('\n')
	}
	for step := range steps {
		if o := r.Steps[step]; o.Started > 0 {
			row(step.String(), fmt.Sprint(o.Started), fmt.Sprint(o.Failed), o.Time)
		}
	}
	if r.Voice.Sent > 0 {
		row("voice delay", fmt.Sprint(r.Voice.Sent), fmt.Sprint(r.Voice.Lost), r.Voice.Delay)
	}
	row("generator's lag", "", "", r.Lag)
	if r.Voice.Lost > 0 {
		fmt.Fprintf(&b, "\n%.3g%% of the voice packets were lost.\n", 100*float64(r.Voice.Lost)/float64(r.Voice.Sent))
	}
	if len(r.Failures) > 0 {
		b.WriteString("\nFailures\n")
	}
	for _, cause := range r.Causes() {
		fmt.Fprintf(&b, "%9d  %s\n", r.Failures[cause], cause)
	}
	_, err := io.WriteString(w, b.String())
	return err
}
