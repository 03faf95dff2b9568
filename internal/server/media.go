package server

import (
	"cmp"
	"errors"

	"github.com/rs/zerolog"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/config"
	"example.org/mcptt/internal/mbcp"
	"example.org/mcptt/internal/relay"
	"example.org/mcptt/internal/sip/stack"
	"example.org/mcptt/internal/user"
)

func relayConfig(cfg config.Media, listeners []stack.Listener, log zerolog.Logger) relay.Config {
	c := relay.Config{
		Address: cfg.Address, Advertise: cfg.Advertise, FirstPort: cfg.Ports.First, LastPort: cfg.Ports.Last,
		AllowedPeers: cfg.AllowedPeers, Forwarder: relay.Forwarder(cfg.Forwarder), Log: log,
	}
	for _, l := range listeners {
		if l.Transport == stack.UDP {
			c.OwnPorts = append(c.OwnPorts, l.Addr.Port())
		}
	}
	return c
}

func (s *Server) logRelay() {
	forwarder, why := s.Forwarder()
	level := zerolog.InfoLevel
	if forwarder == relay.Socket && s.cfg.Media.Forwarder != string(relay.Socket) {
		level = zerolog.WarnLevel
	}
	s.log.WithLevel(level).Str("forwarder", string(forwarder)).Str("why", why).
		Stringer("address", s.cfg.Media.Address).Object("capacity", s.relay.Capacity()).Msg("media relay started")
}

func (sh *shard) reserve(who user.User, e call.Reserve) call.Reserved {
	leg, err := sh.placeLeg(who, e)
	if err != nil {
		return call.Reserved{For: e.For, Fault: err.Error(), Exhausted: !errors.Is(err, relay.ErrForbidden)}
	}
	sh.legs[e.Leg] = leg
	ports := leg.Ports()
	return call.Reserved{For: e.For, Addr: cmp.Or(sh.server.cfg.Media.Advertise, sh.server.cfg.Media.Address), RTP: ports.RTP, Control: ports.Control}
}

func (sh *shard) placeLeg(who user.User, e call.Reserve) (*relay.Leg, error) {
	if e.Remote == nil {
		return sh.server.relay.Offer(e.Peer)
	}
	remote := relay.Addrs{RTP: e.Remote.Audio.RTP, RTCP: e.Remote.Audio.RTCP, Control: e.Remote.Control.Addr}
	if leg := sh.legs[e.Leg]; leg != nil {
		return leg, leg.Move(remote)
	}
	if !e.Client {
		return sh.server.relay.Answer(remote, nil)
	}
	session := e.Leg
	return sh.server.relay.Answer(remote, func(ack mbcp.Acknowledgement) {
		if !sh.Offer(func() { sh.deliver(who, call.Acknowledgement{Session: session, Reason: ack.Reason}) }) {
			sh.server.metrics.lostAcks.Add(1)
		}
	})
}

func (sh *shard) doMedia(effect call.MediaEffect) {
	switch e := effect.(type) {
	case call.Join:
		sh.routes[e.Call] = sh.server.relay.Join(sh.legs[e.Session], sh.legs[e.Call])
	case call.OpenRoute:
		sh.routes[e.Call].Open(relay.Mapping{Uplink: relay.PayloadTypes(e.Uplink), Downlink: relay.PayloadTypes(e.Downlink)})
	case call.Free:
		sh.legs[e.Leg].Close()
		delete(sh.legs, e.Leg)
		delete(sh.routes, e.Leg)
	case call.SendControl:
		datagram, err := e.Message.Marshal()
		if err == nil {
			err = sh.legs[e.Session].SendControl(datagram)
		}
		sh.server.reportControl(e, err)
	}
}
