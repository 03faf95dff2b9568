//go:build linux

package rig

import (
	"context"
	"embed"
	"fmt"
	"net/netip"
	"os"
	"strings"

	"example.org/mcptt/test/harness"
)

//go:embed participating.yaml rtpengine.conf
var configuration embed.FS

// NGAddress is listen-ng in rtpengine.conf.
var NGAddress = netip.MustParseAddrPort("127.0.0.1:2223")

// StartRTPEngine runs it in the server's place.
func (r *Rig) StartRTPEngine(ctx context.Context) (*harness.Process, error) {
	return r.Serve(ctx, r.Server, "udp", NGAddress, "rtpengine", "--config-file", r.Path("rtpengine.conf"))
}

// Server is the built binary, running.
type Server struct {
	*harness.Process
	harness.HTTP
}

// StartServer returns a server that is ready. Settings such as
// "MCPTT_MEDIA_FORWARDER=kernel" override participating.yaml.
func (r *Rig) StartServer(ctx context.Context, settings ...string) (Server, error) {
	return r.StartServerWith(ctx, "participating.yaml", settings...)
}

// StartServerWith takes another of the rig's files.
func (r *Rig) StartServerWith(ctx context.Context, file string, settings ...string) (Server, error) {
	p, err := harness.Start(ctx, r.Server, r.Dir, settings, r.Path("participating"), "serve", "--config", r.Path(file))
	if err != nil {
		return Server{}, err
	}
	s := Server{p, harness.HTTP{Host: r.Server, Addr: netip.MustParseAddrPort("127.0.0.1:9380")}}
	if r.Cgroup != nil {
		err = r.Cgroup.Confine(p.PID)
	}
	if err == nil {
		err = p.Until(ctx, func() error { _, err := s.Get(ctx, "/readyz"); return err })
	}
	if err != nil {
		p.Kill()
		return Server{}, err
	}
	return s, nil
}

// Resident returns the server's resident memory in bytes, and the most that it has had.
func (s Server) Resident() (now, peak int, err error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.PID))
	if err != nil {
		return 0, 0, err
	}
	for name, value := range map[string]*int{"VmRSS:": &now, "VmHWM:": &peak} {
		_, rest, _ := strings.Cut(string(status), name)
		if _, err := fmt.Sscan(rest, value); err != nil {
			return 0, 0, fmt.Errorf("read the server's %s %w", name, err)
		}
	}
	return now * 1024, peak * 1024, nil
}
