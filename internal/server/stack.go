package server

import (
	"github.com/rs/zerolog"

	"example.org/mcptt/internal/config"
	"example.org/mcptt/internal/sip/stack"
)

func stackConfig(cfg config.SIP, log zerolog.Logger, refused refusals) stack.Config {
	c := stack.Config{
		Advertise: cfg.Advertise, NextHop: cfg.NextHop, Trusted: cfg.TrustedPeers, TLS: cfg.TLS, DNS: cfg.DNSServer,
		Log: log, OnRefusal: refused.count,
	}
	for _, l := range cfg.Listen {
		c.Listen = append(c.Listen, stack.Listener(l))
	}
	return c
}
