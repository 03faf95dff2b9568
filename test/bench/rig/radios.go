//go:build linux

package rig

import (
	"context"
	"errors"
	"fmt"
	"net/netip"

	"example.org/mcptt/internal/lab/load"
	"example.org/mcptt/internal/lab/peer"
	"example.org/mcptt/internal/sip/transport"
	"example.org/mcptt/internal/testenv/netns"
)

const (
	// Sessions open in batches, so that a slow machine is waited for and not flooded.
	sessionBatch = 1000
	// SessionRate is a second.
	SessionRate = 5000
)

var (
	radioMedia       = netip.MustParsePrefix("10.64.0.0/11")
	controllingMedia = netip.MustParsePrefix("10.96.0.0/11")
)

// ListenRadios starts a load generator on the rig's network, which supplies the addresses of cfg.
func (r *Rig) ListenRadios(cfg load.Config) (*load.Generator, error) {
	return r.ListenRadiosOn(transport.UDP, cfg)
}

// ListenRadiosOn is [Rig.ListenRadios] with SIP over UDP or TCP.
func (r *Rig) ListenRadiosOn(sip string, cfg load.Config) (*load.Generator, error) {
	var radiosErr, controllingErr error
	cfg.Radios, radiosErr = r.side(r.Client, SIPPort, radioMedia)
	cfg.Controlling, controllingErr = r.side(r.Controlling, ControllingPort, controllingMedia)
	if err := errors.Join(radiosErr, controllingErr); err != nil {
		return nil, err
	}
	server := UDP(r.Server, SIPPort)
	server.Transport, cfg.Radios.Listen.Transport, cfg.Controlling.Listen.Transport = sip, sip, sip
	cfg.Server, cfg.Domain = peer.URI("participating", server), "example.org"
	return load.Listen(cfg)
}

// MediaPeers returns every address that media come from, as a value of media.allowed_peers.
func (r *Rig) MediaPeers() string {
	return fmt.Sprintf("%s,%s,%s,%s", r.Client.IPv4, radioMedia, r.Controlling.IPv4, controllingMedia)
}

// side gives a host a range of addresses, and the server a route to it.
func (r *Rig) side(host *netns.Host, port uint16, media netip.Prefix) (load.Side, error) {
	return load.Side{Listen: UDP(host, port), Media: media, Within: host.Do}, errors.Join(
		host.IP(fmt.Sprintf("route add local %s dev lo", media)),
		r.Server.IP(fmt.Sprintf("route add %s via %s", media, host.IPv4)))
}

// UDP returns a listener on a host.
func UDP(host *netns.Host, port uint16) transport.Listener {
	return transport.Listener{Transport: transport.UDP, Addr: netip.AddrPortFrom(host.IPv4, port)}
}

// OfferSessions has radios ask for sessions. The generator's report says how they fared.
func OfferSessions(ctx context.Context, g *load.Generator, radios int) (err error) {
	for ; radios > 0 && err == nil; radios -= sessionBatch {
		err = g.Open(ctx, load.Pace{Count: min(radios, sessionBatch), Rate: SessionRate})
	}
	return err
}
