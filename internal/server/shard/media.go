package shard

import (
	"errors"
	"time"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/mbcp"
	"example.org/mcptt/internal/mcptt/sdp"
	"example.org/mcptt/internal/observe"
	"example.org/mcptt/internal/relay"
	"example.org/mcptt/internal/timers"
)

// Reserve is [call.Relay].
func (sh *shard) Reserve(r call.PortRequest) (leg.Ports, *call.PortError) {
	ports, err := sh.place(r)
	if err != nil {
		return leg.Ports{}, &call.PortError{Cause: err.Error(), Exhausted: !errors.Is(err, relay.ErrForbidden), Crowded: errors.Is(err, relay.ErrCrowded)}
	}
	if sh.leg(r.Leg).ports == nil {
		sh.addPorts(sh.current.ID, r.Leg, ports, r.Client)
	}
	numbers, ice := ports.Ports(), ports.ICE()
	return leg.Ports{Addr: ports.Address(), RTP: numbers.RTP, Control: numbers.Control, ICE: sdp.ICE{Ufrag: ice.Ufrag, Password: ice.Password}}, nil
}

// Packets is [call.Relay].
func (sh *shard) Packets(id leg.ID) (client, controlling uint64) {
	r := sh.leg(id).route
	if r == nil {
		return 0, 0
	}
	up, down := r.Flows()
	return up.Packets, down.Packets
}

func (sh *shard) place(r call.PortRequest) (*relay.Leg, error) {
	own := sh.leg(r.Leg).ports
	switch {
	case own != nil && r.Remote == nil: // a new offer of ours, for the same ports
		return own, nil
	case own != nil:
		own.SetPriority(r.Urgent)
		return own, own.Move(remote(r.Remote))
	}
	request := relay.Request{Peer: r.Peer, Like: sh.leg(r.Like).ports, Priority: r.Urgent, OnAck: sh.acknowledger(sh.current.ID, r.Leg, r.Client)}
	if r.Remote != nil {
		request.Remote = new(remote(r.Remote))
	}
	return sh.Relay.NewLeg(request)
}

func remote(d *sdp.Description) relay.Remote {
	r := relay.Remote{Addrs: relay.Addrs{RTP: d.Audio.RTP, RTCP: d.Audio.RTCP, Control: d.Control.Addr}, FloorSSRC: d.Control.SSRC}
	if !d.ICE.Lite { // between two lite agents nobody checks
		r.ICE = relay.Credentials{Ufrag: d.ICE.Ufrag, Password: d.ICE.Password}
	}
	return r
}

func (sh *shard) addPorts(userID string, id leg.ID, ports *relay.Leg, client bool) {
	sh.changeLeg(id, func(r *resources) { r.ports = ports })
	if client && sh.unsaved != nil {
		ports.Watch(sh.watcher(userID, id))
	}
}

// watcher returns what the relay calls with the notices of a client's leg. Without a store there is no use for them.
func (sh *shard) watcher(userID string, id leg.ID) func(relay.Notice) {
	if sh.unsaved == nil {
		return nil
	}
	return func(n relay.Notice) {
		sh.Post(func() {
			if n == relay.Stray {
				sh.Deliver(userID, call.StrayMedia{Session: id})
			} else {
				sh.Changed(userID)
			}
		})
	}
}

// acknowledger returns what the relay calls with a client's Acknowledgement. A controlling leg has none.
func (sh *shard) acknowledger(userID string, id leg.ID, client bool) func(mbcp.Acknowledgement) {
	if !client {
		return nil
	}
	return func(ack mbcp.Acknowledgement) {
		taken := sh.Lend(func() {
			sh.reportAck(userID, id, ack)
			sh.Deliver(userID, call.Acknowledgement{Session: id, Reason: ack.Reason})
		})
		if !taken {
			sh.Observer.Metrics.AckDropped()
		}
	}
}

// In a burst, such as a call to a large group, sockets carry a call's first
// packets: giving it to the kernel would keep the other radios' Connects waiting.
const (
	burstBacklog = 8
	offloadDelay = 200 * time.Millisecond
)

// route is a call's route, with the alarm that offloads it after a burst.
type route struct {
	*relay.Route
	offload timers.Alarm
	voice   voiceWatch
	watched watchPlace
}

func (sh *shard) doMedia(userID string, effect call.MediaEffect) {
	switch e := effect.(type) {
	case call.Join:
		sh.protectBefore(e.Client)
		controlling := sh.legs[e.Call]
		controlling.route = &route{Route: sh.Relay.Join(sh.legs[e.Client].ports, controlling.ports)}
		sh.watchVoice(controlling.route, e)
	case call.OpenRoute:
		sh.openRoute(e)
		sh.watchCall(userID, e.Call)
	case call.Free:
		sh.changeLeg(e.Leg, func(r *resources) { sh.free(r, e.CallID) })
	case call.SendControl:
		sh.protectBefore(e.Session)
		datagram, err := e.Message.Marshal()
		ports := sh.legs[e.Session].ports
		if err == nil {
			datagram, err = ports.SendControlSeen(datagram)
		}
		local, remote := ports.ControlEnds()
		p := sh.legs[e.Session].protection
		sh.Observer.ControlSent(userID, e, observe.Crossing{Local: local, Remote: remote, Protected: p != nil && !p.Paused, Wire: datagram}, err)
		if e.Again {
			sh.flagRepeatedConnect(e)
		}
	}
}

func (sh *shard) openRoute(e call.OpenRoute) {
	r, up, down := sh.legs[e.Call].route, e.Uplink, e.Downlink
	m := relay.Mapping{
		Uplink: relay.PayloadTypes(up.Speech), UplinkEvents: relay.PayloadTypes(up.Events), RepackUplink: repacking(up), MuteUplink: up.Muted,
		Downlink: relay.PayloadTypes(down.Speech), DownlinkEvents: relay.PayloadTypes(down.Events), RepackDownlink: repacking(down), MuteDownlink: down.Muted,
	}
	r.voice.setMuted(e.Uplink.Muted || e.Downlink.Muted)
	if sh.Backlog() < burstBacklog {
		r.Open(m)
		return
	}
	r.OpenOnSockets(m)
	r.offload.Set(time.Now().Add(offloadDelay), sh, r.Offload)
}

func repacking(f leg.Flow) relay.Repack {
	switch {
	case !f.Repack:
		return relay.KeepFraming
	case f.OctetAligned:
		return relay.ToOctetAligned
	default:
		return relay.ToBandwidthEfficient
	}
}

func (sh *shard) free(r *resources, callID string) {
	if r.ports != nil {
		r.ports.Close()
	}
	if r.route != nil {
		r.route.voice.alarm.Stop()
		r.route.watched.leave()
		sh.lastClosed = closedRoute{callID, sh.judge(r.route)}
	}
	r.ports, r.route, r.protection = nil, nil, nil
}
