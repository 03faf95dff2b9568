package server

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"example.org/mcptt/internal/admin/api"
	"example.org/mcptt/internal/config"
	"example.org/mcptt/internal/server/persist"
	"example.org/mcptt/internal/user"
)

// provisioning is the list of users in force.
type provisioning struct {
	directory *user.Directory
	kept      atomic.Int64                  // users who are served against the settings
	file      atomic.Pointer[api.UsersFile] // nil without one

	mu        sync.Mutex    // held by the start, a reload or the file's watcher. No call waits for it.
	cfg       config.Config // of the start or of the last reload,
	reloaded  time.Time     // and its time
	version   fileVersion   // of the users file, when it was last read
	usersRead int           // since the last [Server.UsersRead]
	watched   bool
	// unended is the last version whose last row had no line end, and when that was first read.
	unended      fileVersion
	unendedSince time.Time
	// candidate is the list with which the server will start. It is nil once that has happened.
	candidate *candidate
	// accepted is the last list that was applied in full. With that, a start can judge a new list as a reload does.
	accepted *user.List
}

type candidate struct {
	reading
	stored *persist.List // if the store lasts
}

// provision fails for a faulty users file only if no stored list can stand in for it.
func (s *Server) provision() error {
	p := &s.users
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cfg, p.reloaded = s.cfg, s.began
	s.readCandidate()
	if !s.cfg.Store.Lasting() && p.candidate.fault != nil {
		return p.candidate.fault
	}
	s.watchUsersFile()
	return nil
}

func (s *Server) readCandidate() {
	p := &s.users
	c := &candidate{reading: p.read(p.cfg)}
	if c.fault != nil {
		c.List = p.cfg.OwnUsers()
	} else if s.cfg.Store.Lasting() {
		c.stored = persist.NewList(c.List, s.began)
	}
	for _, warning := range c.Warnings {
		s.log.Warn().Msg(warning)
	}
	p.candidate, p.version = c, c.version
	p.directory.Replace(c.List)
	s.noteUsersFile(user.Waiting{}, c.fault)
}

// takeUpList judges the settings' list against the stored one, which may be nil. If it
// would harm too many, they stay as they were. It returns the records to restore.
func (s *Server) takeUpList(ctx context.Context, stored *persist.List, records []*persist.Loaded) (_ []*persist.Loaded, err error) {
	p := &s.users
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.version.same(versionOf(p.cfg.UsersFile)) {
		s.readCandidate()
	}
	c := p.candidate
	p.candidate, p.accepted = nil, c.List
	if s.writer == nil {
		return records, c.fault
	}
	if c.fault == nil && c.stored.Same(stored) {
		s.writer.SetList(stored, true)
		return records, nil
	}
	var old *user.List
	if stored != nil {
		old, _ = stored.Users() // a damaged one is as none
	}
	switch {
	case c.fault != nil && (old == nil || old.Columns == nil):
		return nil, c.fault
	case old == nil: // as in a store of the first release
		records, err = s.completeIdentities(ctx, records, c.List)
		if err != nil {
			return nil, err
		}
		stored, old = nil, persist.InferList(records, c.List)
	case old.Columns != nil && p.cfg.UsersFile != "":
		s.widenAtStart(c, old, records)
	}
	next, toStore := c.List, c.stored
	switch change := compareAtStart(old, next, records); {
	case stored != nil && s.cluster != nil && stored.Accepted().After(s.began) && !c.stored.Same(stored):
		changed := len(change.Harmed()) + len(change.Added) + len(change.GainedRights)
		p.keep(old, old, max(changed, 1))
		toStore = stored
		s.log.Error().Int("users", changed).Time("reloaded", stored.Accepted()).
			Msg("the list of users is not applied: the process that had the instance has loaded a newer one. Bring this one's settings up to date, and reload")
	case change.Sweeping():
		p.keep(old, next.Keeping(old, change.Harmed()), len(change.Harmed()))
		toStore = stored
		s.log.Error().Err(sweepingError(change, nil)).Int("users", len(change.Harmed())).Msg("the list of users is not applied in full: stored users are served as they were")
	case stored != nil:
		s.warnOfWidening(change, old, next)
	}
	s.writer.SetList(toStore, toStore == stored)
	return records, nil
}

// widenAtStart lets the users file take no more away than while the server runs: a crash is no operator's word.
func (s *Server) widenAtStart(c *candidate, old *user.List, records []*persist.Loaded) {
	p, onAir := &s.users, make([]string, len(records))
	for i, r := range records {
		onAir[i] = r.User
	}
	doubt := c.doubt(p.cfg.UsersFile)
	if doubt != nil {
		c.List = p.cfg.OwnUsers() // which lacks every column, so that the stored rows stay
	}
	list, waiting := user.Widen(old, c.List, memberOf(onAir))
	if list != c.List {
		c.List, c.stored = list, persist.NewList(list, s.began)
	}
	if doubt != nil {
		waiting = user.Waiting{}
	}
	p.accepted = list
	p.directory.Replace(list)
	s.noteUsersFile(waiting, doubt)
}

func (p *provisioning) keep(old, inForce *user.List, users int) {
	p.accepted = old
	p.directory.Replace(inForce)
	p.kept.Store(int64(users))
}

func compareAtStart(old, next *user.List, records []*persist.Loaded) user.Change {
	byID := make(map[string]*persist.Loaded, len(records))
	for _, r := range records {
		byID[r.User] = r
	}
	return user.Compare(old, next, slices.Collect(maps.Keys(byID)), func(id string) bool { return byID[id].HasToken() })
}

// warnOfWidening is for a start, which has no report to tell of it.
func (s *Server) warnOfWidening(change user.Change, old, next *user.List) {
	if widened := slices.Concat(change.Unlisted, change.GainedRights); len(widened) > 0 || next.AcceptUnknown && !old.AcceptUnknown {
		s.log.Warn().Int("users", len(widened)).Strs("first", some(widened).First).Bool("unknown_users_accepted", next.AcceptUnknown).
			Msg("the list of users allows more than the stored one did")
	}
}

func (s *Server) completeIdentities(ctx context.Context, records []*persist.Loaded, list *user.List) ([]*persist.Loaded, error) {
	persist.DecodeAll(records)
	records, writes := persist.CompleteIdentities(records, list)
	if len(writes) == 0 {
		return records, nil
	}
	if err := s.store.Write(ctx, writes); err != nil {
		return nil, fmt.Errorf("store: cannot write the users whose identities are now kept whole: %w", err)
	}
	return records, nil
}

const forceAdvice = `correct them or, if it is meant, run "participating reload --force"`

var errNoControlling = errors.New("the settings name no controlling function, so no call could be made: " + forceAdvice)

func sweepingError(c user.Change, inEmergency []string) error {
	var harms []string
	if n := len(c.LostService); n > 0 {
		harms = append(harms, fmt.Sprintf("service from %d, such as %s", n, c.LostService[0]))
	}
	if n := len(c.LostRights); n > 0 {
		harms = append(harms, fmt.Sprintf("rights from %d, such as %s", n, c.LostRights[0]))
	}
	text := fmt.Sprintf("of %d users, the settings would take %s. That is more than a fifth: %s", c.Users, strings.Join(harms, ", and "), forceAdvice)
	if atRisk := slices.DeleteFunc(inEmergency, func(id string) bool { return !c.Harms(id) }); len(atRisk) > 0 {
		text += fmt.Sprintf(". That may end the emergency calls of %d, such as %s", len(atRisk), atRisk[0])
	}
	return errors.New(text)
}
