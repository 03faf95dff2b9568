package config

import (
	"regexp"
	"slices"
	"strings"
)

const envPrefix = "MCPTT_"

var (
	// Kubernetes sets MCPTT_MEDIA_PORT for a service named mcptt-media, which
	// is one letter from a real variable.
	serviceLink = regexp.MustCompile(`^\w+_PORT=(tcp|udp|sctp)://`)
	// These are attempts to set a list of records.
	recordVariable = regexp.MustCompile(`^MCPTT_(USERS|CONTROLLING)((_+\d+)?_+(ID|PUBLIC_ID|ANSWER_MODE|MATCH|URI|IDENTITIES))?$`)
)

// variable returns the name, after the prefix, of the variable that sets path.
func variable(path string) string { return strings.ToUpper(strings.ReplaceAll(path, ".", "_")) }

func (l *loader) readEnvironment(keys []key, environ []string) {
	given := map[string]string{}
	known := []string{"CONFIG"} // the command reads this one
	for path := range leaves(keys) {
		if !strings.Contains(path, "[]") {
			known = append(known, variable(path))
		}
	}
	for _, entry := range environ {
		name, text, _ := strings.Cut(entry, "=")
		rest, ours := strings.CutPrefix(strings.ToUpper(name), envPrefix)
		// Compose turns a variable that the host lacks into an empty one. That
		// must not wipe out what the file says, least of all the token.
		if !ours || strings.TrimSpace(text) == "" || serviceLink.MatchString(entry) {
			continue
		}
		switch near, isNear := nearest(rest, known); {
		case name == envPrefix+rest && slices.Contains(known, rest):
			given[rest] = text
		case recordVariable.MatchString(name):
			l.failf(place{variable: name}, "", "the environment cannot set users or controlling: write them in the file")
		case isNear:
			l.failf(place{variable: printable(name)}, "", "unknown variable: did you mean %s%s?", envPrefix, near)
		}
	}
	for path, k := range leaves(keys) {
		if text, ok := given[variable(path)]; ok {
			at := place{variable: envPrefix + variable(path)}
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
