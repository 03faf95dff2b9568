package stack

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"
)

const (
	lookupTimeout = 5 * time.Second
	// The system's resolver tells no TTL.
	addressLifetime = 10 * time.Second
	maxNames        = 1024
)

var errTooManyNames = errors.New("too many host names are in use")

// resolver looks up A and AAAA records without making anyone wait.
type resolver struct {
	mu    sync.Mutex
	names map[string]*lookup
}

type lookup struct {
	addrs   []netip.Addr
	expires time.Time // zero while under way
	waiting []func([]netip.Addr, error)
}

// lookUp calls done, which must not block. For one host the calls keep their order.
func (s *Stack) lookUp(host string, done func([]netip.Addr, error)) {
	r, now := &s.resolver, time.Now()
	r.mu.Lock()
	defer r.mu.Unlock()
	switch l := r.names[host]; {
	case l != nil && l.expires.IsZero():
		l.waiting = append(l.waiting, done)
	case l != nil && now.Before(l.expires):
		done(l.addrs, nil)
	case !r.makeRoom(now):
		done(nil, errTooManyNames)
	default:
		l = &lookup{waiting: []func([]netip.Addr, error){done}}
		r.names[host] = l
		s.spawn(func() { r.run(s.ctx, host, l) })
	}
}

func (r *resolver) makeRoom(now time.Time) bool {
	if r.names == nil {
		r.names = map[string]*lookup{}
	}
	for host, l := range r.names {
		if !l.expires.IsZero() && !now.Before(l.expires) {
			delete(r.names, host)
		}
	}
	return len(r.names) < maxNames
}

func (r *resolver) run(ctx context.Context, host string, l *lookup) {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	addrs, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, done := range l.waiting {
		done(addrs, err)
	}
	if *l = (lookup{addrs: addrs, expires: time.Now().Add(addressLifetime)}); err != nil {
		delete(r.names, host)
	}
}
