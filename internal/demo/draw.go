package demo

import (
	"bytes"
	"fmt"
	"slices"
	"time"
)

// The columns of the lifelines, counted from 0.
const (
	firstRadioColumn  = 11
	radioSpacing      = 6
	lastRadioColumn   = firstRadioColumn + (len(names)-1)*radioSpacing
	serverColumn      = 62
	controllingColumn = 97
)

func radioColumn(i int) int { return firstRadioColumn + i*radioSpacing }

func blankLine() []byte { return bytes.Repeat([]byte(" "), controllingColumn+1) }

func heading() string {
	line := blankLine()
	copy(line, "     ms")
	for i, name := range names {
		copy(line[radioColumn(i)-len(name)/2:], name)
	}
	const server, controlling = "participating function", "controlling function"
	copy(line[serverColumn-len(server)/2:], server)
	copy(line[len(line)-len(controlling):], controlling)
	return string(line) + "\n"
}

func (r *row) String() string {
	line := blankLine()
	copy(line, fmt.Sprintf("%7.1f", float64(r.at)/float64(time.Millisecond)))
	for i := range names {
		line[radioColumn(i)] = '|'
	}
	line[serverColumn], line[controllingColumn] = '|', '|'
	if a := r.arrows[access]; a != nil {
		from := radioColumn(slices.Index(names[:], r.user))
		a.draw(line[from+1:serverColumn], lastRadioColumn-from, a.toServer, a.label)
	}
	if a := r.arrows[core]; a != nil {
		a.draw(line[serverColumn+1:controllingColumn], 0, !a.toServer, r.user+": "+a.label)
	}
	return string(line) + "\n"
}

// draw fills the span between two lifelines. The label starts after indent.
func (a *arrow) draw(span []byte, indent int, rightwards bool, label string) {
	const margin = 2
	stroke := byte('-')
	if a.packets > 1 {
		stroke = '='
	}
	for i := range span {
		span[i] = stroke
	}
	copy(span[indent+margin:len(span)-1], " "+label+" ")
	switch {
	case a.lost:
		span[0] = 'x'
	case rightwards:
		span[len(span)-1] = '>'
	default:
		span[0] = '<'
	}
}
