// Package shopapi lets a shop create or register its checkouts, and pull its events.
//
// It shares the public listener with the webhooks, and nothing else: it has its
// own bounds on memory and on Postgres, and a short queue before it refuses.
package shopapi

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"

	"github.com/allscalereceiver/allscale-receiver/internal/allscale"
	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/health"
	"github.com/allscalereceiver/allscale-receiver/internal/base/idle"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/metrics"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
	"github.com/allscalereceiver/allscale-receiver/internal/store/feed"
)

const (
	// Requests that are being read, answered or written. Long polls count only while they are.
	maxActive = 32
	// Of those, so many may be in Postgres, which leaves the general pool to others too.
	maxQueries = 2
	maxWaiters = 256
	// Registrations that wait for their batch hold no active place.
	maxRegistering = 256
	// So many more requests may wait for a place.
	maxQueued = 256
)

// API serves the routes in docs/openapi.yaml.
type API struct {
	Checkouts *checkouts.Registry
	Feed      *feed.Reader
	AllScale  *allscale.Client
	Timeouts  config.Timeouts
	Ring      *keyring.Ring
	Pacer     *idle.Pacer
	Reporter  *health.Reporter
	Metrics   *metrics.Metrics
	Log       *slog.Logger
	// CheckSoon is told of each open checkout that a shop asks about. It must not block.
	CheckSoon func(store, intentID string)

	active, queued, queries        *semaphore.Weighted
	waiters, creating, registering *semaphore.Weighted
	closing                        chan struct{}
	sometimes                      rate.Sometimes
}

// Before serves the API while it has a token, and passes all else on to the
// webhooks. It takes nothing that is signed as a webhook, so it can never shadow WEBHOOK_PATH.
func (a *API) Before(webhooks http.Handler) http.Handler {
	a.active = semaphore.NewWeighted(maxActive)
	a.queued = semaphore.NewWeighted(maxQueued)
	a.registering = semaphore.NewWeighted(maxRegistering)
	a.queries = semaphore.NewWeighted(maxQueries)
	a.waiters = semaphore.NewWeighted(maxWaiters)
	a.creating = semaphore.NewWeighted(maxCreating)
	a.closing = make(chan struct{})
	a.sometimes.Interval = time.Minute

	routes := http.NewServeMux()
	routes.Handle("GET /v1/events", a.handle(a.events))
	routes.Handle("GET /v1/checkouts/{store}/{intent_id}", a.handle(a.checkout))
	routes.Handle("PUT /v1/checkouts/{store}/{intent_id}", a.handle(a.register))
	routes.Handle("POST /v1/checkouts/{store}", a.handle(a.create))
	routes.Handle("POST /v1/checkouts/{store}/{$}", a.handle(a.create))
	routes.Handle("/", a.handle(func(*call) ([]byte, error) {
		return nil, &problem{Status: http.StatusNotFound, Detail: "the routes are GET /v1/events, POST /v1/checkouts/{store}, and GET and PUT /v1/checkouts/{store}/{intent_id}"}
	}))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ours := strings.HasPrefix(r.URL.Path, "/v1/events") || strings.HasPrefix(r.URL.Path, "/v1/checkouts")
		if ours && r.Method == http.MethodPost {
			ours = strings.HasPrefix(r.URL.Path, "/v1/checkouts") && r.Header.Get("X-Webhook-Signature") == ""
		}
		if ours && a.Ring.Keys().HasAPIToken() {
			routes.ServeHTTP(w, r)
		} else {
			webhooks.ServeHTTP(w, r)
		}
	})
}

// Close answers the long polls, so that they do not hold up a shutdown.
func (a *API) Close() { close(a.closing) }

// problem is an error as RFC 9457 has it.
type problem struct {
	Title  string `json:"title"`
	Status int    `json:"status"`
	Detail string `json:"detail"`
	Field  string `json:"field,omitempty"`
}

func (p *problem) Error() string { return p.Detail }

func badField(field, detail string) error {
	return &problem{Status: http.StatusBadRequest, Field: field, Detail: field + " " + detail}
}

func tooMany(what string, limit int) error {
	return &problem{Status: http.StatusTooManyRequests, Detail: fmt.Sprintf("this replica takes at most %d %s at once", limit, what)}
}

// call is one request.
type call struct {
	w      http.ResponseWriter
	r      *http.Request
	status int    // of a success
	store  string // the only one that its token may see, or empty for all
	active bool   // it holds one of the places
}

// handle gives each request one check of its token, one answer and one count.
func (a *API) handle(route func(*call) (body []byte, err error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		c := &call{w: w, r: r, status: http.StatusOK}
		defer a.rest(c)
		var body []byte
		err := a.authorise(c)
		if err == nil {
			err = a.activate(c)
		}
		if err == nil {
			a.Pacer.Busy()
			body, err = route(c)
		}

		status := c.status
		header := w.Header()
		header.Set("Content-Type", "application/json")
		header.Set("Cache-Control", "no-store")
		if err != nil {
			p := a.explain(r, err)
			status = p.Status
			if status == http.StatusTooManyRequests || status == http.StatusServiceUnavailable {
				header.Set("Retry-After", "1")
			}
			header.Set("Content-Type", "application/problem+json")
			body, _ = json.Marshal(p) // plain fields
		}
		a.Metrics.APIRequests.WithLabelValues(strconv.Itoa(status)).Inc()
		w.WriteHeader(status)
		_, _ = w.Write(body)
	}
}

func (a *API) authorise(c *call) error {
	scheme, given, _ := strings.Cut(c.r.Header.Get("Authorization"), " ")
	// By their hashes, so that not even the length shows in the time taken.
	got := sha256.Sum256([]byte(strings.TrimSpace(given)))
	fits := func(token secret.Text) bool {
		want := sha256.Sum256([]byte(token.Reveal()))
		return subtle.ConstantTimeCompare(want[:], got[:]) == 1 && token.IsSet() && strings.EqualFold(scheme, "Bearer")
	}
	keys := a.Ring.Keys()
	if fits(keys.APIToken) {
		c.store = ""
		return nil
	}
	for _, store := range keys.Stores {
		if fits(store.APIToken) {
			c.store = store.Name
			return nil
		}
	}
	c.w.Header().Set("WWW-Authenticate", "Bearer")
	return &problem{Status: http.StatusUnauthorized, Field: "Authorization", Detail: "send API_TOKEN, or a store's api_token, as Authorization: Bearer"}
}

func (a *API) activate(c *call) error {
	c.active = a.active.TryAcquire(1)
	if !c.active && a.queued.TryAcquire(1) {
		defer a.queued.Release(1)
		ctx, cancel := context.WithTimeout(c.r.Context(), a.Timeouts.APIQueue)
		defer cancel()
		c.active = a.active.Acquire(ctx, 1) == nil
	}
	if !c.active {
		return tooMany("requests", maxActive)
	}
	return nil
}

func (a *API) rest(c *call) {
	if c.active {
		a.active.Release(1)
		c.active = false
	}
}

// query runs ask in its turn.
func (a *API) query(c *call, ask func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(c.r.Context(), a.Timeouts.APIQuery)
	defer cancel()
	if err := a.queries.Acquire(ctx, 1); err != nil {
		return err
	}
	defer a.queries.Release(1)
	return ask(ctx)
}

// explain keeps Postgres's own words for the operator.
func (a *API) explain(r *http.Request, err error) *problem {
	p, known := errors.AsType[*problem](err)
	if !known {
		if r.Context().Err() == nil {
			a.sometimes.Do(func() { a.Log.Warn("a request to the shop's API failed", "error", err) })
		}
		p = &problem{Status: http.StatusServiceUnavailable, Detail: "storage is unavailable; ask again"}
	}
	p.Title = http.StatusText(p.Status)
	return p
}
