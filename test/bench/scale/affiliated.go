//go:build linux

package scale

import (
	"context"
	"errors"
	"fmt"
)

const (
	groupsEach      = 3
	affiliationRate = 700 // radios a second
)

// affiliate reads the footprints of a server of its own: empty, and with radios that are registered and in their groups.
func (r *round) affiliate(ctx context.Context) (err error) {
	s, err := newSite(ctx, r.rig, "", fmt.Sprint("MCPTT_AFFILIATION_RATE=", 2*groupsEach*affiliationRate))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.close()) }()
	n, f := r.affiliating(), &r.found
	if f.unaffiliated, err = s.footprint(ctx); err != nil {
		return err
	}
	if err := s.attach(ctx, n); err != nil {
		return err
	}
	if err := s.check(s.radios.Affiliate(ctx, affiliationRate, groupsEach)); err != nil {
		return err
	}
	if err := errors.Join(s.want(ctx, `mcptt_affiliations{status="affiliated"}`, groupsEach*n), s.want(ctx, "mcptt_affiliation_requests_waiting", 0)); err != nil {
		return err
	}
	f.affiliated, err = r.settled(ctx, s)
	return err
}
