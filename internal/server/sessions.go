package server

import (
	"cmp"
	"context"
	"slices"

	"example.org/mcptt/internal/admin"
	"example.org/mcptt/internal/admin/api"
	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/observe/cdr"
	"example.org/mcptt/internal/observe/history"
	"example.org/mcptt/internal/observe/trouble"
	"example.org/mcptt/internal/server/shard"
)

// This file shows the operator the sessions, and releases them.

const byOperator = "an operator released the session"

// listSessions keeps only the first so far, instead of sorting all.
func (s *Server) listSessions(ctx context.Context, q admin.Query) (page []api.Session, err error) {
	if !s.started.Load() {
		return nil, errNotStarted
	}
	err = s.shards.Search(ctx, q.User, func(u shard.Found) {
		for _, l := range u.Legs {
			id := string(l.ID)
			if len(page) == q.Limit && id > page[q.Limit-1].ID || !selects(&q, u, &l) {
				continue
			}
			i, seen := slices.BinarySearchFunc(page, id, func(s api.Session, id string) int { return cmp.Compare(s.ID, id) })
			if !seen {
				u.View(l.ID, func(v shard.View) { page = slices.Insert(page[:min(len(page), q.Limit-1)], i, s.describe(v)) })
			}
		}
	})
	return page, err
}

func selects(q *admin.Query, u shard.Found, l *shard.LegOutline) bool {
	if string(l.ID) <= q.After || q.State != "" && q.State != stateOf(l) || q.Emergency && !l.Highest.Raised() || !q.SelectsGroup(l.Group) {
		return false
	}
	if q.Name == "" && q.Search == "" {
		return true
	}
	name := u.Name()
	return q.SelectsName(u.ID, name) && q.Finds(u.ID, l.PublicID, name, l.Group)
}

func stateOf(l *shard.LegOutline) string {
	if l.OnDemand {
		return api.OnDemand
	}
	return l.State.String()
}

// releaseUser ends all sessions of a user in one step, so that no call moves from one to the next.
func (s *Server) releaseUser(ctx context.Context, userID string) (released []api.Session, err error) {
	if !s.started.Load() {
		return nil, errNotStarted
	}
	err = s.shards.Release(ctx, userID, call.Release{Cause: byOperator}, func(v shard.View) { released = append(released, s.describe(v)) })
	return released, err
}

// findSession returns nil if there is none.
func (s *Server) findSession(ctx context.Context, id string, release bool) (found *api.Session, err error) {
	if !s.started.Load() {
		return nil, errNotStarted
	}
	note := func(v shard.View) {
		if string(v.Leg.Common().ID) == id {
			found = new(s.describe(v))
		}
	}
	switch userID := s.sip.UserOf(leg.ID(id)); {
	case userID == "":
	case release:
		err = s.shards.Release(ctx, userID, call.Release{Session: leg.ID(id), Cause: byOperator}, note)
	default:
		err = s.shards.Show(ctx, userID, note)
	}
	return found, err
}

func (s *Server) describe(v shard.View) api.Session {
	cl := v.Leg.Common()
	view := api.Session{
		ID: string(cl.ID), User: v.User.ID, Name: v.User.Name, State: stateOf(new(shard.OutlineOf(v.Leg))), PublicID: cl.PublicID, URI: cl.URI, CallID: cl.CallID, Since: cl.Since.UTC(),
		ClientMedia: history.Address(cl.Remote.Audio.RTP), LocalMedia: history.Address(cl.Local.Audio.RTP),
	}
	view.Protection = api.Protection(v.Protection(cl.ID))
	c := cl.Call
	if c == nil {
		return view
	}
	voice := v.Voice()
	view.Call = &api.Call{
		CallID: c.CallID, Direction: string(c.Direction), Type: string(c.Type), Peer: c.Peer, Caller: history.Identity(c.Caller),
		Priority: cdr.PriorityOf(c.Highest), PriorityNow: cdr.PriorityOf(c.Priority), Phase: string(c.Phase), Since: c.Since.UTC(),
		Media: voice.Media(v.User.ID), Trouble: voice.Trouble, Flagged: voice.Flagged, Unjudged: voice.Unjudged,
		Protection: api.Protection(v.Protection(c.Controlling.ID)),
	}
	if session, ok := v.Leg.(*call.PreEstablished); ok && session.Machine.T55.Count > 1 { // its Connect has been sent again
		view.Call.Trouble, view.Call.Flagged = trouble.NoAcknowledgement, ""
	}
	return view
}
