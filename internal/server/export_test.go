package server

import (
	"context"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/rs/zerolog"

	"example.org/mcptt/internal/config"
	"example.org/mcptt/internal/relay"
	"example.org/mcptt/internal/sip/transport"
	"example.org/mcptt/internal/store"
	"example.org/mcptt/internal/testenv/memnet"
)

func init() { packAfter = 100 * time.Microsecond }

// StartWith is Start with a store that the test can hold up or fail.
func StartWith(cfg config.Config, log zerolog.Logger, wrap func(store.Store) store.Store) (*Server, error) {
	return host.start(cfg, log, wrap)
}

// StartOn is StartWith with SIP on another network.
func StartOn(network transport.Network, cfg config.Config, log zerolog.Logger, wrap func(store.Store) store.Store) (*Server, error) {
	sys := host
	sys.sip = network
	return sys.start(cfg, log, wrap)
}

// StartInMemory is StartWith with SIP and the admin routes on a network in memory.
func StartInMemory(
	network *memnet.Network, openRelay func(relay.Config) (*relay.Relay, error),
	cfg config.Config, log zerolog.Logger, wrap func(store.Store) store.Store,
) (*Server, error) {
	return system{sip: network, openRelay: openRelay, listenAdmin: func(_, address string) (net.Listener, error) {
		return network.ListenTCP(netip.MustParseAddrPort(address))
	}}.start(cfg, log, wrap)
}

func (sys system) start(cfg config.Config, log zerolog.Logger, wrap func(store.Store) store.Store) (*Server, error) {
	sys.openStore = func(l store.Location, o store.Options) (store.Store, error) {
		opened, err := store.Open(l, o)
		if err != nil {
			return nil, err
		}
		return wrap(opened), nil
	}
	return launch(context.Background(), cfg, log, noReloads(), sys)
}

// Scrape returns what /metrics serves, even after the server has stopped.
func (s *Server) Scrape() string {
	w := httptest.NewRecorder()
	promhttp.HandlerFor(s.observer.Metrics.Gatherer(), promhttp.HandlerOpts{}).ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	return w.Body.String()
}

// SaveAll does what follows the loss of a shared store's records.
func (s *Server) SaveAll() {
	s.shards.SaveAll()
	_ = s.shards.Sync(context.Background())
}
