package config

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// maxFaults keeps a mistake that is repeated for every user from filling the log.
const maxFaults = 100

// Load returns the defaults, overridden by the file at path and then by the
// MCPTT_ variables of environ. An empty path means no file. The error lists
// every fault, one a line.
func Load(path string, environ []string) (Config, error) {
	l := &loader{path: path, cfg: Default(), stated: map[string]place{}, failed: map[string]bool{}}
	keys := l.cfg.keys()
	whole := path == "" || l.readFile(keys)
	l.readEnvironment(keys, environ)
	if whole {
		l.check()
	}
	if err := l.err(); err != nil {
		return Config{}, err
	}
	return l.cfg, nil
}

// A place is where a value was written: a line of the file, or a variable.
type place struct {
	line     int // 0 for the file as a whole
	variable string
}

func (p place) String() string {
	return cmp.Or(p.variable, fmt.Sprintf("line %d", p.line))
}

// A fault is one thing that is wrong with the settings.
type fault struct {
	at  place
	key string // "" if the fault lies in no key
	err error
}

func faultAt(line int, format string, args ...any) *fault {
	return &fault{at: place{line: line}, err: fmt.Errorf(format, args...)}
}

// A loader fills a Config and gathers the faults on the way.
type loader struct {
	path    string
	cfg     Config
	stated  map[string]place // by key, such as "users[2].id"
	failed  map[string]bool
	faults  []fault
	omitted int
}

// readFile reports whether the file could be read as YAML.
func (l *loader) readFile(keys []key) bool {
	text, f := readText(l.path)
	var root *node
	if f == nil {
		root, f = parseYAML(text)
	}
	if f != nil {
		l.faults = append(l.faults, *f)
		return false
	}
	l.readSection("", root, keys)
	return true
}

func (l *loader) fail(at place, key string, err error) {
	l.failed[key] = true
	if len(l.faults) == maxFaults {
		l.omitted++
		return
	}
	l.faults = append(l.faults, fault{at, key, err})
}

func (l *loader) failf(at place, key, format string, args ...any) {
	l.fail(at, key, fmt.Errorf(format, args...))
}

func (l *loader) err() error {
	slices.SortStableFunc(l.faults, func(a, b fault) int {
		return cmp.Or(cmp.Compare(a.at.variable, b.at.variable), cmp.Compare(a.at.line, b.at.line))
	})
	var errs []error
	for _, f := range l.faults {
		where := cmp.Or(f.at.variable, l.path)
		if f.at.line > 0 {
			where += fmt.Sprintf(":%d", f.at.line)
		}
		if f.key != "" {
			where += ": " + f.key
		}
		errs = append(errs, fmt.Errorf("%s: %w", where, f.err))
	}
	if l.omitted > 0 {
		errs = append(errs, fmt.Errorf("and %d more faults", l.omitted))
	}
	return errors.Join(errs...)
}

// bad returns an error that starts with the value at fault.
func bad(value, format string, args ...any) error {
	return fmt.Errorf("%q %w", excerpt(value), fmt.Errorf(format, args...))
}

// excerpt shortens text for an error. It also stops at the word "token",
// because a slip in indentation joins that line to the value above it.
func excerpt(text string) string {
	const most, secret = 80, "token"
	for i := range text {
		if i >= most {
			return text[:i] + "..."
		}
		if end := i + len(secret); end < len(text) && strings.EqualFold(text[i:end], secret) {
			return text[:end] + "..."
		}
	}
	return text
}
