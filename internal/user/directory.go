package user

import (
	"slices"
	"strings"
	"sync"
)

// Directory finds users: those of the configuration, and those whom a verified
// token has bound to a public identity. Goroutines may share it.
type Directory struct {
	mu               sync.RWMutex
	byID, byPublicID map[string]User
	acceptUnknown    bool

	bound    map[string]string // public identity to MCPTT ID; it wins over the configuration
	bindings map[string]int    // how many each MCPTT ID has
}

// NewDirectory lists users. With acceptUnknown, any other asserted identity is
// a user too, and is its own MCPTT ID.
func NewDirectory(users []User, acceptUnknown bool) *Directory {
	d := &Directory{bound: map[string]string{}, bindings: map[string]int{}}
	d.Replace(users, acceptUnknown)
	return d
}

// Replace lists other users. Bindings stay, but count only for those who are served.
func (d *Directory) Replace(users []User, acceptUnknown bool) {
	byID, byPublicID := make(map[string]User, len(users)), make(map[string]User, len(users))
	for _, u := range users {
		byID[u.ID], byPublicID[u.PublicID] = u, u
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.byID, d.byPublicID, d.acceptUnknown = byID, byPublicID, acceptUnknown
}

// Asserted returns the user behind the identities of one request, which may be
// a SIP and a tel URI (RFC 3325 9.1). Its PublicID is the one that counted.
func (d *Directory) Asserted(identities []string) (User, bool) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	if u, ok := d.known(identities); ok || len(identities) == 0 {
		return u, ok
	}
	id := Preferred(identities)
	if d.bindings[id] > 0 {
		return User{}, false
	}
	return d.unknown(id)
}

// Preferred returns the SIP URI among a request's identities, if there is one. The
// core gives them in any order, and one radio must stay one user.
func Preferred(identities []string) string {
	return identities[max(0, slices.IndexFunc(identities, func(id string) bool { return !strings.HasPrefix(id, "tel:") }))]
}

// Known is [Directory.Asserted] for listed and bound users only.
func (d *Directory) Known(identities []string) (User, bool) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.known(identities)
}

func (d *Directory) known(identities []string) (User, bool) {
	for _, publicID := range identities {
		if id, ok := d.bound[publicID]; ok {
			u, listed := d.byID[id]
			if !listed && !d.acceptUnknown {
				return User{}, false
			}
			u.ID, u.PublicID = id, publicID
			return u, true
		}
		if u, ok := d.byPublicID[publicID]; ok {
			return u, true
		}
	}
	return User{}, false
}

// ByID returns the user with an MCPTT ID.
func (d *Directory) ByID(id string) (User, bool) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	u, ok := d.byID[id]
	switch {
	case ok:
	case d.bindings[id] > 0 && d.acceptUnknown:
		return User{ID: id}, true
	default:
		u, ok = d.unknown(id)
	}
	if other, taken := d.bound[u.PublicID]; taken && other != id { // someone else has logged on at the user's radio
		u.PublicID, u.Contact = "", ""
	}
	return u, ok
}

// unknown never hands out an identity of a listed user.
func (d *Directory) unknown(id string) (User, bool) {
	_, isID := d.byID[id]
	_, isPublicID := d.byPublicID[id]
	if !d.acceptUnknown || isID || isPublicID {
		return User{}, false
	}
	return User{ID: id, PublicID: id}, true
}

// Serves reports whether a token with this MCPTT ID may bind it.
func (d *Directory) Serves(id string) bool {
	d.mu.RLock()
	defer d.mu.RUnlock()
	_, listed := d.byID[id]
	return listed || d.acceptUnknown
}

// Bind makes a public identity stand for an MCPTT ID.
func (d *Directory) Bind(publicID, id string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.unbind(publicID)
	d.bound[publicID] = id
	d.bindings[id]++
}

// Unbind undoes that, unless another user has been bound since.
func (d *Directory) Unbind(publicID, id string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.bound[publicID] == id {
		d.unbind(publicID)
	}
}

func (d *Directory) unbind(publicID string) {
	id, ok := d.bound[publicID]
	if !ok {
		return
	}
	delete(d.bound, publicID)
	if d.bindings[id]--; d.bindings[id] == 0 {
		delete(d.bindings, id)
	}
}

// Bindings returns how many public identities are bound by a token.
func (d *Directory) Bindings() int {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return len(d.bound)
}
