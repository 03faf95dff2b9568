package config

import (
	"regexp"
	"slices"
	"strings"

	"example.org/mcptt/internal/yamlfile"
)

const envPrefix = "MCPTT_"

var (
	// What Kubernetes sets for each service whose name starts with mcptt.
	serviceLink = regexp.MustCompile(`^\w+_(SERVICE_(HOST|PORT\w*)=|PORT=(tcp|udp|sctp)://|PORT_\d+_(TCP|UDP|SCTP))`)
	// Attempts to set a list of records.
	recordVariable = regexp.MustCompile(`^MCPTT_(USERS|CONTROLLING)(_|$)`)
)

// variable returns the name of the variable that sets path.
func variable(path string) string {
	return envPrefix + strings.ToUpper(strings.ReplaceAll(path, ".", "_"))
}

func (l *loader) readEnvironment(keys []yamlfile.Key, environ []string) {
	given := map[string]string{}
	known := []string{envPrefix + "CONFIG"} // the command reads this one
	for path := range yamlfile.Leaves(keys) {
		if !strings.Contains(path, "[]") {
			known = append(known, variable(path))
		}
	}
	for _, entry := range environ {
		name, text, _ := strings.Cut(entry, "=")
		// Compose turns a variable that the host lacks into an empty one. That
		// must not wipe out what the file says, least of all the token.
		if !strings.HasPrefix(strings.ToUpper(name), envPrefix) || strings.TrimSpace(text) == "" || serviceLink.MatchString(entry) {
			continue
		}
		at := yamlfile.Place{Variable: yamlfile.Printable(name)}
		switch near, isNear := yamlfile.Nearest(name, known); {
		case slices.Contains(known, name):
			given[name] = text
		case recordVariable.MatchString(name):
			l.Failf(at, "", "the environment cannot set users or controlling: write them in the file")
		case isNear:
			l.Failf(at, "", "unknown variable: did you mean %s?", near)
		default:
			l.Failf(at, "", "unknown variable: unset it, or use the name of a setting; the nearest is %s", near)
		}
	}
	for path, k := range yamlfile.Leaves(keys) {
		if text, ok := given[variable(path)]; ok {
			l.ReadVariable(k, path, variable(path), unquote(text))
		}
	}
}

// unquote removes the quotes that docker --env-file leaves around a value.
func unquote(s string) string {
	s = strings.TrimSpace(s)
	if len(s) >= 2 && s[0] == s[len(s)-1] && (s[0] == '"' || s[0] == '\'') {
		return s[1 : len(s)-1]
	}
	return s
}
