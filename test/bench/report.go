//go:build linux

package main

import (
	"encoding/json"
	"fmt"
	"io"
	"text/tabwriter"

	"example.org/mcptt/test/bench/rig"
)

type report struct {
	Setting  rig.Setting `json:"setting"`
	Warnings []string    `json:"warnings"`
	results  []rig.Result
}

func (r *report) add(result rig.Result) {
	r.results = append(r.results, result)
	r.Warnings = append(r.Warnings, result.Doubts()...)
}

// printJSON writes one object, with the keys of every part.
func (r *report) printJSON(out io.Writer) error {
	keys := map[string]json.RawMessage{}
	err := addKeys(keys, r)
	for _, result := range r.results {
		if err == nil {
			err = addKeys(keys, result)
		}
	}
	if err != nil {
		return err
	}
	return json.NewEncoder(out).Encode(keys)
}

func addKeys[Object any](keys map[string]json.RawMessage, object Object) error {
	text, err := json.Marshal(object)
	if err != nil {
		return err
	}
	return json.Unmarshal(text, &keys)
}

func (r *report) printTables(out io.Writer) error {
	w := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	fmt.Fprintf(w, "\n%s\n", r.Setting)
	for _, result := range r.results {
		fmt.Fprintln(w)
		result.Print(w)
	}
	return w.Flush()
}
