package server

import (
	"strconv"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/observe"
	"example.org/mcptt/internal/observe/capture"
	"example.org/mcptt/internal/observe/history"
	"example.org/mcptt/internal/observe/metrics"
	"example.org/mcptt/internal/relay"
	"example.org/mcptt/internal/sip"
	"example.org/mcptt/internal/sip/transport"
)

func (s *Server) observeConfig(reloads Reloads) observe.Config {
	cfg, hep := s.cfg, s.cfg.HEP
	return observe.Config{
		Log: s.log, Instance: cfg.Cluster.Instance, T55: cfg.Timers.T55, T56: cfg.Timers.T56,
		HistoryMemory: cfg.History.Memory, RecordsFile: cfg.Records.File,
		HEP:     capture.HEPConfig{Network: hep.Collector.Network, Address: hep.Collector.Address, ID: uint32(hep.ID), Password: hep.Password},
		Reloads: reloads.counter, Read: s.readMetrics,
	}
}

// ReopenRecords opens records.file again, after a log rotation.
func (s *Server) ReopenRecords() { s.observer.ReopenRecords() }

// readMetrics is called at each scrape.
func (s *Server) readMetrics(out metrics.Scrape) {
	started := s.started.Load()
	out.Flag(metrics.StoreUp, s.health.Fault() == nil)
	out.Flag(metrics.StandingBy, !started)
	out.Flag(metrics.UsersFileWaiting, s.users.file.Load().Waits())
	if !started {
		return
	}
	out.Flag(metrics.Draining, s.draining.Load())
	out.Gauge(metrics.UsersKept, int(s.users.kept.Load()))
	out.Gauge(metrics.Users, s.users.directory.List().Len(), "provisioned")
	out.Gauge(metrics.Users, s.users.directory.Bars().Count(), "barred")
	out.Gauge(metrics.StorePending, s.writer.Pending())
	out.Gauge(metrics.Bindings, s.users.directory.Bindings())
	affiliations, waiting := s.shards.Affiliations()
	for status, n := range affiliations {
		out.Gauge(metrics.Affiliations, n, status)
	}
	out.Gauge(metrics.AffiliationRequests, waiting)
	for _, f := range s.monitor.Statuses() {
		out.Flag(metrics.ControllingUp, f.Up, f.URI)
	}
	s.readRelay(out)
	s.readSIP(out)
	s.readKeys(out)
}

func (s *Server) readRelay(out metrics.Scrape) {
	stats := s.relay.Stats()
	for _, p := range stats.Packets {
		out.Count(metrics.RelayPackets, p.Count, p.Kind, p.Direction, p.Path)
	}
	for _, d := range stats.Dropped {
		out.Count(metrics.RelayDropped, d.Count, d.Reason)
	}
	s.observer.Metrics.ReadDroppedAcks(out)
	out.Gauge(metrics.RelayRoutes, stats.Routes)
	out.Gauge(metrics.RelayKernelRoutes, stats.KernelRoutes)
	out.Gauge(metrics.RelayLegs, stats.Legs)
	out.Gauge(metrics.ProtectedLegs, stats.UnderCSK, "csk")
	out.Gauge(metrics.ProtectedLegs, stats.UnderSPK, "spk")
	out.Gauge(metrics.RelayPorts, stats.Ports)
	inUse, _ := s.relay.Forwarder()
	out.Flag(metrics.RelayForwarder, inUse == relay.Kernel, string(relay.Kernel))
	out.Flag(metrics.RelayForwarder, inUse == relay.Socket, string(relay.Socket))
}

func (s *Server) readSIP(out metrics.Scrape) {
	stats := s.transactions.Stats()
	out.Count(metrics.SIPMessages, stats.Received, "received")
	out.Count(metrics.SIPMessages, stats.Sent, "sent")
	for status, n := range stats.Refused {
		out.Count(metrics.SIPRefused, n, strconv.Itoa(status))
	}
	out.CountEach(metrics.SIPDropped, stats.Dropped)
	out.CountEach(metrics.SIPShed, s.sip.Shed())
	out.Count(metrics.SIPPassedOn, stats.PassedOn)
	out.Gauge(metrics.SIPDialogs, s.sip.Dialogs())
	out.Gauge(metrics.PackedUsers, s.shards.Packed())
	out.Gauge(metrics.SIPSubscriptions, s.shards.Subscriptions())
	out.Gauge(metrics.SIPTransactions, stats.Transactions)
	out.Gauge(metrics.SIPConnections, stats.Connections)
}

// tapSIP leaves out the requests that overload control shed, so that a flood
// costs no more work and does not overwrite the history. Probes, too, would overwrite it.
func (s *Server) tapSIP(p transport.Packet) {
	if !p.Shed && !sip.IsProbe(p.Data) {
		s.observer.SIP(history.Hop{Sent: p.Sent, Transport: p.Transport, Local: p.Local, Remote: p.Remote}, p.Data)
	}
}

func (s *Server) linkCallID(c sip.CallIDLink) {
	peer := history.Controlling
	if c.Client {
		peer = history.Radio
	}
	s.observer.LinkCallID(c.User, call.Subject{Session: c.Session, CallID: c.CallID}, peer)
}
