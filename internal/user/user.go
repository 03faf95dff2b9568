// Package user knows who the users are, and which controlling function serves
// a group or a called user. All identities are in uri.Identity form.
package user

import (
	"slices"
	"strings"
)

// User is an MCPTT user.
type User struct {
	ID       string // the MCPTT ID, as XML bodies carry it
	PublicID string // the public user identity, as P-Asserted-Identity carries it
	Manual   bool   // answers calls by hand
}

// Directory finds users. It never changes, so goroutines may share it.
type Directory struct {
	byID, byPublicID map[string]User
	acceptUnknown    bool
}

// NewDirectory lists users. With acceptUnknown, any other asserted identity is
// a user too, and is its own MCPTT ID.
func NewDirectory(users []User, acceptUnknown bool) *Directory {
	d := &Directory{byID: map[string]User{}, byPublicID: map[string]User{}, acceptUnknown: acceptUnknown}
	for _, u := range users {
		d.byID[u.ID], d.byPublicID[u.PublicID] = u, u
	}
	return d
}

// Asserted returns the user behind the identities of one request, which may be
// a SIP and a tel URI (RFC 3325 9.1).
func (d *Directory) Asserted(identities []string) (User, bool) {
	for _, id := range identities {
		if u, ok := d.byPublicID[id]; ok {
			return u, true
		}
	}
	if len(identities) == 0 {
		return User{}, false
	}
	// The core gives the two in any order, and one radio must stay one user.
	sip := slices.IndexFunc(identities, func(id string) bool { return !strings.HasPrefix(id, "tel:") })
	return d.unknown(identities[max(sip, 0)])
}

// ByID returns the user with an MCPTT ID.
func (d *Directory) ByID(id string) (User, bool) {
	if u, ok := d.byID[id]; ok {
		return u, true
	}
	return d.unknown(id)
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
