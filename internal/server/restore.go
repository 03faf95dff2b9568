package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/config"
	"example.org/mcptt/internal/mbcp"
	"example.org/mcptt/internal/server/record"
	"example.org/mcptt/internal/store"
	"example.org/mcptt/internal/user"
)

// load reads the whole store before anything is done with it, so that a store
// which fails halfway changes nothing.
func load(ctx context.Context, from store.Store) (records []store.Record, err error) {
	err = from.Load(ctx, func(user string, data []byte) error {
		records = append(records, store.Record{User: user, Data: data})
		return nil
	})
	return records, err
}

// stored is a user's record, decoded.
type stored struct {
	user string
	*record.User
	fault error // if it cannot be decoded
	moved error // if it does not fit the settings
}

// survey decodes the records, on all CPUs, and changes nothing. A mistyped
// address must not cost every radio its session.
func (s *Server) survey(records []store.Record) ([]stored, error) {
	users := make([]stored, len(records))
	var decoding sync.WaitGroup
	for first, stride := 0, runtime.GOMAXPROCS(0); first < stride; first++ {
		decoding.Go(func() {
			for i := first; i < len(users); i += stride {
				u := &users[i]
				u.user = records[i].User
				if u.User, u.fault = record.Parse(records[i].Data); u.fault == nil {
					u.moved = s.fits(u.User)
				}
				records[i].Data = nil
			}
		})
	}
	decoding.Wait()
	if i := slices.IndexFunc(users, func(u stored) bool { return u.moved != nil }); i >= 0 && s.cfg.MovedSessions == config.Refuse {
		return nil, fmt.Errorf("store: its sessions do not fit the settings: %w. Nothing was changed: put the old settings back, or set moved_sessions to release", users[i].moved)
	}
	return users, nil
}

func (s *Server) fits(r *record.User) error {
	for _, session := range r.State.Sessions {
		if s.hasMoved(&session) {
			_, at, _ := strings.Cut(session.URI, "@")
			return fmt.Errorf("%s is no longer a SIP address", at)
		}
	}
	for _, end := range r.Ends {
		if end.Leg == nil {
			continue
		}
		if err := s.relay.Fits(*end.Leg, end.Client); err != nil {
			return err
		}
	}
	return nil
}

func (s *Server) hasMoved(session *call.SavedSession) bool {
	return !session.OnDemand && !s.stack.Serves(session.URI)
}

// restore takes up every stored user, on all shards at once. A record that cannot
// be decoded stays in the store, until its user comes back.
func (s *Server) restore(users []stored) {
	faults := s.log.Sample(&zerolog.BurstSampler{Burst: 20, Period: time.Minute})
	for _, u := range users {
		sh := s.shardFor(u.user)
		sh.Post(func() {
			err := u.fault
			if err == nil {
				err = sh.restore(user.User{ID: u.user}, u.User)
			}
			if err = cmp.Or(err, u.moved); err != nil {
				s.metrics.restoreFailures.Inc()
				faults.Error().Err(err).Str("user", u.user).Msg("a user is not restored in full")
			}
		})
	}
	_ = s.reachShards(context.Background()) // they are open
	s.relay.Restored()
	if s.keeper != nil {
		s.log.Info().Stringer("store", s.cfg.Store).Int("users", len(users)).Int64("sessions", s.sessions.Load()).Msg("restored")
	}
}

func (sh *shard) restore(who user.User, r *record.User) (fault error) {
	runs := max(sh.server.epoch, r.Epoch+1) - r.Epoch
	ev := call.Restored{Saved: r.State}
	for _, end := range r.Ends {
		if end.Dialog != nil {
			sh.agent.Restore(who, *end.Dialog, runs)
		}
		if end.Leg != nil {
			// A leg of a call in set-up may have no remote yet, and is not needed.
			if err := sh.restoreLeg(who, end); end.Dialog != nil {
				fault = errors.Join(fault, err)
			}
		}
		if end.Dialog == nil || sh.legs[end.ID] == nil {
			ev.Lost = append(ev.Lost, end.ID)
		}
	}
	for _, s := range r.State.Sessions {
		if sh.server.hasMoved(&s) {
			ev.Lost = append(ev.Lost, s.ID)
		}
	}
	for _, s := range r.Subscriptions {
		sh.agent.RestoreSubscription(who, s, runs)
	}
	sh.deliver(who, ev)
	for _, end := range r.Ends {
		if !end.Client { // the call may have ended since the record was written
			sh.agent.Verify(end.ID)
		}
	}
	return fault
}

func (sh *shard) restoreLeg(who user.User, end record.End) error {
	var onAck func(mbcp.Acknowledgement)
	if end.Client {
		onAck = sh.acknowledger(who.ID, end.ID)
	}
	leg, err := sh.server.relay.Restore(*end.Leg, onAck)
	if err == nil {
		sh.addLeg(who.ID, end.ID, leg, end.Client)
	}
	return err
}

// isAtRest reports whether restoring a user leaves their record as it is. Most
// are, and writing them all again would only delay the first new sessions.
func isAtRest(ev call.Event, u *member) bool {
	restored, ok := ev.(call.Restored)
	if !ok || len(restored.Lost) > 0 || len(restored.Sessions) != len(u.Sessions) || u.Empty() {
		return false
	}
	for _, s := range restored.Sessions {
		if s.Call != nil {
			return false
		}
	}
	return true
}
