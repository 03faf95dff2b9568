package sip

import (
	"hash/maphash"
	"sync"

	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/pack"
	"example.org/mcptt/internal/user"
)

// party is what never changes in a dialog. It is all that a goroutine other than the owner's may know of one.
type party struct {
	userID, publicID string
	role             Role
	peer             string // as in its state
}

func (p *party) user() user.User { return user.User{ID: p.userID, PublicID: p.publicID} }

// index finds the party of each dialog, packed ones too. It has one pointer for each, to no further ones.
type index struct {
	mu      sync.RWMutex
	parties map[Digest]string // packed
	ofLegs  int               // how many are not a subscription's
}

// Digest stands for a dialog's ID in 128 bits. Peers cannot aim at a collision, since the seeds are random.
type Digest [2]uint64

var indexSeeds = [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}

// DigestOf returns the same for one ID while the process lasts.
func DigestOf(id leg.ID) Digest {
	return Digest{maphash.String(indexSeeds[0], string(id)), maphash.String(indexSeeds[1], string(id))}
}

func (x *index) add(w *pack.Writer, id leg.ID, p *party) {
	pack.Write(w, p)
	packed, _ := w.Finish() // it is plain values
	key := DigestOf(id)
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.parties == nil {
		x.parties = map[Digest]string{}
	}
	x.parties[key] = packed
	if !p.role.isSubscription() {
		x.ofLegs++
	}
}

func (x *index) remove(id leg.ID, role Role) {
	key := DigestOf(id)
	x.mu.Lock()
	defer x.mu.Unlock()
	delete(x.parties, key)
	if !role.isSubscription() {
		x.ofLegs--
	}
}

func (x *index) find(id leg.ID) (p party, found bool) {
	if id == "" {
		return p, false
	}
	return x.at(DigestOf(id))
}

func (x *index) at(key Digest) (p party, found bool) {
	x.mu.RLock()
	packed, found := x.parties[key]
	x.mu.RUnlock()
	if found {
		r := pack.NewReader(packed)
		pack.Read(&r, &p)
	}
	return p, found
}

// Dialogs returns how many dialogs of sessions and calls exist.
func (l *Layer) Dialogs() int {
	l.dialogs.mu.RLock()
	defer l.dialogs.mu.RUnlock()
	return l.dialogs.ofLegs
}

// UserOf returns who has a dialog, or "".
func (l *Layer) UserOf(id leg.ID) string {
	p, _ := l.dialogs.find(id)
	return p.userID
}

// UserAt is [Layer.UserOf] for a digest.
func (l *Layer) UserAt(key Digest) string {
	p, _ := l.dialogs.at(key)
	return p.userID
}
