package user

import (
	"slices"
	"time"

	"example.org/mcptt/internal/timers"
)

// MaxDevices is how many registrations and publications one user may have.
const MaxDevices = 64

// Device is what one third-party REGISTER or one PUBLISH has said of a client
// (TS 24.379 7.3), until it expires.
type Device struct {
	PublicID, ClientID string
	Expires            time.Time
	// Authorised says that a verified token binds PublicID to the user.
	Authorised bool

	Contact string // of a registration: the S-CSCF
	ETag    string // of a publication, and empty for a registration
	Manual  *bool  // of a publication: the answer mode
}

// Registered tells a registration from a publication.
func (d Device) Registered() bool { return d.ETag == "" }

// Same reports whether next takes the place of d. A refresh need not name its client.
func (d Device) Same(next Device) bool {
	return d.PublicID == next.PublicID && d.Registered() == next.Registered() &&
		(d.ClientID == next.ClientID || d.ClientID == "" || next.ClientID == "")
}

// Devices are one user's, oldest first.
type Devices []Device

// Deadline returns the first expiry, or the zero time.
func (ds Devices) Deadline() (first time.Time) {
	for _, d := range ds {
		first = timers.Earliest(first, d.Expires)
	}
	return first
}

// Authorised reports whether a token binds the identity.
func (ds Devices) Authorised(publicID string) bool {
	return slices.ContainsFunc(ds, func(d Device) bool { return d.PublicID == publicID && d.Authorised })
}

// Registered reports whether the identity has a registration.
func (ds Devices) Registered(publicID string) bool {
	return slices.ContainsFunc(ds, func(d Device) bool { return d.PublicID == publicID && d.Registered() })
}

// Manual returns the answer mode that the identity has published last, or else configured.
func (ds Devices) Manual(publicID string, configured bool) bool {
	for _, d := range slices.Backward(ds) {
		if d.PublicID == publicID && d.Manual != nil {
			return *d.Manual
		}
	}
	return configured
}
