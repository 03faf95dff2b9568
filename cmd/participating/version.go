package main

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"
)

// A build outside a Git work tree can set these with -ldflags "-X main.version=...".
var version, commit string

type versionCommand struct{}

func (versionCommand) Run() error {
	var built, revision string
	if info, ok := debug.ReadBuildInfo(); ok {
		built = info.Main.Version
		for _, s := range info.Settings {
			if s.Key == "vcs.revision" {
				revision = s.Value
			}
		}
	}
	_, err := fmt.Printf("participating %s, commit %s, %s\n", cmp.Or(version, built, "(devel)"), cmp.Or(commit, revision, "unknown"), runtime.Version())
	return err
}
