package server

import (
	"cmp"
	"context"
	"slices"
	"time"

	"example.org/mcptt/internal/admin"
	"example.org/mcptt/internal/admin/api"
	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/call/affiliation"
	"example.org/mcptt/internal/mcptt"
	"example.org/mcptt/internal/observe/cdr"
	"example.org/mcptt/internal/server/shard"
)

// This file shows the operator the groups. The server keeps nothing by group, so each answer is a scan of its users.

// groupCount is a group during a scan.
type groupCount struct {
	api.Group
	selected bool
	oldest   time.Time // of the call that the talkers are from, since that has seen the most
	priority mcptt.Priority
}

func (s *Server) listGroups(ctx context.Context, q admin.Query) (groups []api.Group, err error) {
	if !s.started.Load() {
		return nil, errNotStarted
	}
	all := map[string]*groupCount{}
	count := func(id string) *groupCount {
		if all[id] == nil {
			all[id] = &groupCount{Group: api.Group{ID: id, Talkers: []cdr.Talker{}}, selected: q.SelectsGroup(id) && q.Finds(id)}
		}
		return all[id]
	}
	err = s.shards.Search(ctx, "", func(u shard.Found) {
		for _, m := range u.Groups {
			if m.Status == affiliation.Affiliated {
				count(m.Group).Affiliated++
			} else if !m.Left {
				count(m.Group)
			}
		}
		for _, l := range u.Legs {
			if l.Group != "" && l.Phase == call.Active {
				count(l.Group).addCall(u, &l)
			}
		}
	})
	for _, g := range all {
		if g.selected {
			groups = append(groups, g.Group)
		}
	}
	slices.SortFunc(groups, func(a, b api.Group) int {
		return cmp.Or(cmp.Compare(min(b.InCall, 1), min(a.InCall, 1)), cmp.Compare(a.ID, b.ID))
	})
	return groups, err
}

func (g *groupCount) addCall(u shard.Found, l *shard.LegOutline) {
	g.InCall++
	g.priority = max(g.priority, l.Priority)
	g.Priority = cdr.PriorityOf(g.priority)
	if g.selected && (g.oldest.IsZero() || l.Since.Before(g.oldest)) {
		u.View(l.ID, func(v shard.View) { g.oldest, g.Talkers = l.Since, v.Voice().Media(u.ID).Talkers })
	}
}

// listAffiliations keeps only the first so far, instead of sorting all.
func (s *Server) listAffiliations(ctx context.Context, q admin.Query) (page []api.Affiliation, err error) {
	if !s.started.Load() {
		return nil, errNotStarted
	}
	err = s.shards.Search(ctx, "", func(u shard.Found) {
		at := slices.IndexFunc(u.Groups, func(m shard.Membership) bool { return m.Group == q.Group && !m.Left })
		if at < 0 || u.ID <= q.After {
			return
		}
		i, seen := slices.BinarySearchFunc(page, u.ID, func(a api.Affiliation, id string) int { return cmp.Compare(a.User, id) })
		if !seen && i < q.Limit {
			page = slices.Insert(page[:min(len(page), q.Limit-1)], i, api.Affiliation{User: u.ID, Name: u.Name(), Status: u.Groups[at].Status.String()})
		}
	})
	return page, err
}
