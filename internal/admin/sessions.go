package admin

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"example.org/mcptt/internal/uri"
)

const (
	defaultLimit = 100
	maxLimit     = 1000
)

// Query selects sessions.
type Query struct {
	User  string // in uri.Identity form, or "" for all users
	After string
	Limit int
}

// Session is a pre-established session, as the API shows it.
type Session struct {
	ID          string    `json:"id"`
	User        string    `json:"user"`
	State       string    `json:"state"`
	PublicID    string    `json:"public_id"`
	URI         string    `json:"uri"`
	CallID      string    `json:"call_id"`
	Since       time.Time `json:"since"`
	ClientMedia string    `json:"client_media"`
	LocalMedia  string    `json:"local_media"`
	Call        *Call     `json:"call"`
}

// Call is the call that a session carries.
type Call struct {
	CallID          string    `json:"call_id"`
	Direction       string    `json:"direction"`
	Type            string    `json:"type"`
	Peer            string    `json:"peer"`
	Phase           string    `json:"phase"`
	Since           time.Time `json:"since"`
	UplinkPackets   uint64    `json:"uplink_packets"`
	DownlinkPackets uint64    `json:"downlink_packets"`
}

type page struct {
	Sessions []Session `json:"sessions"`
	Next     *string   `json:"next"`
}

func (o Options) sessions(w http.ResponseWriter, r *http.Request) {
	q, err := parseQuery(r.URL.RawQuery)
	if err != nil {
		writeJSON(w, http.StatusBadRequest, failure{err.Error()})
		return
	}
	ctx, cancel := context.WithTimeout(r.Context(), askTimeout)
	defer cancel()
	// One more than the page holds tells whether another page follows.
	found, err := o.Sessions(ctx, Query{User: q.User, After: q.After, Limit: q.Limit + 1})
	if err != nil {
		writeJSON(w, http.StatusServiceUnavailable, failure{"cannot list the sessions: " + err.Error()})
		return
	}
	p := page{Sessions: append([]Session{}, found...)}
	if len(found) > q.Limit {
		p = page{Sessions: found[:q.Limit], Next: &found[q.Limit-1].ID}
	}
	writeJSON(w, http.StatusOK, p)
}

// People paste URIs unescaped, and there "+" and ";" mean themselves.
var pastedURI = strings.NewReplacer("+", "%2B", ";", "%3B")

func parseQuery(raw string) (Query, error) {
	params, err := url.ParseQuery(pastedURI.Replace(raw))
	if err != nil {
		return Query{}, fmt.Errorf("cannot read the query: %w", err)
	}
	q := Query{Limit: defaultLimit}
	for _, name := range slices.Sorted(maps.Keys(params)) {
		if len(params[name]) > 1 {
			return Query{}, fmt.Errorf("%.64q is given more than once", name)
		}
		if err := q.set(name, params.Get(name)); err != nil {
			return Query{}, err
		}
	}
	return q, nil
}

// set takes one parameter. An empty one, as a form sends it, counts as absent.
func (q *Query) set(name, value string) (err error) {
	switch {
	case name != "user" && name != "limit" && name != "after":
		return fmt.Errorf("unknown parameter %.64q: use user, limit or after", name)
	case value == "":
	case name == "user":
		if q.User, err = uri.Identity(value); err != nil {
			return fmt.Errorf("user: %.64q %w", value, err)
		}
	case name == "limit":
		if q.Limit, err = strconv.Atoi(value); err != nil || q.Limit < 1 || q.Limit > maxLimit {
			return fmt.Errorf("limit: %.64q is not a whole number from 1 to %d", value, maxLimit)
		}
	default:
		q.After = value
	}
	return nil
}
