//go:build linux

package rig

import (
	"fmt"
	"io"
)

// Result is what a part of the benchmark found. It marshals to a JSON object,
// whose keys join those of the other parts.
type Result interface {
	// Print writes tables, with tabs between their columns.
	Print(w io.Writer)
	Doubts() Doubts
}

// Doubts are reasons not to trust the figures.
type Doubts []string

// If adds a doubt if there is cause.
func (d *Doubts) If(cause bool, format string, args ...any) {
	if cause {
		*d = append(*d, fmt.Sprintf(format, args...))
	}
}
