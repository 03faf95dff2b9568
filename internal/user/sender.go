package user

import (
	"cmp"
	"slices"

	"example.org/mcptt/internal/mcptt"
)

// The refusals of a request that finds no user.
var (
	ErrNoIdentity    = mcptt.Refuse(403, "P-Asserted-Identity is missing or holds no SIP or tel URI")
	ErrUnknown       = mcptt.UserUnknown.Refusal(404)
	ErrAuthorisation = mcptt.ServiceAuthorisationFailed.Refusal(403)
	ErrNotOwner      = mcptt.Refuse(403, "the pre-established session belongs to another user")
	ErrNoSession     = mcptt.Refuse(481, "no such pre-established session")
)

// CheckInviter tells a controlling function's INVITE from a client's by who sends it,
// since isfocus is only the sender's own word. inviter is empty for a client.
func (r Routes) CheckInviter(identities []string, isFocus bool) (inviter string, _ *mcptt.Refusal) {
	switch inviter = r.Inviter(identities); {
	case len(identities) == 0:
		return "", ErrNoIdentity
	case inviter != "" && !isFocus:
		return "", mcptt.NoFocus.Refusal(403)
	case inviter == "" && isFocus:
		return "", mcptt.Refuse(403, "the asserted identity is not that of a controlling function")
	default:
		return inviter, nil
	}
}

// Sender returns the user of a client's request outside a dialog.
func (d *Directory) Sender(identities []string) (User, *mcptt.Refusal) {
	switch u, known := d.Asserted(identities); {
	case len(identities) == 0:
		return User{}, ErrNoIdentity
	case !known && d.isBarred(identities):
		return User{}, ErrBarred
	case !known:
		return User{}, ErrUnknown
	default:
		return u, nil
	}
}

// Callee returns the user whom a controlling function's request names.
func (d *Directory) Callee(id string) (User, *mcptt.Refusal) {
	if u, served := d.ByID(id); served {
		return u, nil
	}
	return User{}, ErrUnknown
}

// IsOwner reports whether a request comes from the user of a dialog, or at least from the
// radio that opened it: one whose user was removed may still hang up.
func (d *Directory) IsOwner(identities []string, owner User) bool {
	u, _ := d.Asserted(identities)
	return u.ID == owner.ID || slices.Contains(identities, owner.PublicID)
}

// CheckReferrer judges the sender of a REFER outside a dialog. owner has the
// session that it names, and is nil if there is no such session.
func (d *Directory) CheckReferrer(identities []string, owner *User, leaves bool) *mcptt.Refusal {
	_, refusal := d.Sender(identities)
	switch {
	case owner != nil && len(identities) > 0 && d.IsOwner(identities, *owner):
		return nil
	case refusal == ErrUnknown && leaves: // TS 24.379 6.3.2.1.7
		return mcptt.UserUnknown.Refusal(403)
	case refusal != nil:
		return refusal
	case owner == nil:
		return ErrNoSession
	default:
		return ErrNotOwner
	}
}

// CheckRegistrar judges the sender of a third-party REGISTER, which should be the S-CSCF.
func (d *Directory) CheckRegistrar(identities []string, publicID string) *mcptt.Refusal {
	if sender, isUser := d.Known(identities); isUser && sender.PublicID != publicID {
		return mcptt.Refuse(403, "a user may not register another")
	}
	return nil
}

// Registrant returns the user of a REGISTER or a PUBLISH of settings (TS 24.379 7.3): the
// one that a verified token names in tokenID, or else the one behind the identities.
// It returns neither a user nor a refusal for a registration that ends after its binding has.
func (d *Directory) Registrant(identities []string, tokenID string, r Registration) (User, *mcptt.Refusal) {
	u, refusal := d.Sender(identities)
	switch {
	case refusal == ErrNoIdentity, refusal == ErrBarred && r.Lifetime > 0:
		return User{}, refusal
	case tokenID != "" && !d.serves(tokenID):
		return User{}, ErrAuthorisation
	case tokenID != "":
		return User{ID: tokenID, PublicID: cmp.Or(u.PublicID, Preferred(identities))}, nil
	case refusal == nil, r.Device.Registered() && r.Lifetime == 0:
		return u, nil
	case r.Device.Registered(), r.Lifetime > 0 && d.tokenRequired():
		return User{}, ErrAuthorisation
	default:
		return User{}, refusal
	}
}
