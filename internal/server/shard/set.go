// Package shard gives each user one owner, which runs package call for them and carries
// out its effects. All that concerns a user runs there, in the order of arrival, and
// nothing there waits for the network or a disk.
package shard

import (
	"context"
	"hash/maphash"
	"runtime"
	"sync/atomic"
	"time"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/call/affiliation"
	"example.org/mcptt/internal/mailbox"
	"example.org/mcptt/internal/observe"
	"example.org/mcptt/internal/relay"
	"example.org/mcptt/internal/server/keys"
	"example.org/mcptt/internal/server/persist"
	"example.org/mcptt/internal/sip"
	"example.org/mcptt/internal/user"
)

// queueLimit is how many messages may wait for one shard: several large groups
// being called at once, and still well under a second of work.
const queueLimit = 16384

// Config is what the shards work with.
type Config struct {
	Calls    *call.Config
	Users    *user.Directory
	SIP      *sip.Layer
	Relay    *relay.Relay
	Keys     *keys.Service
	Observer *observe.Observer
	Writer   *persist.Writer // nil unless the store lasts
	// AffiliationRate is how many PUBLISHes and SUBSCRIBEs a controlling function gets in a second.
	AffiliationRate int
	// CheckInterval is the time between two checks of a controlling function's oldest call. Zero means none.
	CheckInterval time.Duration
	// PackAfter is how long a user must be at rest to be packed.
	PackAfter time.Duration
	// Tried must not block.
	Tried func(call.Tried)
	// Locate asks which other instance has a user. It is needed only if Calls says that there are some.
	Locate func(userID string, found func(instance string))
	// State fills in all of a [call.ServerState] but the counts.
	State func() call.ServerState
}

// Set is all shards, one for each core. Goroutines may share it.
type Set struct {
	cfg    Config
	calls  atomic.Pointer[call.Config]
	shards []*shard
	seed   maphash.Seed
	pace   pace
	// announcer keeps the order of what [Set.Announce] does not wait for.
	announcer *mailbox.Mailbox

	sessions, users, packed, subscriptions, waiting atomic.Int64
	affiliations                                    [affiliation.Statuses]atomic.Int64
}

// Start starts the shards.
func Start(cfg Config) *Set {
	s := &Set{cfg: cfg, seed: maphash.MakeSeed(), pace: pace{next: map[string]time.Time{}}}
	s.calls.Store(cfg.Calls)
	s.announcer = mailbox.New(0, cfg.Observer.Contain)
	for range runtime.GOMAXPROCS(0) {
		s.shards = append(s.shards, newShard(s))
	}
	cfg.Relay.WatchParked(s.wake)
	return s
}

// Close runs what is queued, and stops them.
func (s *Set) Close() {
	for _, sh := range s.shards {
		sh.Close()
	}
	s.announcer.Close()
}

// Reload replaces [Config.Calls].
func (s *Set) Reload(calls *call.Config) { s.calls.Store(calls) }

func (s *Set) of(userID string) *shard {
	return s.shards[maphash.String(s.seed, userID)%uint64(len(s.shards))]
}

// AgentFor is [sip.Config.AgentFor].
func (s *Set) AgentFor(userID string) *sip.Agent { return s.of(userID).agent }

// Mailboxes returns the shards' queues.
func (s *Set) Mailboxes() (all []*mailbox.Mailbox) {
	for _, sh := range s.shards {
		all = append(all, sh.Mailbox)
	}
	return all
}

// Sessions counts pre-established sessions and client legs on demand.
func (s *Set) Sessions() int { return int(s.sessions.Load()) }

// Packed counts the users who are.
func (s *Set) Packed() int { return int(s.packed.Load()) }

// Subscriptions counts those of clients.
func (s *Set) Subscriptions() int { return int(s.subscriptions.Load()) }

// Sync returns when every shard has done what it had queued.
func (s *Set) Sync(ctx context.Context) error { return s.each(ctx, func(*shard) {}) }

func (s *Set) each(ctx context.Context, f func(*shard)) error {
	for _, sh := range s.shards {
		if err := sh.Call(ctx, func() { f(sh) }); err != nil {
			return err
		}
	}
	return nil
}
