package config

import (
	"regexp"
	"strings"
	"testing"

	"example.org/mcptt/internal/yamlfile"
)

// Any setting may get any text by its variable. Each fault is a line that names a variable or a setting.
func FuzzEnvironment(f *testing.F) {
	var names []string
	namesAFile := regexp.MustCompile(`^sip\.tls_|^tokens\.keys$`) // which would be read
	for path := range yamlfile.Leaves(new(Config).keys()) {
		if !strings.Contains(path, "[]") && !namesAFile.MatchString(path) {
			names = append(names, variable(path))
		}
	}
	for i := range names {
		for _, text := range []string{"2s", "[10.0.0.0/8, ::1]", `"udp://192.0.2.1:5060"`, "20000-20999", "sip:a@b;lr", "valkey://u:p@h:1/2"} {
			f.Add(uint8(i), text)
		}
	}
	placed := regexp.MustCompile(`^(MCPTT_\w+|[a-z_0-9.]+)(\[\d+\])?: |more faults$`)
	f.Fuzz(func(t *testing.T, name uint8, text string) {
		if _, err := Load("", []string{names[int(name)%len(names)] + "=" + text}); err != nil {
			for line := range strings.SplitSeq(err.Error(), "\n") {
				if !placed.MatchString(line) {
					t.Errorf("a fault with no place: %q", line)
				}
			}
		}
	})
}
