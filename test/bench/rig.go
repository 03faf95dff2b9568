//go:build linux

package main

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"

	"example.org/mcptt/internal/testenv/netns"
	"example.org/mcptt/test/harness"
)

//go:embed participating.yaml rtpengine.conf kamailio.cfg caller.xml callee.xml
var configurations embed.FS

var tools = append([]string{"go", "rtpengine", "kamailio", "sipp"}, netns.Tools...)

// The ports that the configurations name.
const (
	sipPort         = 5060
	controllingPort = 5070
)

// rig is the network on which each contestant in turn plays the server.
type rig struct {
	options
	*netns.Network
	dir  string // the server's binary, the configurations and the logs
	self string
}

func newRig(ctx context.Context, o options) (*rig, error) {
	for _, tool := range tools {
		if _, err := exec.LookPath(tool); err != nil {
			return nil, fmt.Errorf("%s is not installed: docs/performance.md lists the packages", tool)
		}
	}
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	r := &rig{options: o, self: self}
	if r.dir, err = os.MkdirTemp("", "mcptt-bench-"); err != nil {
		return nil, err
	}
	if err = r.install(ctx); err == nil {
		r.Network, err = netns.New()
	}
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(r.dir))
	}
	return r, nil
}

func (r *rig) install(ctx context.Context) error {
	if err := harness.Build(ctx, r.dir, "participating"); err != nil {
		return err
	}
	return os.CopyFS(r.dir, configurations)
}

func (r *rig) path(name string) string { return filepath.Join(r.dir, name) }

func (r *rig) start(ctx context.Context, host *netns.Host, program string, args ...string) (*harness.Process, error) {
	return harness.Start(ctx, host, r.dir, nil, program, args...)
}

// serve starts a program and waits until it listens for UDP.
func (r *rig) serve(ctx context.Context, host *netns.Host, at netip.AddrPort, program string, args ...string) (*harness.Process, error) {
	p, err := r.start(ctx, host, program, args...)
	if err != nil {
		return nil, err
	}
	if err := p.Until(ctx, func() error { return harness.Listening(host, "udp", at) }); err != nil {
		p.Kill()
		return nil, err
	}
	return p, nil
}

func (r *rig) close() error { return errors.Join(r.Close(), os.RemoveAll(r.dir)) }
