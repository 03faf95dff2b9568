//go:build linux

package main

import (
	"context"
	"net/netip"

	"example.org/mcptt/test/harness"
)

// server is the built binary, running.
type server struct {
	*harness.Process
	harness.HTTP
}

func (r *rig) startServer(ctx context.Context, forwarder string) (server, error) {
	p, err := harness.Start(ctx, r.Server, r.dir, []string{"MCPTT_MEDIA_FORWARDER=" + forwarder},
		r.path("participating"), "serve", "--config", r.path("participating.yaml"))
	if err != nil {
		return server{}, err
	}
	s := server{p, harness.HTTP{Host: r.Server, Addr: netip.MustParseAddrPort("127.0.0.1:9380")}}
	if err := p.Until(ctx, func() error { _, err := s.Get(ctx, "/readyz"); return err }); err != nil {
		p.Kill()
		return server{}, err
	}
	return s, nil
}
