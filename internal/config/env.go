package config

import (
	"regexp"
	"slices"
	"strings"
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

func (l *loader) readEnvironment(keys []key, environ []string) {
	given := map[string]string{}
	known := []string{envPrefix + "CONFIG"} // the command reads this one
	for path := range leaves(keys) {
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
		at := place{variable: printable(name)}
		switch near, isNear := nearest(name, known); {
		case slices.Contains(known, name):
			given[name] = text
		case recordVariable.MatchString(name):
			l.failf(at, "", "the environment cannot set users or controlling: write them in the file")
		case isNear:
			l.failf(at, "", "unknown variable: did you mean %s?", near)
		default:
			l.failf(at, "", "unknown variable: unset it, or use the name of a setting; the nearest is %s", near)
		}
	}
	for path, k := range leaves(keys) {
		if text, ok := given[variable(path)]; ok {
			at := place{variable: variable(path)}
			l.read(k, path, at, &node{at: at, kind: scalar, text: unquote(text)})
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
