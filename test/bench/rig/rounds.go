//go:build linux

package rig

import (
	"fmt"
	"os"
	"slices"
)

// Step is one measurement of a round.
type Step struct {
	Name string
	Run  func() error
}

// Round runs the steps of round number i, from 0, and says which it is at.
func (r *Rig) Round(i int, steps ...Step) error {
	for _, s := range steps {
		fmt.Fprintf(os.Stderr, "round %d of %d: %s\n", i+1, r.Rounds, s.Name)
		if err := s.Run(); err != nil {
			return fmt.Errorf("%s: %w", s.Name, err)
		}
	}
	return nil
}

// InTurn has the contestants take turns to go first, so that a drift favours none.
func InTurn[T any](turn int, contestants ...T) []T {
	first := turn % len(contestants)
	return slices.Concat(contestants[first:], contestants[:first])
}
