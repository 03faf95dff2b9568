//go:build linux

package forwarding

import (
	"math"
	"time"

	"example.org/mcptt/test/bench/rig"
)

const (
	// Rates are this many steps to a doubling, about 9% apart.
	stepsPerDoubling = 8
	// noStep is below any that is tried: a quarter of the voice rate.
	noStep = -2 * stepsPerDoubling
	// slack is how late the generator may end, and how long 99% of the packets may
	// take. In a trial of a second, neither can then hide much over 2% of overload.
	slack = frameTime
)

// limit is why a trial failed.
type limit string

const (
	noLimit        limit = ""
	lossLimit      limit = "loss"
	delayLimit     limit = "delay"     // queues were filling
	generatorLimit limit = "generator" // it could not offer the rate
)

// trial is one rate, tried.
type trial struct {
	rate  int
	p99   time.Duration // zero if nothing arrived
	limit limit
	// offered says that the generator kept its schedule, whatever else went wrong.
	offered bool
}

// judge blames the generator last, so that it excuses no forwarder.
func judge(rate int, s spell) trial {
	t := trial{rate: rate, offered: s.behind <= slack}
	if len(s.delays) > 0 {
		t.p99 = rig.Percentile(s.delays, 99)
	}
	switch {
	case s.lost() > 0:
		t.limit = lossLimit
	case t.p99 > slack:
		t.limit = delayLimit
	case !t.offered:
		t.limit = generatorLimit
	}
	return t
}

// climb is one search for the highest rate.
type climb struct {
	trials map[int]trial // by step
	held   int           // the highest step without fault; the next one failed
}

func (c climb) rate() int    { return c.trials[c.held].rate }
func (c climb) limit() limit { return c.trials[c.held+1].limit }

// search doubles the rate until it fails, and then halves the gap.
func search(voiceRate int, try func(rate int) (spell, error)) (c climb, err error) {
	c = climb{map[int]trial{}, noStep}
	holds := func(step int) bool {
		if err != nil {
			return false
		}
		rate := int(float64(voiceRate) * math.Exp2(float64(step)/stepsPerDoubling))
		var s spell
		s, err = try(rate)
		c.trials[step] = judge(rate, s)
		return c.trials[step].limit == noLimit
	}
	// One stall of the machine must not halve the result, so a doubling has two tries.
	holdsOnce := func(step int) bool {
		first := holds(step)
		return first || holds(step)
	}
	failed := 0
	for ; holdsOnce(failed); failed += stepsPerDoubling {
		c.held = failed
	}
	for failed-c.held > 1 {
		if step := (c.held + failed) / 2; holds(step) {
			c.held = step
		} else {
			failed = step
		}
	}
	return c, err
}
