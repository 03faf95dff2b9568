// Package admin serves health, metrics, the session list and the drain over HTTP.
package admin

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"net/http/pprof"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

const (
	// askTimeout bounds each question to the server, so that one that is stuck
	// gives 503 before a prober gives up.
	askTimeout = 4 * time.Second
	// maxScrapes bounds the work that the open /metrics route can cause.
	maxScrapes = 16
)

// Options joins the routes to the server. Only Token and Loopback may be zero.
type Options struct {
	// Token, if set, guards every route but health and metrics.
	Token string
	// Loopback says that the listener is bound to a loopback address.
	Loopback bool
	Metrics  prometheus.Gatherer
	// Healthy answers /healthz. It must return when its context ends.
	Healthy func(context.Context) error
	// Ready answers /readyz.
	Ready func() bool
	// Sessions returns the first q.Limit sessions of q.User with ID > q.After,
	// sorted by ID. It must return when its context ends.
	Sessions func(ctx context.Context, q Query) ([]Session, error)
	// Drain answers /api/v1/drain, after SetDraining if the method asks for that.
	Drain       func() Drain
	SetDraining func(on bool) error
}

// NewServer returns a server for the caller to run on its own listener.
func NewServer(o Options) *http.Server {
	guarded := http.NewServeMux()
	guarded.HandleFunc("GET /{$}", index)
	guarded.HandleFunc("GET /api/v1/sessions", o.sessions)
	for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodDelete} {
		guarded.HandleFunc(method+" /api/v1/drain", o.drain)
	}
	guarded.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	guarded.Handle("GET /debug/pprof/heap", pprof.Handler("heap"))
	guarded.Handle("GET /debug/pprof/goroutine", pprof.Handler("goroutine"))

	// Whatever is not named here is guarded, so a new route is never open by mistake.
	mux := http.NewServeMux()
	mux.Handle("/", o.authorize(http.NewCrossOriginProtection().Handler(guarded))) // or any web page could drain a server on loopback
	mux.HandleFunc("GET /healthz", o.healthz)
	mux.HandleFunc("GET /readyz", o.readyz)
	mux.Handle("GET /metrics", promhttp.HandlerFor(o.Metrics, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes}))

	return &http.Server{
		Handler:           asData(mux),
		ReadHeaderTimeout: 5 * time.Second,
		ReadTimeout:       10 * time.Second,
		WriteTimeout:      30 * time.Second,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    32 << 10,
	}
}

// asData keeps browsers and proxies from storing an answer or taking it for a page.
func asData(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		next.ServeHTTP(w, r)
	})
}

func index(w http.ResponseWriter, _ *http.Request) {
	writeText(w, http.StatusOK, `MCPTT participating function

GET /healthz          200 while the process works
GET /readyz           200 while it takes new sessions
GET /metrics          Prometheus metrics
GET /api/v1/sessions  the sessions; takes user, limit and after
GET /api/v1/drain     how far a drain has come; POST starts one, DELETE ends it
GET /debug/pprof/...  profile, heap and goroutine, for go tool pprof`)
}

func (o Options) healthz(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), askTimeout)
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

// failure is the body of a refusal.
type failure struct {
	Error string `json:"error"`
}

func writeJSON[T page | Drain | failure](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // fails only if the client has left
}
