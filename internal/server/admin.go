package server

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"slices"

	"github.com/rs/zerolog"
	"golang.org/x/net/netutil"

	"example.org/mcptt/internal/admin"
	"example.org/mcptt/internal/call"
)

// maxAdminConnections keeps the open routes from taking the descriptors that SIP and the store need.
const maxAdminConnections = 256

var errNotStarted = errors.New("the server is starting or standing by")

// serveAdmin comes before all else, so that probes are answered meanwhile.
func (s *Server) serveAdmin(listener net.Listener) {
	s.adminAddr = listener.Addr()
	s.admin = admin.NewServer(admin.Options{
		Token:    s.cfg.Admin.Token,
		Loopback: s.adminAddr.(*net.TCPAddr).IP.IsLoopback(),
		Metrics:  s.metrics.registry,
		Healthy: func(ctx context.Context) error {
			if !s.started.Load() {
				return nil
			}
			return s.reachShards(ctx)
		},
		Ready:    func() bool { return s.started.Load() && !s.stopping.Load() && !s.draining.Load() },
		Sessions: s.listSessions,
		Drain:    s.drainStatus,
		SetDraining: func(on bool) error {
			if !s.started.Load() {
				return errNotStarted
			}
			s.SetDraining(on)
			return nil
		},
	})
	s.admin.ErrorLog = slog.NewLogLogger(zerolog.NewSlogHandler(s.log), slog.LevelWarn)
	s.background.Go(func() {
		if err := s.admin.Serve(netutil.LimitListener(listener, maxAdminConnections)); !errors.Is(err, http.ErrServerClosed) {
			s.log.Error().Err(err).Msg("the admin listener failed")
		}
	})
}

func (s *Server) listSessions(ctx context.Context, q admin.Query) ([]admin.Session, error) {
	if !s.started.Load() {
		return nil, errNotStarted
	}
	shards := s.shards
	if q.User != "" {
		shards = []*shard{s.shardFor(q.User)}
	}
	var all []admin.Session
	for _, sh := range shards {
		var page []admin.Session
		if err := sh.Call(ctx, func() { page = sh.page(q) }); err != nil {
			return nil, err
		}
		all = append(all, page...)
	}
	slices.SortFunc(all, func(a, b admin.Session) int { return cmp.Compare(a.ID, b.ID) })
	return all[:min(len(all), q.Limit)], nil
}

// page returns the shard's first sessions after q.After. Calls wait meanwhile,
// so it keeps only the best so far instead of sorting all.
func (sh *shard) page(q admin.Query) []admin.Session {
	type entry struct {
		user    *member
		session *call.Session
	}
	var best []entry
	consider := func(u *member) {
		for _, s := range u.Sessions {
			if s.OnDemand || string(s.ID) <= q.After || len(best) == q.Limit && s.ID > best[q.Limit-1].session.ID {
				continue
			}
			i, _ := slices.BinarySearchFunc(best, s.ID, func(e entry, id call.ID) int { return cmp.Compare(e.session.ID, id) })
			best = slices.Insert(best, i, entry{u, s})
			best = best[:min(len(best), q.Limit)]
		}
	}
	if q.User == "" {
		for _, u := range sh.users {
			consider(u)
		}
	} else if u := sh.users[q.User]; u != nil {
		consider(u)
	}
	page := make([]admin.Session, len(best))
	for i, e := range best {
		page[i] = sh.describe(e.user, e.session)
	}
	return page
}

func (sh *shard) describe(u *member, s *call.Session) admin.Session {
	view := admin.Session{
		ID: string(s.ID), User: u.ID, State: string(s.Machine.State), PublicID: s.PublicID,
		URI: s.URI, CallID: s.CallID, Since: s.Since,
		ClientMedia: s.Media.Remote.Audio.RTP.String(), LocalMedia: s.Media.Local.Audio.RTP.String(),
	}
	if c := s.Call; c != nil {
		view.Call = &admin.Call{
			CallID: c.CallID, Direction: string(c.Direction), Type: string(c.Type), Peer: c.Peer, Phase: string(c.Phase), Since: c.Since,
		}
		if route := sh.routes[c.ID]; route != nil {
			view.Call.UplinkPackets, view.Call.DownlinkPackets = route.Packets()
		}
	}
	return view
}
