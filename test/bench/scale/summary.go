//go:build linux

package scale

import (
	"fmt"
	"time"

	"example.org/mcptt/internal/config"
	"example.org/mcptt/test/bench/rig"
)

const (
	kB, mB = 1e3, 1e6
	// streams is the ports of a radio, each of which gets keep-alives.
	streams = 3
	// accessTime is what the standard allows from the press of the button to the floor.
	accessTime = 300 * time.Millisecond
	// collectionPeriod is how often Go collects garbage in an idle process.
	collectionPeriod = 2 * time.Minute
)

// summary is the figures over all rounds, in sections.
type summary struct {
	rig.Sheet
	size         Size
	rounds       []figures
	all, section rig.Object
}

func summarize(size Size, rounds []figures) rig.Result {
	s := &summary{size: size, rounds: rounds, all: rig.Object{"drained": size.Drain}}
	s.Object = rig.Object{"scale": s.all}
	s.Doubted.If(!size.Drain, "memory was read before transactions had ended")
	s.attaching()
	s.idle()
	s.affiliated()
	s.held()
	s.groupCall()
	s.growth()
	s.upkeep()
	return s
}

func (s *summary) begin(key string, facts rig.Object) { s.all[key], s.section = facts, facts }

func (s *summary) row(key, name string, decimals int, unit string, figure func(figures) float64) rig.Spread {
	v := rig.SpreadOf(s.rounds, figure)
	s.section[key] = v
	s.Printf("%s\t%.*f%s\t%.*f to %.*f\n", name, decimals, v.Median, unit, decimals, v.Min, decimals, v.Max)
	return v
}

func (s *summary) attaching() {
	s.begin("attaching", rig.Object{"radios": s.size.Sessions, "per_second": rig.SessionRate})
	s.Printf("%d radios attach, %d a second\tmedian\trange\n", s.size.Sessions, rig.SessionRate)
	s.row("failed", "Refused or failed", 0, "", func(f figures) float64 { return float64(f.attaching.failed) })
	s.row("p99_ms", "Set-up, p99", 1, " ms", func(f figures) float64 { return f.attaching.setUp.P99 })
	s.row("cpu_us", "CPU for each", 0, " µs", func(f figures) float64 { return micros(f.attaching.cpu) })
}

func (s *summary) affiliated() {
	n := s.size.affiliating()
	s.begin("affiliated", rig.Object{"radios": n, "groups_each": groupsEach})
	s.Printf("\n%d radios with a session, a registration and %d affiliations\tmedian\trange\n", n, groupsEach)
	s.row("kb_per_radio", "Resident memory for each", 2, " kB", func(f figures) float64 { return kBEach(f.unaffiliated, f.affiliated, n) })
}

func (s *summary) idle() {
	n, window := s.size.Sessions, s.size.Idle
	s.begin("idle", rig.Object{"sessions": n, "window_seconds": window.Seconds()})
	s.Printf("\n%d idle sessions\tmedian\trange\n", n)
	s.row("empty_server_mb", "Resident memory of the empty server", 1, " MB", func(f figures) float64 { return float64(f.empty.resident) / mB })
	s.row("kb_per_session", "Above that, per session", 2, " kB", func(f figures) float64 { return kBEach(f.empty, f.idle, n) })
	later := fmt.Sprintf("The same, %g s later", window.Seconds())
	s.row("kb_per_session_after_window", later, 2, " kB", func(f figures) float64 { return kBEach(f.empty, f.rested, n) })
	s.row("peak_mb", "Peak", 0, " MB", func(f figures) float64 { return float64(f.idle.peak) / mB })
	s.row("descriptors", "Descriptors", 0, "", func(f figures) float64 { return float64(f.idle.descriptors) })
	s.row("percent_of_core", "Share of a core", 3, "%", func(f figures) float64 { return 100 * f.idleCores })
	s.row("collections", "Collections in the window", 0, "", func(f figures) float64 { return float64(f.idleCollections) })
	s.Doubted.If(window <= collectionPeriod, "an idle window of %g s may miss Go's periodic collection", window.Seconds())
}

func (s *summary) held() {
	n := s.size.held()
	s.begin("held", rig.Object{"calls": n, "talking": s.size.talking()})
	s.Printf("\n%d calls held on top, all in the kernel, %d talking\tmedian\trange\n", n, s.size.talking())
	each := s.row("kb_per_call", "Resident memory per call", 2, " kB", func(f figures) float64 { return kBEach(f.rested, f.holding, n) })
	s.row("resident_mb", "In all", 0, " MB", func(f figures) float64 { return float64(f.holding.resident) / mB })
	s.row("peak_mb", "Peak", 0, " MB", func(f figures) float64 { return float64(f.holding.peak) / mB })
	s.row("descriptors", "Descriptors", 0, "", func(f figures) float64 { return float64(f.holding.descriptors) })
	s.row("packets", "Voice packets", 0, "", func(f figures) float64 { return float64(f.voice.Sent) })
	s.row("packets_forwarded", "Forwarded", 0, "", func(f figures) float64 { return float64(f.voice.forwarded) })
	s.row("packets_in_kernel", "Forwarded by the kernel", 0, "", func(f figures) float64 { return float64(f.voice.inKernel) })
	s.row("packets_heard", "Read by the generator", 0, "", func(f figures) float64 { return float64(f.voice.Received) })
	s.Doubted.If(each.Min <= 0, "held calls fitted into memory that the idle server had not given back, so their figure is too low")
}

func (s *summary) groupCall() {
	s.begin("group_call", rig.Object{"members": s.size.members()})
	s.Printf("\nOne group call to %d radios\tmedian\trange\n", s.size.members())
	ofBudget := fmt.Sprintf(" ms of %.0f", millis(accessTime))
	s.row("last_connect_ms", "Last Connect", 1, ofBudget, func(f figures) float64 { return millis(f.group.lastConnect) })
	s.row("sipgo_last_200_ms", "Last 200 of bare sipgo", 1, " ms", func(f figures) float64 { return millis(f.group.lastAnswer) })
	s.row("vs_sipgo", "Ratio", 2, "", func(f figures) float64 { return millis(f.group.lastConnect) / millis(f.group.lastAnswer) })
	s.begin("emergency_call", rig.Object{"members": s.size.alerted()})
	s.row("all_reached_ms", fmt.Sprintf("An emergency call reaches all of %d in", s.size.alerted()), 0, " ms", func(f figures) float64 { return millis(f.emergency) })
}

// growth has each figure at both sizes. Their ratio is taken within each round.
func (s *summary) growth() {
	atBoth := func(figure func(service) float64) (few, many rig.Spread) {
		return rig.SpreadOf(s.rounds, func(f figures) float64 { return figure(f.few) }), rig.SpreadOf(s.rounds, func(f figures) float64 { return figure(f.many) })
	}
	row := func(key, name, verb string, figure func(service) float64) {
		few, many := atBoth(figure)
		ratio := rig.SpreadOf(s.rounds, func(f figures) float64 { return figure(f.many) / figure(f.few) })
		s.section[key] = rig.Object{"few": few, "many": many, "ratio": ratio}
		s.Printf("%s\t%s\t%s\t%s\n", name, few.Text(verb), many.Text(verb), ratio.Text("%.2f"))
	}
	few, many := atBoth(func(v service) float64 { return float64(v.collections) })
	s.begin("growth", rig.Object{"few_sessions": s.size.fewer(), "collections_few": few, "collections_many": many})
	s.Printf("\n%d calls a second\t%d sessions\t%d sessions\tratio\n", callRate, s.size.fewer(), s.size.Sessions)
	row("calls", "Calls", "%.0f", func(v service) float64 { return float64(v.calls) })
	row("originating_p50_ms", "Originating set-up, p50 in ms", "%.2f", func(v service) float64 { return v.originating.P50 })
	row("originating_p99_ms", "Originating set-up, p99 in ms", "%.2f", func(v service) float64 { return v.originating.P99 })
	row("terminating_p50_ms", "Terminating set-up, p50 in ms", "%.2f", func(v service) float64 { return v.terminating.P50 })
	row("terminating_p99_ms", "Terminating set-up, p99 in ms", "%.2f", func(v service) float64 { return v.terminating.P99 })
	row("cpu_per_call_us", "CPU per call in µs", "%.0f", func(v service) float64 { return micros(v.cpu) })
	row("scrape_ms", "Scrape of /metrics in ms", "%.2f", func(v service) float64 { return millis(v.scrape) })
	s.Printf("Collections during the calls\t%s\t%s\t\n", few.Text("%.0f"), many.Text("%.0f"))
	s.Doubted.If(min(few.Min, many.Min) < collectionsMet, "the timed calls met fewer than %d collections", collectionsMet)
}

func (s *summary) upkeep() {
	defaults, n := config.Default(), s.size.Sessions
	s.begin("refresh", rig.Object{})
	s.Printf("\nUpkeep, at the default intervals\tmedian\trange\n")
	s.row("cpu_us", "CPU per refresh", 1, " µs", func(f figures) float64 { return micros(f.refresh) })
	s.row("percent_of_core", fmt.Sprintf("Share of a core, for %d sessions", n), 2, "%", func(f figures) float64 {
		return percent(f.refresh, n, defaults.Timers.Session/2) // RFC 4028 10: a session is refreshed after half its interval
	})
	nat := func(key, name string, of func(figures) behindNAT) {
		s.begin(key, rig.Object{"offered": s.size.fewer()})
		accepted := fmt.Sprintf("%s: sessions accepted of %d", name, s.size.fewer())
		s.row("accepted", accepted, 0, "", func(f figures) float64 { return float64(of(f).accepted) })
		s.row("keep_alive_cpu_us", name+": CPU per keep-alive", 1, " µs", func(f figures) float64 { return micros(of(f).keepAlive) })
		s.row("percent_of_core", name+": share of a core, for those", 2, "%", func(f figures) float64 {
			return percent(of(f).keepAlive, streams*of(f).accepted, defaults.Media.KeepAlive)
		})
	}
	nat("nat_latching", "Latching", func(f figures) behindNAT { return f.latching })
	nat("nat_ice", "ICE", func(f figures) behindNAT { return f.ice })
}

func millis(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }
func micros(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }

// percent returns the share of a core that it takes to do something so many times in an interval.
func percent(each time.Duration, times int, interval time.Duration) float64 {
	return 100 * each.Seconds() * float64(times) / interval.Seconds()
}

// kBEach shares out the growth of resident memory.
func kBEach(before, after footprint, n int) float64 {
	return float64(after.resident-before.resident) / float64(n) / kB
}
