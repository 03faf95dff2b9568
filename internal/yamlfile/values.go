package yamlfile

import (
	"slices"
	"strconv"
	"strings"
	"time"
)

// Optional lets "" stand for the zero value.
func Optional[T any](parse func(string) (T, error)) func(string) (T, error) {
	return func(s string) (v T, err error) {
		if s == "" {
			return v, nil
		}
		return parse(s)
	}
}

// OneOf reads one of some words, in any letter case.
func OneOf(words ...string) func(string) (string, error) {
	return func(s string) (string, error) {
		if word := strings.ToLower(s); slices.Contains(words, word) {
			return word, nil
		}
		last := len(words) - 1
		return "", Bad(s, "is not a choice: write %s or %s", strings.Join(words[:last], ", "), words[last])
	}
}

// CountUpTo reads a whole number from 1.
func CountUpTo(most int) func(string) (int, error) {
	return func(s string) (int, error) {
		n, err := strconv.Atoi(strings.ReplaceAll(s, "_", ""))
		if err != nil || n < 1 || n > most {
			return 0, Bad(s, "is not a whole number from 1 to %d: write one, in digits only", most)
		}
		return n, nil
	}
}

// DurationUpTo reads a duration from 1 ms.
func DurationUpTo(most time.Duration) func(string) (time.Duration, error) {
	return func(s string) (time.Duration, error) {
		if n, err := strconv.ParseUint(s, 10, 32); err == nil && n > 0 {
			if time.Duration(n)*time.Second > most {
				return 0, Bad(s, `has no unit: write "%dms" if you mean milliseconds`, n)
			}
			return 0, Bad(s, `has no unit: write "%ds" or "%dms"`, n, n*1000)
		}
		d, err := time.ParseDuration(strings.ToLower(closeUp(s)))
		switch {
		case err != nil:
			return 0, Bad(s, `is not a duration: write a number and ms, s or m, as in "1.5s"`)
		case d < time.Millisecond || d > most:
			return 0, Bad(s, "is out of range: write 1ms to %gs", most.Seconds())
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

// Text reads any value as it is.
func Text(s string) (string, error) { return s, nil }

// Boolean reads the usual words for true and false.
func Boolean(s string) (bool, error) {
	switch strings.ToLower(s) {
	case "true", "yes", "on", "1":
		return true, nil
	case "false", "no", "off", "0":
		return false, nil
	default:
		return false, Bad(s, "is neither true nor false: write one of them")
	}
}
