package overload

import (
	"hash/maphash"
	"sync"
	"time"
)

const (
	// burst is the size of a bucket, as the time in which it fills.
	burst = 2 * time.Second
	// maxBuckets bounds those that one such time may add. Senders beyond them
	// go uncounted: so many are a matter for the [Governor].
	maxBuckets = 1 << 18
)

// Quota is a token bucket for each identity. A full bucket takes no memory.
// Goroutines may share it. A nil Quota allows everything.
type Quota struct {
	cost time.Duration // in which one token comes back
	seed maphash.Seed

	mu sync.Mutex
	// When each bucket will be full, since the epoch. What has not been used
	// since the maps last turned is in old, and is full when they turn again.
	young, old map[uint64]time.Duration
}

// NewQuota allows each identity so many requests a second, or any number for 0.
func NewQuota(rate int) *Quota {
	if rate <= 0 {
		return nil
	}
	return &Quota{cost: time.Second / time.Duration(rate), seed: maphash.MakeSeed()}
}

// Take takes a token from an identity's bucket, and reports whether there was one.
func (q *Quota) Take(identity string) bool { return q.take(identity, 0) }

// TakeReserve is for when [Quota.Take] has failed. Ongoing work and emergencies
// each have a second bucket, so that a radio that floods can still do both.
func (q *Quota) TakeReserve(identity string, rank Rank) bool {
	return rank >= Ongoing && q.take(identity, uint64(rank))
}

func (q *Quota) take(identity string, bucket uint64) bool {
	if q == nil {
		return true
	}
	key, now := maphash.String(q.seed, identity)+bucket, time.Since(epoch)
	q.mu.Lock()
	defer q.mu.Unlock()
	full, young := q.young[key]
	if !young {
		var old bool
		if full, old = q.old[key]; !old {
			full = now
		}
	}
	if full = max(full, now) + q.cost; full > now+burst {
		return false
	}
	if q.young == nil {
		q.young = map[uint64]time.Duration{}
		if q.old == nil {
			time.AfterFunc(burst, q.turn)
		}
	}
	if young || len(q.young) < maxBuckets {
		q.young[key] = full
	}
	return true
}

func (q *Quota) turn() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.old, q.young = q.young, nil; q.old != nil {
		time.AfterFunc(burst, q.turn)
	}
}
