// Package server starts, wires and stops the parts of a participating function.
package server

import (
	"context"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"example.org/mcptt/internal/admin"
	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/config"
	"example.org/mcptt/internal/mailbox"
	"example.org/mcptt/internal/observe"
	"example.org/mcptt/internal/relay"
	"example.org/mcptt/internal/server/keys"
	"example.org/mcptt/internal/server/monitor"
	"example.org/mcptt/internal/server/persist"
	"example.org/mcptt/internal/server/shard"
	"example.org/mcptt/internal/sip"
	"example.org/mcptt/internal/sip/transaction"
	"example.org/mcptt/internal/sip/transport"
	"example.org/mcptt/internal/store"
	"example.org/mcptt/internal/user"
)

// verifierQueue is how many access tokens may wait to be verified.
const verifierQueue = 4096

// packAfter lets the messages that belong together pass. The tests shorten it, so that all their users are packed.
var packAfter = 2 * time.Second

// Server is a running participating function.
type Server struct {
	cfg      config.Config // as it was at the start
	log      zerolog.Logger
	observer *observe.Observer
	users    provisioning
	bars     barsInStore
	admin    adminServer

	transactions *transaction.Layer
	sip          *sip.Layer
	verifier     *mailbox.Mailbox
	keys         *keys.Service
	relay        *relay.Relay
	shards       *shard.Set
	monitor      *monitor.Monitor
	storage
	lifetime
}

// Start is [StartWhenDue] with no way to give up.
func Start(cfg config.Config, log zerolog.Logger) (*Server, error) {
	return StartWhenDue(context.Background(), cfg, log, noReloads())
}

// StartWhenDue binds every socket, takes up the stored sessions, and serves until it
// is stopped. With a shared store it first stands by, for as long as ctx lasts.
func StartWhenDue(ctx context.Context, cfg config.Config, log zerolog.Logger, reloads Reloads) (*Server, error) {
	return launch(ctx, cfg, log, reloads, host)
}

// system opens what the server needs outside its process. Tests replace its parts.
type system struct {
	openStore   func(store.Location, store.Options) (store.Store, error)
	openRelay   func(relay.Config) (*relay.Relay, error)
	listenAdmin func(network, address string) (net.Listener, error)
	sip         transport.Network
}

var host = system{openStore: store.Open, openRelay: relay.Open, listenAdmin: net.Listen, sip: transport.Sockets{}}

func launch(ctx context.Context, cfg config.Config, log zerolog.Logger, reloads Reloads, sys system) (_ *Server, err error) {
	cfg.Store, err = chooseStore(cfg, log)
	if err != nil {
		return nil, err
	}
	listener, err := sys.listenAdmin("tcp", cfg.Admin.Listen)
	if err != nil {
		return nil, fmt.Errorf("admin.listen: %w", err)
	}
	secured, err := admin.Secure(listener, cfg.Admin)
	if err != nil {
		listener.Close()
		return nil, err
	}
	s := &Server{cfg: cfg, log: log}
	s.users.directory = user.NewDirectory(user.NewList(nil, user.Rules{}))
	s.begin()
	s.observer = observe.Open(s.observeConfig(reloads))
	s.watchStore()
	s.serveAdmin(secured, reloads)
	if err := s.start(ctx, sys); err != nil {
		s.close((*relay.Relay).Suspend)
		return nil, err
	}
	return s, nil
}

func (s *Server) start(ctx context.Context, sys system) (err error) {
	if err := s.provision(); err != nil { // before any standing by, so that a takeover need not
		return err
	}
	s.keys, err = keys.Open(ctx, s.cfg, s.users.directory, s.log)
	if err != nil {
		return err
	}
	s.background.Go(func() { s.keys.Run(s.open, s.observer.Contain, s.reseal) }) // a standby's keys must be fresh too
	records, err := s.openStore(ctx, sys)
	defer s.cluster.EndStart()
	if err != nil {
		return fmt.Errorf("store: %w", err)
	}
	if err := s.wire(sys); err != nil {
		return err
	}
	list, records := persist.CutList(records)
	records, err = s.takeUpBars(ctx, records)
	if err != nil {
		return err
	}
	marks, records := persist.CutMarks(records)
	s.keys.TakeMarks(marks)
	if err := s.prepareKeys(ctx, s.cfg); err != nil {
		return err
	}
	s.keys.UseSPKs(s.cfg.Controlling)
	if err := s.survey(records); err != nil {
		return err
	}
	if err := s.claimFile(); err != nil {
		return err
	}
	if s.cluster != nil {
		s.background.Go(func() { s.cluster.Hold(s.open, s.shards) })
	}
	records, err = s.takeUpList(ctx, list, records)
	if err != nil {
		return err
	}
	// Restoring sends requests, so SIP must run. Those of peers wait in its sockets.
	restored := make(chan struct{})
	s.transactions.Serve(func(in *transaction.Incoming) (transaction.Owner, func()) {
		<-restored
		return s.sip.Dispatch(in)
	})
	s.restore(records)
	s.cutOffRestored()
	close(restored)
	s.monitor.Watch(s.open, routes(s.cfg))
	s.cluster.Restored(s.shards)
	s.storeMarks()
	s.started.Store(true)
	if s.keys.HasKMS() { // it may have answered during the restore
		s.background.Go(func() { s.shards.Reseal(s.open, false, s.restoreFault()) })
	}
	s.logStart()
	return nil
}

// wire opens SIP and the relay, and joins them to the shards.
func (s *Server) wire(sys system) (err error) {
	s.transactions, err = transaction.Listen(s.transactionConfig(sys.sip))
	if err != nil {
		return err
	}
	s.relay, err = sys.openRelay(relayConfig(s.cfg.Media, s.Listeners(), s.log))
	if err != nil {
		return err
	}
	s.observer.Serving()
	calls := s.callConfig(s.cfg)
	s.verifier = mailbox.New(verifierQueue, s.observer.Contain)
	s.sip = sip.NewLayer(s.transactions, s.sipConfig(calls))
	s.monitor = monitor.New(monitor.Config{
		SIP: s.sip, Interval: s.cfg.Timers.Probe, Log: s.log, Contain: s.observer.Contain,
		Announce: func(ev call.Event) { s.shards.Announce(s.open, ev) },
	})
	s.shards = shard.Start(shard.Config{
		Calls: calls, Users: s.users.directory, SIP: s.sip, Relay: s.relay, Keys: s.keys, Observer: s.observer, Writer: s.writer, Locate: s.cluster.Locate,
		AffiliationRate: s.cfg.Affiliation.Rate, CheckInterval: s.cfg.Timers.Check, PackAfter: packAfter, Tried: s.monitor.Tried,
		State: func() call.ServerState {
			return call.ServerState{
				Stopping: s.stopping.Load(), Draining: s.draining.Load(), StoreDown: s.health.Fault() != nil, IndexDown: s.cluster.IndexDown(),
				Health: s.monitor.Health(), Unproven: s.monitor.Unproven(),
			}
		},
	})
	return nil
}

func (s *Server) logStart() {
	forwarder, why := s.Forwarder()
	level := zerolog.InfoLevel
	if forwarder == relay.Socket && s.cfg.Media.Forwarder != string(relay.Socket) {
		level = zerolog.WarnLevel
	}
	s.log.WithLevel(level).Str("forwarder", string(forwarder)).Str("why", why).
		Str("address", strings.Join(texts(s.cfg.Media.Access.Addresses), ",")).Str("core_address", strings.Join(texts(s.cfg.Media.CoreSide().Addresses), ",")).
		Object("capacity", s.relay.Capacity()).Msg("media relay started")
	s.log.Info().Strs("sip", texts(s.Listeners())).Stringer("admin", s.AdminAddr()).Str("psi", s.cfg.SIP.PSI).Msg("ready")
}

func texts[T fmt.Stringer](items []T) (all []string) {
	for _, item := range items {
		all = append(all, item.String())
	}
	return all
}

// Listeners returns the bound SIP addresses.
func (s *Server) Listeners() []transport.Listener { return s.transactions.Listeners() }

// Transactions returns how many SIP transactions are remembered.
func (s *Server) Transactions() int { return s.transactions.Transactions() }

// Overloaded reports whether requests are being shed.
func (s *Server) Overloaded() bool { return s.sip.Overloaded() }

// AdminAddr returns the bound address of the admin routes.
func (s *Server) AdminAddr() net.Addr { return s.admin.addr }

// Forwarder tells which forwarder runs, and why.
func (s *Server) Forwarder() (f relay.Forwarder, why string) { return s.relay.Forwarder() }
