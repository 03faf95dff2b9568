package load

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// maxCauses bounds the list of failures, since a Warning may name its user.
const maxCauses = 32

// Step is a kind of thing that is timed.
type Step int

// The steps.
const (
	SessionSetUp     Step = iota // from the INVITE to its 200
	OriginatingSetUp             // from the REFER to its 200 and the Connect
	TerminatingSetUp             // from the INVITE to its 200 and the Connect
	CallRelease                  // from the REFER or BYE until both ends know
	SessionRefresh               // from the UPDATE to its 200
	SessionRelease               // from the BYE to its 200
	Affiliation                  // from the REGISTER to the 200 of the PUBLISH
	steps
)

var stepNames = [steps]string{"session set-up", "originating set-up", "terminating set-up", "call release", "session refresh", "session release", "affiliation"}

func (s Step) String() string { return stepNames[s] }

// MarshalText returns a key for JSON, such as session_setup.
func (s Step) MarshalText() ([]byte, error) {
	return []byte(strings.NewReplacer(" ", "_", "-", "").Replace(s.String())), nil
}

// Report is what a generator has seen.
type Report struct {
	Steps map[Step]Outcome `json:"steps"`
	// Emergencies are the set-ups of emergency calls, which count among the steps too.
	Emergencies Outcome `json:"emergencies,omitzero"`
	Voice       Voice   `json:"voice"`
	// Lag is how late the generator itself began its steps. Their times include it.
	Lag        *Percentiles   `json:"generator_lag"`
	KeepAlives int            `json:"keep_alives"` // that radios got
	Failures   map[string]int `json:"failures"`    // by cause
}

// Outcome is how the steps of one kind went.
type Outcome struct {
	Started   int          `json:"started"`
	Succeeded int          `json:"succeeded"`
	Failed    int          `json:"failed"`
	Time      *Percentiles `json:"time"` // of those that succeeded
}

// Voice counts RTP packets. Those on their way count as lost.
type Voice struct {
	Sent     int          `json:"sent"`
	Received int          `json:"received"`
	Lost     int          `json:"lost"`
	Strays   int          `json:"strays"` // were damaged, or reached the wrong call
	Delay    *Percentiles `json:"delay"`
}

// counters is the owner's part of a report.
type counters struct {
	steps       [steps]stepCounters
	emergencies stepCounters
	lag         histogram
	failures    map[string]int
}

type stepCounters struct {
	started, failed int
	times           histogram
}

func (t *stepCounters) outcome() Outcome {
	return Outcome{t.started, t.times.count, t.failed, t.times.percentiles()}
}

func (s *counters) countFailure(cause string) {
	if s.failures == nil {
		s.failures = map[string]int{}
	}
	if s.failures[cause] == 0 && len(s.failures) >= maxCauses {
		cause = "other causes"
	}
	s.failures[cause]++
}

// ForgetTimes starts the counts and times of all steps anew. None must be under way.
func (g *Generator) ForgetTimes() { g.do(func() { g.counters.steps = [steps]stepCounters{} }) }

// Report returns what has happened so far.
func (g *Generator) Report() Report {
	r := Report{Steps: map[Step]Outcome{}, Failures: map[string]int{}, Voice: g.voice.report(), KeepAlives: int(g.access.media.keepAlives.Load())}
	g.do(func() {
		for step := range steps {
			r.Steps[step] = g.counters.steps[step].outcome()
		}
		r.Emergencies = g.counters.emergencies.outcome()
		r.Lag = g.counters.lag.percentiles()
		maps.Copy(r.Failures, g.counters.failures)
	})
	if r.Voice.Strays > 0 {
		r.Failures["a voice packet was damaged, or reached the wrong call"] = r.Voice.Strays
	}
	return r
}

// ForgetSteps empties the report of its steps, their lag and their failures.
func (g *Generator) ForgetSteps() { g.do(func() { g.counters = counters{} }) }

// Failed returns the number of failures. A lost voice packet is not one.
func (r Report) Failed() (n int) {
	for _, count := range r.Failures {
		n += count
	}
	return n
}

// Causes returns those of the failures, commonest first.
func (r Report) Causes() []string {
	return slices.SortedStableFunc(slices.Values(slices.Sorted(maps.Keys(r.Failures))), func(a, b string) int { return r.Failures[b] - r.Failures[a] })
}

// Err is nil unless something failed.
func (r Report) Err() error {
	if len(r.Failures) == 0 {
		return nil
	}
	return fmt.Errorf("%d failed, most often with: %s", r.Failed(), r.Causes()[0])
}
