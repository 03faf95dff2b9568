//go:build linux

// Package rig is what the parts of the benchmark share: the network, the built
// server, the CPU clocks and the arithmetic of rounds.
package rig

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"example.org/mcptt/internal/testenv/netns"
	"example.org/mcptt/test/harness"
)

// Tools are the programs that the benchmark runs.
var Tools = append([]string{"go", "rtpengine", "kamailio", "sipp"}, netns.Tools...)

// The ports that the configurations name.
const (
	SIPPort         = 5060
	ControllingPort = 5070
)

// Size is the flags that say how much to measure.
type Size struct {
	Quick  bool          `help:"Run one short round, for an indication: of the three CPU ratios, unless --only names other parts."`
	Rounds int           `default:"5" help:"Rounds, 1 to 100."`
	Calls  int           `default:"500" help:"Calls, half of them originating: an even number, 2 to 2000."`
	Window time.Duration `default:"3s" help:"How long each measurement lasts, 100ms to 20s."`
}

// Rig is the network on which each contestant in turn plays the server.
type Rig struct {
	Size
	*netns.Network
	Dir  string // the server's binary, the configurations and the logs
	Self string // this program, whose hidden commands play the peers
	// Cgroup, unless nil, confines each server from its start.
	Cgroup *Cgroup
}

// New builds the server and the network. The caller closes the rig.
func New(ctx context.Context, size Size) (*Rig, error) {
	for _, tool := range Tools {
		if _, err := exec.LookPath(tool); err != nil {
			return nil, fmt.Errorf("%s is not installed: run scripts/bench as root on Debian, which installs it", tool)
		}
	}
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	r := &Rig{Size: size, Self: self}
	if r.Dir, err = os.MkdirTemp("", "mcptt-bench-"); err != nil {
		return nil, err
	}
	if err = errors.Join(harness.Build(ctx, r.Dir, "participating"), r.Install(configuration)); err == nil {
		r.Network, err = netns.New()
	}
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(r.Dir))
	}
	return r, nil
}

// Beside returns a rig with the same files and a network of its own, which the caller closes.
func (r *Rig) Beside() (*Rig, error) {
	network, err := netns.New()
	return &Rig{Size: r.Size, Network: network, Dir: r.Dir, Self: r.Self}, err
}

// Install copies files to where [Rig.Path] finds them, once.
func (r *Rig) Install(files embed.FS) error {
	if err := os.CopyFS(r.Dir, files); !errors.Is(err, fs.ErrExist) {
		return err
	}
	return nil
}

// Path returns where a file of the rig is.
func (r *Rig) Path(name string) string { return filepath.Join(r.Dir, name) }

// Start runs a program on a host.
func (r *Rig) Start(ctx context.Context, host *netns.Host, program string, args ...string) (*harness.Process, error) {
	return harness.Start(ctx, host, r.Dir, nil, program, args...)
}

// Serve starts a program and waits until it listens.
func (r *Rig) Serve(ctx context.Context, host *netns.Host, network string, at netip.AddrPort, program string, args ...string) (*harness.Process, error) {
	p, err := r.Start(ctx, host, program, args...)
	if err != nil {
		return nil, err
	}
	if err := p.Until(ctx, func() error { return harness.Listening(host, network, at) }); err != nil {
		p.Kill()
		return nil, err
	}
	return p, nil
}

// Close removes the network and the files.
func (r *Rig) Close() error { return errors.Join(r.Network.Close(), os.RemoveAll(r.Dir)) }

// Sleep waits for d, or fails when ctx ends.
func Sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
