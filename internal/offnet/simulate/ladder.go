package simulate

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"example.org/mcptt/internal/offnet/typed"
	"example.org/mcptt/offnet"
	"example.org/mcptt/offnet/monp"
)

// A ladder shows the start of a large run. The tables and the capture have all of it.
const (
	maxColumns = 10
	maxRows    = 2000
)

const legend = `"o" sends, "<" and ">" receive, "x" loses. "!" is a user's action, "*" a notice to the user.`

var floorCells = map[string]string{
	"start-stop": "off", "silence": "idle", "has no permission": "hears", "pending request": "asks",
	"has permission": "TALKS", "pending granted": "grants", "queued": "queued",
}

// ladder draws a run, with a column for each radio.
type ladder struct {
	world     *World
	rows      []row
	lastVoice map[int]time.Duration
}

type row struct {
	at      time.Duration
	cells   map[int]string
	label   string
	message bool // a line joins its cells
}

func (l *ladder) observer() Observer {
	l.lastVoice = map[int]time.Duration{}
	return Observer{
		Step:    l.step,
		Command: func(radio int, s Step) { l.mark(radio, "!", typed.Safe(s.Line)) },
		Refused: func(radio int, err error) { l.mark(radio, "*", err.Error()) },
		Event:   l.event,
		Packet:  l.packet,
	}
}

func (l *ladder) add(r row) {
	if r.at = l.world.Elapsed; len(l.rows) <= maxRows {
		l.rows = append(l.rows, r)
	}
}

// mark puts what happens to several radios at one moment into one row.
func (l *ladder) mark(radio int, cell, label string) {
	if radio >= maxColumns {
		return
	}
	for _, r := range slices.Backward(l.rows) {
		if r.at != l.world.Elapsed || r.cells[radio] != "" {
			break
		}
		if r.label == label && !r.message {
			r.cells[radio] = cell
			return
		}
	}
	l.add(row{cells: map[int]string{radio: cell}, label: label})
}

func (l *ladder) step(s Step) {
	if s.Hear != nil {
		var sets []string
		for _, r := range s.Hear {
			if set := l.names(r.From); slices.Equal(r.From, r.To) {
				sets = append(sets, set)
			} else {
				sets = append(sets, set+" > "+l.names(r.To))
			}
		}
		l.add(row{label: "in reach: [" + strings.Join(sets, ", ") + "]"})
	}
	if n := l.world.Network; s.Change != nil {
		s.Change(&n)
		l.add(row{label: n.String()})
	}
}

func (n Network) String() string {
	return fmt.Sprintf("delay %v, jitter %v, loss %.3g%%, duplication %.3g%%", n.Delay, n.Jitter, 100*n.Loss, 100*n.Duplication)
}

func (l *ladder) names(radios []int) string {
	if len(radios) > maxColumns {
		return fmt.Sprint(len(radios), " radios")
	}
	var names []string
	for _, radio := range radios {
		names = append(names, l.world.Radios[radio].Name)
	}
	return strings.Join(names, " ")
}

func (l *ladder) event(radio int, e offnet.Event) {
	switch {
	case len(l.rows) > maxRows, e.Kind == offnet.Sent, e.Kind == offnet.Received, e.Kind == offnet.Talker:
	case e.Kind == offnet.StateChanged && e.Machine == "floor":
		l.mark(radio, floorCells[e.To], typed.Describe(e))
	case e.Kind == offnet.StateChanged:
		l.mark(radio, e.To, strings.ReplaceAll(e.Machine, "_", " ")+": "+typed.Describe(e))
	default:
		e.User = typed.Short(e.User)
		l.mark(radio, "*", typed.Describe(e))
	}
}

func (l *ladder) packet(sender int, p offnet.Packet, e offnet.Event, reached, lost []int) {
	if len(l.rows) > maxRows {
		return
	}
	label := describe(p, e)
	if IsVoice(p) {
		last, spoke := l.lastVoice[sender]
		if l.lastVoice[sender] = l.world.Elapsed; spoke && l.world.Elapsed-last <= frameTime {
			return
		}
	}
	cells := map[int]string{sender: "o"}
	for _, radio := range lost {
		cells[radio] = "x"
	}
	for _, radio := range reached {
		cells[radio] = map[bool]string{true: "<", false: ">"}[radio < sender]
	}
	if sender >= maxColumns {
		label += ", from " + l.world.Radios[sender].Name
	}
	l.add(row{cells: cells, label: label, message: true})
}

func describe(p offnet.Packet, e offnet.Event) string {
	if IsVoice(p) {
		return "RTP, and more every 20 ms"
	}
	if e.Machine == "floor" {
		return e.Message + " (" + typed.Short(e.User) + ")"
	}
	message, _ := monp.Parse(p.Data)
	switch m := message.(type) {
	case *monp.GroupAnnouncement:
		flags := map[bool]string{true: ", confirm"}[m.Confirm] + map[bool]string{true: ", probe response"}[m.ProbeResponse]
		return fmt.Sprintf("%s (%s call %d of %s%s)", e.Message, m.CallType, m.CallID, typed.Short(m.Originator), flags)
	case *monp.PrivateReject:
		return fmt.Sprintf("%s (%s)", e.Message, m.Reason)
	default:
		return e.Message
	}
}

func (l *ladder) print(out io.Writer) {
	radios := l.world.Radios[:min(len(l.world.Radios), maxColumns)]
	width, heading := 7, row{cells: map[int]string{}}
	for i, r := range radios {
		heading.cells[i], width = r.Name, max(width, utf8.RuneCountInString(r.Name)+1)
	}
	fmt.Fprintf(out, "%s\n\n%9s  %s\n", legend, "s", strings.TrimRight(heading.draw(len(radios), width), " "))
	for _, r := range l.rows[:min(len(l.rows), maxRows)] {
		fmt.Fprintf(out, "%9.3f  %s%s\n", r.at.Seconds(), r.draw(len(radios), width), r.label)
	}
	if len(l.rows) > maxRows || len(l.world.Radios) > maxColumns {
		fmt.Fprintf(out, "The ladder has only the first %d radios and %d rows. --pcap writes all messages.\n", maxColumns, maxRows)
	}
}

func (r row) draw(columns, width int) string {
	first, last := columns, -1
	for radio := range r.cells {
		first, last = min(first, radio), max(last, radio)
	}
	var b strings.Builder
	for i := range columns {
		cell, fill := r.cells[i], " "
		if r.message && first <= i && i < last {
			fill = "-"
		}
		if cell == "" {
			cell = map[string]string{" ": "|", "-": "-"}[fill]
		}
		b.WriteString(cell + strings.Repeat(fill, width-utf8.RuneCountInString(cell)))
	}
	return b.String()
}
