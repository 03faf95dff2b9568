// Package admin serves health, metrics, the operator's page and its API over HTTP.
package admin

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/pprof"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/rs/zerolog"

	"example.org/mcptt/internal/admin/api"
	"example.org/mcptt/internal/admin/page"
	"example.org/mcptt/internal/observe/history"
)

const (
	// queryTimeout bounds each query to the server, so that a server that is stuck
	// gives 503 before a health check times out.
	queryTimeout = 4 * time.Second
	// maxScrapes bounds the work that the open /metrics route can cause.
	maxScrapes = 16
	// These do the same for the routes that search, and for traces.
	maxSearches = 4
	maxTraces   = 16

	writeTimeout = 30 * time.Second
)

// Options joins the routes to the server. Only Token, Hosts, Loopback, Instance and Name may be zero.
type Options struct {
	// Token, if set, guards every route but health and metrics.
	Token string
	// Hosts, if any, are the only names but loopback's under which the guarded routes answer.
	Hosts []string
	// Loopback says that the listener is bound to a loopback address.
	Loopback bool
	Metrics  prometheus.Gatherer
	// Healthy answers /healthz. It must return when its context ends.
	Healthy func(context.Context) error
	// Ready answers /readyz.
	Ready func() bool
	// Sessions returns the first q.Limit sessions that q selects,
	// sorted by ID. It must return when its context ends.
	Sessions func(ctx context.Context, q Query) ([]api.Session, error)
	// Groups returns all that q selects, and Affiliations the first q.Limit users of q.Group after q.After.
	Groups       func(ctx context.Context, q Query) ([]api.Group, error)
	Affiliations func(ctx context.Context, q Query) ([]api.Affiliation, error)
	// Name returns a user's display name, or "".
	Name func(user string) string
	// Session returns one, or nil, and may then release it.
	Session func(ctx context.Context, id string, release bool) (*api.Session, error)
	// Release releases all sessions of a user, and returns them.
	Release func(ctx context.Context, user string) ([]api.Session, error)
	// Rekey sends a new CSK to each device of a user that has one.
	Rekey func(ctx context.Context, user string) ([]api.Rekeyed, error)
	// Location returns a user's last, or nil. RequestLocation asks for a new one, and reports whether it could.
	Location        func(ctx context.Context, user string) (*api.Location, error)
	RequestLocation func(ctx context.Context, user string) (asked bool, err error)
	// Users is as Sessions, for the listed users.
	Users func(ctx context.Context, q Query) ([]api.User, error)
	Bars  func() ([]api.Bar, error)
	// SetBar bars the user behind an identity, or lifts the bar.
	SetBar func(ctx context.Context, identity string, barred bool, by string) (api.BarChange, error)
	// Log is told of each request that may change something.
	Log zerolog.Logger
	// Reload reads the settings again. ctx ends when the answer has been sent.
	Reload   func(ctx context.Context, forced bool) (api.Reload, error)
	Status   func() api.Status
	History  *history.History
	Instance string
	// Drain answers /api/v1/drain, after SetDraining if the method asks for that.
	Drain       func() api.Drain
	SetDraining func(on bool) error
}

// NewServer returns a server for the caller to run on its own listener.
func NewServer(o Options) *http.Server {
	guarded := http.NewServeMux()
	search, watch := limitConcurrency(maxSearches, queryTimeout), limitConcurrency(maxTraces, tracePoll)
	guarded.Handle("GET /{$}", page.Handler())
	guarded.Handle("GET /assets/", page.Handler())
	guarded.Handle("GET /api/v1/status", handler(o.status).withParameters())
	guarded.Handle("GET /api/v1/sessions", search(o.sessions).withParameters("user", "name", "search", "group", "emergency", "state", "limit", "after"))
	guarded.Handle("DELETE /api/v1/sessions", needsUser(o.release).withParameters("user"))
	guarded.Handle("GET /api/v1/sessions/{id}", handler(o.session).withParameters())
	guarded.Handle("DELETE /api/v1/sessions/{id}", handler(o.session).withParameters())
	guarded.Handle("GET /api/v1/calls", search(o.withCalls(o.calls)).withParameters(callParameters...))
	guarded.Handle("GET /api/v1/calls/gathered", search(o.withCalls(o.gatheredCalls)).withParameters(callParameters...))
	guarded.Handle("GET /api/v1/groups", search(o.groups).withParameters("group", "search", "limit"))
	guarded.Handle("GET /api/v1/affiliations", search(o.affiliations).withParameters("group", "limit", "after"))
	guarded.Handle("GET /api/v1/history", search(needsUser(o.history)).withParameters("user", "session"))
	guarded.Handle("GET /api/v1/history.pcap", search(needsUser(o.pcap)).withParameters("user", "session"))
	guarded.Handle("GET /api/v1/trace", watch(needsUser(o.trace)).withParameters("user", "session", "history"))
	guarded.Handle("POST /api/v1/rekey", needsUser(o.rekey).withParameters("user"))
	guarded.Handle("GET /api/v1/location", needsUser(o.location).withParameters("user"))
	guarded.Handle("POST /api/v1/location", needsUser(o.requestLocation).withParameters("user"))
	guarded.Handle("GET /api/v1/users", search(o.users).withParameters("user", "name", "search", "limit", "after"))
	guarded.Handle("GET /api/v1/bars", handler(o.bars).withParameters("user"))
	guarded.Handle("PUT /api/v1/bars/{user...}", handler(o.setBar).withParameters())
	guarded.Handle("DELETE /api/v1/bars/{user...}", handler(o.setBar).withParameters())
	guarded.Handle("POST /api/v1/reload", handler(o.reload).withParameters("force"))
	for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodDelete} {
		guarded.HandleFunc(method+" /api/v1/drain", o.drain)
	}
	guarded.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	guarded.Handle("GET /debug/pprof/heap", pprof.Handler("heap"))
	guarded.Handle("GET /debug/pprof/mutex", pprof.Handler("mutex"))
	guarded.HandleFunc("GET /debug/pprof/goroutine", goroutines)

	// Whatever is not named here is guarded, so a new route is never open by mistake.
	mux := http.NewServeMux()
	mux.Handle("/", sameOrigin(o.authorize(o.audit(guarded))))
	mux.HandleFunc("GET /healthz", o.healthz)
	mux.HandleFunc("GET /readyz", o.readyz)
	mux.Handle("GET /metrics", promhttp.HandlerFor(o.Metrics, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes}))

	return &http.Server{
		Handler:           noStoreNoSniff(mux),
		ReadHeaderTimeout: 5 * time.Second,
		ReadTimeout:       10 * time.Second,
		WriteTimeout:      writeTimeout,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    32 << 10,
	}
}

// noStoreNoSniff keeps browsers and proxies from storing an answer or taking it for a page.
func noStoreNoSniff(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		next.ServeHTTP(w, r)
	})
}

// handler serves a request whose parameters have been checked.
type handler func(http.ResponseWriter, *http.Request, Query)

func (next handler) withParameters(parameters ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		q, err := parseQuery(r.URL.RawQuery, parameters...)
		if err != nil {
			refuse(w, http.StatusBadRequest, err.Error())
			return
		}
		next(w, r, q)
	}
}

// limitConcurrency bounds the requests that are served at once. One more waits for up to maxWait, and then gets 503.
func limitConcurrency(most int, maxWait time.Duration) func(handler) handler {
	taken := make(chan struct{}, most)
	return func(next handler) handler {
		return func(w http.ResponseWriter, r *http.Request, q Query) {
			select {
			case taken <- struct{}{}:
				defer func() { <-taken }()
				next(w, r, q)
			case <-time.After(maxWait):
				refuse(w, http.StatusServiceUnavailable, fmt.Sprintf("%d such requests are being served already: try again later", most))
			}
		}
	}
}

func (o Options) healthz(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), queryTimeout)
	defer cancel()
	if err := o.Healthy(ctx); err != nil {
		writeText(w, http.StatusServiceUnavailable, "unhealthy: "+err.Error())
		return
	}
	writeText(w, http.StatusOK, "ok")
}

func (o Options) readyz(w http.ResponseWriter, _ *http.Request) {
	if !o.Ready() {
		writeText(w, http.StatusServiceUnavailable, "not ready: starting, standing by, draining or stopping")
		return
	}
	writeText(w, http.StatusOK, "ready")
}

func writeText(w http.ResponseWriter, status int, text string) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.WriteHeader(status)
	_, _ = io.WriteString(w, text+"\n") // fails only if the client has left
}

func refuse(w http.ResponseWriter, status int, why string) {
	writeJSON(w, status, api.Failure{Error: why})
}

type responseBody interface {
	api.Status | api.Sessions | api.Session | api.Calls | api.History | api.Drain | api.Location | api.LocationRequest | api.Rekey | api.Failure |
		api.UserPage | api.Bars | api.BarChange |
		api.GatheredCalls | api.Groups | api.Affiliations
}

func writeJSON[T responseBody](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // fails only if the client has left
}

// goroutines gives debug=1 in place of debug=2, which prints the arguments of functions, and so words of keys.
func goroutines(w http.ResponseWriter, r *http.Request) {
	if debug, _ := strconv.Atoi(r.FormValue("debug")); debug > 1 {
		r.Form.Set("debug", "1")
	}
	pprof.Handler("goroutine").ServeHTTP(w, r)
}
