//go:build linux

package main

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"example.org/mcptt/test/bench/forwarding"
	"example.org/mcptt/test/bench/protection"
	"example.org/mcptt/test/bench/rig"
	"example.org/mcptt/test/bench/signalling"
)

// part is a benchmark that can run alone.
type part struct {
	name  string
	quick bool // --quick runs it
	run   func(context.Context, *rig.Rig) (rig.Result, error)
}

func (o options) parts() []part {
	return []part{
		{"forwarding", true, forwarding.CPU},
		{"delay", false, forwarding.Delay},
		{"rate", false, forwarding.Rate{Chart: o.Chart}.Run},
		{"signalling", true, signalling.Part{CPUOnly: o.Quick && len(o.Only) == 0}.Run},
		{"scale", false, o.Scale.Run},
		{"restart", false, o.Scale.Restart},
		{"overload", false, o.Overload.Run},
		{"saturation", false, o.Overload.Saturation},
		{"protection", false, protection.Run},
	}
}

func names(parts []part) (names []string) {
	for _, p := range parts {
		names = append(names, p.name)
	}
	return names
}

// chosen returns the parts that the flags ask for.
func (o options) chosen() ([]part, error) {
	all := o.parts()
	for _, name := range o.Only {
		if !slices.Contains(names(all), name) {
			return nil, fmt.Errorf("--only names %q: choose from %s", name, strings.Join(names(all), ", "))
		}
	}
	return slices.DeleteFunc(all, func(p part) bool {
		if len(o.Only) > 0 {
			return !slices.Contains(o.Only, p.name)
		}
		return o.Quick && !p.quick
	}), nil
}
