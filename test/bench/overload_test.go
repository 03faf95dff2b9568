//go:build e2e && linux

package main

import (
	"bytes"
	"encoding/json"
	"os/exec"
	"testing"

	"example.org/mcptt/internal/testenv"
	"example.org/mcptt/test/bench/rig"
)

// TestTinyOverload keeps the parts overload and saturation working. It asserts no times.
func TestTinyOverload(t *testing.T) {
	testenv.NeedRoot(t)
	for _, tool := range rig.Tools {
		testenv.NeedTool(t, tool)
	}
	if err := rig.CanConfine(); err != nil {
		testenv.Missing(t, err.Error())
	}
	bench := exec.CommandContext(t.Context(), "../../scripts/bench", "--only=overload,saturation", "--quick", "--json", "--quota=0.1", "--radios=2000", "--window=200ms")
	bench.Stderr = t.Output()
	output, err := bench.Output()
	if err != nil {
		t.Fatal(err)
	}
	type flood struct {
		Peak      rig.Spread `json:"peak_calls_per_second"`
		Good      rig.Spread `json:"good_vs_peak"`
		Memory    rig.Spread `json:"peak_resident_mb"`
		Successes int        `json:"emergency_successes"`
	}
	var r struct {
		UDP        flood `json:"overload"`
		TCP        flood `json:"overload_tcp"`
		File       flood `json:"overload_file"`
		Saturation struct {
			Serial rig.Spread `json:"serial_share"`
		}
	}
	if err := json.Unmarshal(output, &r); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	if share := r.Saturation.Serial.Max; share < 0 || share >= 1 || !bytes.Contains(output, []byte("serial_share")) {
		t.Errorf("the serial share is %v in %s", share, output)
	}
	for _, o := range []flood{r.UDP, r.TCP, r.File} {
		if o.Peak.Median <= 0 || o.Good.Median <= 0 || o.Memory.Median <= 0 || o.Successes == 0 {
			t.Errorf("a figure is missing from %s", output)
		}
	}
}
