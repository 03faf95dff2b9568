// Package server wires the parts together. It gives each user an owner, queues
// events to it, and carries out the effects.
package server

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"log/slog"
	"net"
	"net/http"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/rs/zerolog"

	"example.org/mcptt/internal/admin"
	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/config"
	"example.org/mcptt/internal/relay"
	"example.org/mcptt/internal/session"
	"example.org/mcptt/internal/sip"
	"example.org/mcptt/internal/sip/stack"
	"example.org/mcptt/internal/timers"
	"example.org/mcptt/internal/token"
	"example.org/mcptt/internal/user"
)

// Server is a running participating function.
type Server struct {
	cfg     config.Config
	calls   call.Config
	users   *user.Directory
	log     zerolog.Logger
	metrics *metrics

	stack  *stack.Stack
	sip    *sip.Layer
	relay  *relay.Relay
	shards []*shard
	seed   maphash.Seed

	admin     *http.Server
	adminAddr net.Addr
	serving   sync.WaitGroup

	sessions atomic.Int64 // pre-established and on demand
	members  atomic.Int64 // users for whom something is kept
	stopping atomic.Bool
}

// Start binds every socket and serves until [Server.Shutdown].
func Start(cfg config.Config, log zerolog.Logger) (_ *Server, err error) {
	s := &Server{cfg: cfg, calls: callConfig(cfg), users: directory(cfg), log: log, seed: maphash.MakeSeed()}
	refused := newRefusals()
	if s.stack, err = stack.Listen(stackConfig(cfg.SIP, log, refused)); err != nil {
		return nil, err
	}
	if s.relay, err = relay.Open(relayConfig(cfg.Media, s.stack.Listeners(), log)); err != nil {
		s.stack.Close()
		return nil, err
	}
	listener, err := net.Listen("tcp", cfg.Admin.Listen)
	if err != nil {
		s.stack.Close()
		return nil, errors.Join(fmt.Errorf("admin.listen: %w", err), s.relay.Close())
	}
	s.sip = sip.NewLayer(s.stack, s.sipConfig())
	s.metrics = newMetrics(s, refused)
	for range runtime.GOMAXPROCS(0) {
		s.shards = append(s.shards, newShard(s))
	}
	s.stack.Serve(s.sip.Route)
	s.serveAdmin(listener)
	s.logStart()
	return s, nil
}

func callConfig(cfg config.Config) call.Config {
	t := cfg.Timers
	c := call.Config{
		Machine: session.Config{
			T55: timers.Policy{Interval: t.T55, Limit: t.C55},
			T56: timers.Policy{Interval: t.T56, Limit: t.C56},
		},
		Setup: t.Setup, Ring: t.Ring,
		SessionsPerUser: cfg.Limits.SessionsPerUser, SessionsPerDevice: cfg.Limits.SessionsPerDevice,
		Core:        cfg.SIP.NextHop != "",
		EarlyAnswer: cfg.Calls.EarlyAnswer, FinalDisconnect: cfg.Calls.FinalDisconnect,
		ReplaceForPrivAnswerMode: cfg.Calls.ReplaceForPrivAnswerMode, Release13Fields: cfg.Calls.Release13Fields,
		ResourcePriority: map[call.Priority]string{call.Emergency: cfg.Calls.EmergencyPriority, call.ImminentPeril: cfg.Calls.ImminentPerilPriority},
	}
	for _, route := range cfg.Controlling {
		c.Controlling = append(c.Controlling, user.Controlling(route))
	}
	return c
}

func (s *Server) sipConfig() sip.Config {
	cfg := s.cfg
	c := sip.Config{
		PSI: cfg.SIP.PSI, Users: s.users, Controlling: s.calls.Controlling, Log: s.log,
		AgentFor:        func(userID string) *sip.Agent { return s.shardFor(userID).agent },
		SessionInterval: cfg.Timers.Session, MaxSubscriptions: cfg.Limits.Sessions,
		Core: s.calls.Core, AssertUser: cfg.Calls.AssertedIdentity == config.AssertUser,
	}
	if cfg.Tokens.Keys != nil {
		c.Tokens = (*token.Verifier)(&cfg.Tokens)
	}
	return c
}

func directory(cfg config.Config) *user.Directory {
	users := make([]user.User, len(cfg.Users))
	for i, u := range cfg.Users {
		users[i] = user.User{ID: u.ID, PublicID: u.PublicID, Manual: u.AnswerMode == config.Manual, Contact: u.Contact}
		if u.NoPrivateCalls || u.NoEmergency || u.NoForcedAnswer || u.Groups != nil {
			users[i].Limits = &user.Limits{NoPrivateCalls: u.NoPrivateCalls, NoEmergency: u.NoEmergency, NoForcedAnswer: u.NoForcedAnswer, Groups: u.Groups}
		}
	}
	return user.NewDirectory(users, cfg.UnknownUsers == config.Accept)
}

func (s *Server) serveAdmin(listener net.Listener) {
	s.adminAddr = listener.Addr()
	s.admin = admin.NewServer(admin.Options{
		Token:    s.cfg.Admin.Token,
		Loopback: s.adminAddr.(*net.TCPAddr).IP.IsLoopback(),
		Metrics:  s.metrics.registry,
		Healthy:  s.healthy,
		Ready:    func() bool { return !s.stopping.Load() },
		Sessions: s.listSessions,
	})
	s.admin.ErrorLog = slog.NewLogLogger(zerolog.NewSlogHandler(s.log), slog.LevelWarn)
	s.serving.Go(func() {
		if err := s.admin.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			s.log.Error().Err(err).Msg("the admin listener failed")
		}
	})
}

// healthy shows that every owner still takes work.
func (s *Server) healthy(ctx context.Context) error {
	for _, sh := range s.shards {
		if err := sh.Call(ctx, func() {}); err != nil {
			return err
		}
	}
	return nil
}

func (s *Server) logStart() {
	s.logRelay()
	var listeners []string
	for _, l := range s.Listeners() {
		listeners = append(listeners, l.String())
	}
	s.log.Info().Strs("sip", listeners).Stringer("admin", s.adminAddr).Str("psi", s.cfg.SIP.PSI).Msg("ready")
}

func (s *Server) shardFor(userID string) *shard {
	return s.shards[maphash.String(s.seed, userID)%uint64(len(s.shards))]
}

// Listeners returns the bound SIP addresses.
func (s *Server) Listeners() []stack.Listener { return s.stack.Listeners() }

// Transactions returns how many SIP transactions are remembered.
func (s *Server) Transactions() int { return s.stack.Transactions() }

// AdminAddr returns the bound address of the admin routes.
func (s *Server) AdminAddr() net.Addr { return s.adminAddr }

// Forwarder tells which forwarder runs, and why.
func (s *Server) Forwarder() (f relay.Forwarder, why string) { return s.relay.Forwarder() }
