//go:build linux

package overload

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/google/pprof/profile"
	"golang.org/x/sync/errgroup"

	"example.org/mcptt/test/bench/rig"
)

// This file measures how much of a saturated server's work more cores could not share.

const (
	// saturatedCores is more than the floods get, for the sake of the profile's samples.
	saturatedCores   = 0.6
	saturatedWindows = 8
	ourPrefix        = "example.org/mcptt/internal/"
)

// shares are parts of a CPU profile.
type shares struct {
	peak    float64
	samples int
	reader  float64
	lent    float64            // by the reader, to owners
	locks   map[string]float64 // by the package that holds one
}

func (s shares) locked() (sum float64) {
	for _, share := range s.locks {
		sum += share
	}
	return sum
}

// Saturation profiles the server while it is offered a little more than its peak.
func (p Part) Saturation(ctx context.Context, r *rig.Rig) (rig.Result, error) {
	r = new(*r)
	r.Rounds = min(r.Rounds, maxRounds)
	if !r.Quick {
		p.Cores = saturatedCores
	}
	rounds := make([]shares, r.Rounds)
	for i := range rounds {
		err := p.onSite(ctx, r, floods["udp"], func(s site) error {
			var search round
			return r.Round(i,
				rig.Step{Name: "saturation, finding the peak", Run: func() error { return search.findPeak(ctx, s, firstRate*p.Cores, r.Window) }},
				rig.Step{Name: "saturation, profiling", Run: func() (err error) {
					rounds[i], err = s.profileAt(ctx, search.peak, (saturatedWindows * r.Window).Round(time.Second))
					return err
				}})
		})
		if err != nil {
			return nil, err
		}
	}
	return summariseShares(rounds, p.Cores), nil
}

func (s site) profileAt(ctx context.Context, peak float64, length time.Duration) (shares, error) {
	var cpu *profile.Profile
	g, running := errgroup.WithContext(ctx)
	g.Go(func() error {
		_, err := s.offer(running, peak*fineStep, length)
		return err
	})
	g.Go(func() (err error) {
		cpu, err = s.profile(running, fmt.Sprint("profile?seconds=", length.Seconds()))
		return err
	})
	err := g.Wait()
	mutex, mutexErr := s.profile(ctx, "mutex")
	if err = errors.Join(err, mutexErr); err != nil {
		return shares{}, err
	}
	found := divide(cpu, lockHolders(mutex))
	found.peak = peak
	return found, nil
}

func (s site) profile(ctx context.Context, name string) (*profile.Profile, error) {
	data, err := s.server.Get(ctx, "/debug/pprof/"+name)
	if err != nil {
		return nil, err
	}
	return profile.ParseData([]byte(data))
}

// functions lists those of a sample's stack, innermost first.
func functions(s *profile.Sample) (names []string) {
	for _, l := range s.Location {
		for _, line := range l.Line {
			names = append(names, line.Function.Name)
		}
	}
	return names
}

// lockHolders returns our functions that have kept another goroutine waiting for a lock that they
// held alone. A mailbox's locks are left out, since each core has its own.
func lockHolders(mutex *profile.Profile) map[string]bool {
	holders := map[string]bool{}
	for _, s := range mutex.Sample {
		stack := functions(s)
		i := slices.IndexFunc(stack, func(name string) bool { return strings.HasPrefix(name, ourPrefix) })
		if i > 0 && strings.HasSuffix(stack[i-1], "Mutex).Unlock") && packageOf(stack[i]) != "mailbox" {
			holder, _, _ := strings.Cut(stack[i], ".deferwrap")
			holders[holder] = true
		}
	}
	return holders
}

func packageOf(function string) string {
	name, _, _ := strings.Cut(strings.TrimPrefix(function, ourPrefix), ".")
	return name
}

// divide counts the whole of a function that takes a lock. What an idle reader does for an owner is that owner's work.
func divide(cpu *profile.Profile, holders map[string]bool) shares {
	found := shares{locks: map[string]float64{}}
	for _, s := range cpu.Sample {
		found.samples += int(s.Value[0])
	}
	for _, s := range cpu.Sample {
		stack, share := functions(s), float64(s.Value[0])/float64(found.samples)
		has := func(part string) bool {
			return slices.ContainsFunc(stack, func(name string) bool { return strings.Contains(name, part) })
		}
		onReader, lent := has("useRawSocket") && has("rawio.Serve"), has("(*Mailbox).runIfIdle")
		if onReader && lent {
			found.lent += share
		}
		switch holder := slices.IndexFunc(stack, func(name string) bool { return holders[name] }); {
		case onReader && !lent:
			found.reader += share
		case holder >= 0:
			found.locks[packageOf(stack[holder])] += share
		}
	}
	return found
}

func summariseShares(rounds []shares, cores float64) rig.Result {
	figures := rig.Object{"cores": cores}
	s := &rig.Sheet{Object: rig.Object{"saturation": figures}}
	s.Printf("At saturation, on %g of a core\t\n", cores)
	row := func(key, name, verb string, of func(shares) float64) {
		figure := rig.SpreadOf(rounds, of)
		figures[key] = figure
		s.Printf("%s\t%s\n", name, figure.Text(verb))
	}
	row("peak_calls_per_second", "Peak, calls a second", "%.0f", func(r shares) float64 { return r.peak })
	row("serial_share", "Share of the CPU that cannot spread", "%.2f", func(r shares) float64 { return r.reader + r.locked() })
	row("reader_share", "  on the reader of SIP", "%.2f", func(r shares) float64 { return r.reader })
	row("locked_share", "  under locks that all cores share", "%.2f", shares.locked)
	last := rounds[len(rounds)-1]
	for _, name := range slices.SortedFunc(maps.Keys(last.locks), func(a, b string) int { return cmp.Compare(last.locks[b], last.locks[a]) }) {
		s.Printf("    of %s, in the last round\t%.3f\n", name, last.locks[name])
	}
	row("lent_share", "Not counted: what the reader did for idle shards", "%.2f", func(r shares) float64 { return r.lent })
	s.Doubted.If(last.samples < 1000, "a profile has only %d samples", last.samples)
	return s
}
