//go:build linux

package scale

import (
	"time"

	"example.org/mcptt/internal/config"
	"example.org/mcptt/test/bench/rig"
)

const (
	kB, mB = 1e3, 1e6
	// streams is the ports of a radio, each of which gets keep-alives.
	streams = 3
)

type report struct {
	Scale summary `json:"scale"`
}

type summary struct {
	Idle     idleSummary    `json:"idle"`
	Held     heldSummary    `json:"held"`
	Group    groupSummary   `json:"group_call"`
	Growth   growthSummary  `json:"growth"`
	Refresh  refreshSummary `json:"refresh"`
	Latching natSummary     `json:"nat_latching"`
	ICE      natSummary     `json:"nat_ice"`
	Drained  bool           `json:"drained"`
}

type idleSummary struct {
	Sessions    int        `json:"sessions"`
	Seconds     float64    `json:"window_seconds"`
	Empty       rig.Spread `json:"empty_server_mb"`
	Each        rig.Spread `json:"kb_per_session"`
	EachRested  rig.Spread `json:"kb_per_session_after_window"`
	Peak        rig.Spread `json:"peak_mb"`
	Descriptors rig.Spread `json:"descriptors"`
	CPU         rig.Spread `json:"percent_of_core"`
	Collections rig.Spread `json:"collections"`
}

type heldSummary struct {
	Calls       int        `json:"calls"`
	Each        rig.Spread `json:"kb_per_call"`
	Resident    rig.Spread `json:"resident_mb"`
	Peak        rig.Spread `json:"peak_mb"`
	Descriptors rig.Spread `json:"descriptors"`
}

type groupSummary struct {
	Members     int        `json:"members"`
	LastConnect rig.Spread `json:"last_connect_ms"`
	LastAnswer  rig.Spread `json:"sipgo_last_200_ms"`
	Ratio       rig.Spread `json:"vs_sipgo"`
}

type growthSummary struct {
	Fewer          int        `json:"few_sessions"`
	Calls          int        `json:"calls"`
	OriginatingP50 grown      `json:"originating_p50_ms"`
	OriginatingP99 grown      `json:"originating_p99_ms"`
	TerminatingP50 grown      `json:"terminating_p50_ms"`
	TerminatingP99 grown      `json:"terminating_p99_ms"`
	CPU            grown      `json:"cpu_per_call_us"`
	Scrape         grown      `json:"scrape_ms"`
	FewCollections rig.Spread `json:"collections_few"`
	Collections    rig.Spread `json:"collections_many"`
}

// grown is a figure at both sizes. Its ratio is taken within each round.
type grown struct {
	Few   rig.Spread `json:"few"`
	Many  rig.Spread `json:"many"`
	Ratio rig.Spread `json:"ratio"`
}

type refreshSummary struct {
	Each rig.Spread `json:"cpu_us"`
	CPU  rig.Spread `json:"percent_of_core"` // for all sessions, at the default interval
}

type natSummary struct {
	Offered  int        `json:"offered"`
	Accepted rig.Spread `json:"accepted"`
	Each     rig.Spread `json:"keep_alive_cpu_us"`
	CPU      rig.Spread `json:"percent_of_core"` // for those accepted, at the default interval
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

func summarize(s Size, rounds []figures) report {
	defaults := config.Default()
	of := func(figure func(figures) float64) rig.Spread { return rig.SpreadOf(rounds, figure) }
	count := func(figure func(figures) int) rig.Spread {
		return of(func(f figures) float64 { return float64(figure(f)) })
	}
	growth := func(figure func(service) float64) grown {
		return grown{
			Few:   of(func(f figures) float64 { return figure(f.few) }),
			Many:  of(func(f figures) float64 { return figure(f.many) }),
			Ratio: of(func(f figures) float64 { return figure(f.many) / figure(f.few) }),
		}
	}
	nat := func(part func(figures) behindNAT) natSummary {
		return natSummary{
			Offered:  s.fewer(),
			Accepted: count(func(f figures) int { return part(f).accepted }),
			Each:     of(func(f figures) float64 { return micros(part(f).keepAlive) }),
			CPU: of(func(f figures) float64 {
				return percent(part(f).keepAlive, streams*part(f).accepted, defaults.Media.KeepAlive)
			}),
		}
	}
	return report{summary{
		Idle: idleSummary{
			Sessions: s.Sessions, Seconds: s.Idle.Seconds(),
			Empty:       of(func(f figures) float64 { return float64(f.empty.resident) / mB }),
			Each:        of(func(f figures) float64 { return kBEach(f.empty, f.idle, s.Sessions) }),
			EachRested:  of(func(f figures) float64 { return kBEach(f.empty, f.rested, s.Sessions) }),
			Peak:        of(func(f figures) float64 { return float64(f.idle.peak) / mB }),
			Descriptors: count(func(f figures) int { return f.idle.descriptors }),
			CPU:         of(func(f figures) float64 { return 100 * f.idleCores }),
			Collections: count(func(f figures) int { return f.idleCollections }),
		},
		Held: heldSummary{
			Calls:       s.held(),
			Each:        of(func(f figures) float64 { return kBEach(f.rested, f.holding, s.held()) }),
			Resident:    of(func(f figures) float64 { return float64(f.holding.resident) / mB }),
			Peak:        of(func(f figures) float64 { return float64(f.holding.peak) / mB }),
			Descriptors: count(func(f figures) int { return f.holding.descriptors }),
		},
		Group: groupSummary{
			Members:     s.members(),
			LastConnect: of(func(f figures) float64 { return millis(f.group.lastConnect) }),
			LastAnswer:  of(func(f figures) float64 { return millis(f.group.lastAnswer) }),
			Ratio:       of(func(f figures) float64 { return millis(f.group.lastConnect) / millis(f.group.lastAnswer) }),
		},
		Growth: growthSummary{
			Fewer: s.fewer(), Calls: s.GrowthCalls,
			OriginatingP50: growth(func(s service) float64 { return s.originating.P50 }),
			OriginatingP99: growth(func(s service) float64 { return s.originating.P99 }),
			TerminatingP50: growth(func(s service) float64 { return s.terminating.P50 }),
			TerminatingP99: growth(func(s service) float64 { return s.terminating.P99 }),
			CPU:            growth(func(s service) float64 { return micros(s.cpu) }),
			Scrape:         growth(func(s service) float64 { return millis(s.scrape) }),
			FewCollections: count(func(f figures) int { return f.few.collections }),
			Collections:    count(func(f figures) int { return f.many.collections }),
		},
		Refresh: refreshSummary{
			Each: of(func(f figures) float64 { return micros(f.refresh) }),
			// RFC 4028 10: a session is refreshed after half its interval.
			CPU: of(func(f figures) float64 { return percent(f.refresh, s.Sessions, defaults.Timers.Session/2) }),
		},
		Latching: nat(func(f figures) behindNAT { return f.latching }),
		ICE:      nat(func(f figures) behindNAT { return f.ice }),
		Drained:  s.Drain,
	}}
}
