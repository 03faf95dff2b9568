//go:build e2e && linux

package main

import (
	"encoding/json"
	"os/exec"
	"testing"

	"example.org/mcptt/internal/testenv"
	"example.org/mcptt/test/bench/rig"
)

// TestTinyScale keeps the parts scale and restart working. It asserts no times.
func TestTinyScale(t *testing.T) {
	testenv.NeedRoot(t)
	for _, tool := range rig.Tools {
		testenv.NeedTool(t, tool)
	}
	testenv.NeedTool(t, "valkey-server")
	if err := rig.CanConfine(); err != nil {
		testenv.Missing(t, err.Error())
	}
	bench := exec.CommandContext(t.Context(), "../../scripts/bench", "--only=scale,restart", "--quick", "--json",
		"--sessions=400", "--growth-calls=10", "--idle=100ms", "--window=100ms", "--no-drain")
	bench.Stderr = t.Output()
	output, err := bench.Output()
	if err != nil {
		t.Fatal(err)
	}
	type restarts struct {
		Ready rig.Spread `json:"ready_s"`
	}
	var r struct {
		Scale   map[string]json.RawMessage
		Restart struct{ File, Valkey restarts }
		Sizing  map[string]float64
	}
	if err := json.Unmarshal(output, &r); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	if r.Restart.File.Ready.Median <= 0 || r.Restart.Valkey.Ready.Median <= 0 {
		t.Errorf("a restart's time is missing from %s", output)
	}
	if s := r.Sizing; s["flooded_mb"] <= 0 || s["flooded_mb"] > s["limit_mb"] || s["reload_s"] <= 0 {
		t.Errorf("the check of the sizing guide gave %v", s)
	}
	figure := func(path ...string) float64 {
		value := r.Scale[path[0]]
		for _, key := range path[1:] {
			var object map[string]json.RawMessage
			_ = json.Unmarshal(value, &object) // a fault shows below
			value = object[key]
		}
		var s rig.Spread
		if err := json.Unmarshal(value, &s); err != nil {
			t.Errorf("no %s in %s", path, output)
		}
		return s.Median
	}
	for _, path := range [][]string{
		{"idle", "kb_per_session"}, {"idle", "descriptors"}, {"held", "resident_mb"}, {"group_call", "vs_sipgo"},
		{"growth", "originating_p99_ms", "ratio"}, {"growth", "terminating_p99_ms", "ratio"},
		{"growth", "cpu_per_call_us", "ratio"}, {"growth", "scrape_ms", "ratio"},
		{"attaching", "cpu_us"}, {"affiliated", "kb_per_radio"}, {"held", "packets"}, {"emergency_call", "all_reached_ms"},
		{"refresh", "cpu_us"}, {"nat_latching", "keep_alive_cpu_us"}, {"nat_ice", "keep_alive_cpu_us"},
	} {
		if got := figure(path...); got <= 0 {
			t.Errorf("%s is %v", path, got)
		}
	}
	for _, nat := range []string{"nat_latching", "nat_ice"} {
		if got := figure(nat, "accepted"); got != 40 {
			t.Errorf("%s accepted %v sessions of 40", nat, got)
		}
	}
}
