package config

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rs/zerolog"
)

const maxTokenLength = 4096

// optional lets "" stand for the zero value.
func optional[T any](parse func(string) (T, error)) func(string) (T, error) {
	return func(s string) (v T, err error) {
		if s == "" {
			return v, nil
		}
		return parse(s)
	}
}

func oneOf(words ...string) func(string) (string, error) {
	return func(s string) (string, error) {
		if word := strings.ToLower(s); slices.Contains(words, word) {
			return word, nil
		}
		last := len(words) - 1
		return "", bad(s, "is not a choice: write %s or %s", strings.Join(words[:last], ", "), words[last])
	}
}

func countUpTo(most int) func(string) (int, error) {
	return func(s string) (int, error) {
		n, err := strconv.Atoi(strings.ReplaceAll(s, "_", ""))
		if err != nil || n < 1 || n > most {
			return 0, bad(s, "is not a whole number from 1 to %d: write one, in digits only", most)
		}
		return n, nil
	}
}

func durationUpTo(most time.Duration) func(string) (time.Duration, error) {
	return func(s string) (time.Duration, error) {
		if n, err := strconv.ParseUint(s, 10, 32); err == nil && n > 0 {
			if time.Duration(n)*time.Second > most {
				return 0, bad(s, `has no unit: write "%dms" if you mean milliseconds`, n)
			}
			return 0, bad(s, `has no unit: write "%ds" or "%dms"`, n, n*1000)
		}
		d, err := time.ParseDuration(strings.ToLower(closeUp(s)))
		switch {
		case err != nil:
			return 0, bad(s, `is not a duration: write a number and ms, s or m, as in "1.5s"`)
		case d < time.Millisecond || d > most:
			return 0, bad(s, "is out of range: write 1ms to %gs", most.Seconds())
		}
		return d, nil
	}
}

// closeUp turns "500 ms" into "500ms", but leaves "1 500ms" to be refused.
func closeUp(s string) string {
	if parts := strings.Fields(s); len(parts) == 2 && !strings.ContainsAny(parts[1], "0123456789") {
		return parts[0] + parts[1]
	}
	return s
}

func parseLevel(s string) (zerolog.Level, error) {
	if strings.EqualFold(s, "warning") {
		return zerolog.WarnLevel, nil
	}
	word, err := oneOf("trace", "debug", "info", "warn", "error")(s)
	if err != nil {
		return 0, err
	}
	return zerolog.ParseLevel(word)
}

// parseToken never puts its input in an error.
func parseToken(s string) (string, error) {
	switch {
	case len(s) > maxTokenLength:
		return "", fmt.Errorf("is longer than %d characters: use a shorter one", maxTokenLength)
	case strings.ContainsFunc(s, notVisibleASCII):
		return "", errors.New("holds a space or a character that an HTTP header cannot carry: use ASCII letters, digits and punctuation")
	case strings.HasPrefix(s, "${") || strings.HasPrefix(s, "$("):
		return "", errors.New("names a variable, and none is expanded here: set MCPTT_ADMIN_TOKEN to the token itself")
	}
	return s, nil
}

func notVisibleASCII(r rune) bool { return r <= ' ' || r > '~' }

func onlyFalse(feature string) func(string) error {
	return func(s string) error {
		switch strings.ToLower(s) {
		case "false", "no", "off", "0":
			return nil
		case "true", "yes", "on", "1":
			return fmt.Errorf("%s is not supported yet: write false", feature)
		default:
			return bad(s, "is neither true nor false: write false")
		}
	}
}

// onlyMemory never puts its input in an error: a store's URL may hold a password.
func onlyMemory(s string) error {
	if !strings.EqualFold(s, "memory") {
		return errors.New("stores other than memory are not supported yet: write memory")
	}
	return nil
}
