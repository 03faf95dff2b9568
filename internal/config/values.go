package config

import (
	"errors"
	"fmt"
	"strings"

	"github.com/rs/zerolog"

	"example.org/mcptt/internal/yamlfile"
)

const maxTokenLength = 4096

func parseLevel(s string) (zerolog.Level, error) {
	if strings.EqualFold(s, "warning") {
		return zerolog.WarnLevel, nil
	}
	word, err := yamlfile.OneOf("trace", "debug", "info", "warn", "error")(s)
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
			return yamlfile.Bad(s, "is neither true nor false: write false")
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
