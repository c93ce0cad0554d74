// Package shopapi lets a shop create or register its checkouts, ask about its orders, and pull or decline its events.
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
	"github.com/allscalereceiver/allscale-receiver/internal/store/cases"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
	"github.com/allscalereceiver/allscale-receiver/internal/store/feed"
)

const (
	// The number of active slots. A request holds a slot while it is being read, answered or written. A long poll holds
	// none while it waits for an event.
	maxActive = 32
	// How many requests may query Postgres at once. It is small, to leave the general pool free for other work.
	maxQueries = 2
	maxWaiters = 256
	// How many registrations may wait for their batch. They hold no active slot meanwhile.
	maxRegistering = 256
	// How many requests may wait for an active slot.
	maxQueued = 256
)

// API serves the routes in docs/openapi.yaml.
type API struct {
	Checkouts *checkouts.Registry
	Feed      *feed.Reader
	Cases     *cases.Store
	AllScale  *allscale.Client
	Timeouts  config.Timeouts
	Ring      *keyring.Ring
	Pacer     *idle.Pacer
	Reporter  *health.Reporter
	Metrics   *metrics.Metrics
	Log       *slog.Logger
	// CheckSoon is told of each unpaid checkout that a shop asks about. It must not block.
	CheckSoon func(store, intentID string)

	active, queued, queries        *semaphore.Weighted
	waiters, creating, registering *semaphore.Weighted
	closing                        chan struct{}
	sometimes                      rate.Sometimes
}

// Before returns a handler that serves the API's routes while an API token is set, and passes every other request to
// webhooks. The API takes no POST that is signed as a webhook, so it can never shadow WEBHOOK_PATH.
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
	routes.Handle("POST /v1/events/{seq}/decline", a.handle(a.decline))
	routes.Handle("GET /v1/orders/{store}", a.handle(a.showOrder))
	routes.Handle("GET /v1/orders/{store}/{$}", a.handle(a.showOrder))
	routes.Handle("GET /v1/checkouts/{store}/{intent_id}", a.handle(a.checkout))
	routes.Handle("PUT /v1/checkouts/{store}/{intent_id}", a.handle(a.register))
	routes.Handle("POST /v1/checkouts/{store}", a.handle(a.create))
	routes.Handle("POST /v1/checkouts/{store}/{$}", a.handle(a.create))
	routes.Handle("/", a.handle(noSuchRoute))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if isForTheAPI(r) && a.Ring.Keys().HasAPIToken() {
			routes.ServeHTTP(w, r)
		} else {
			webhooks.ServeHTTP(w, r)
		}
	})
}

func isForTheAPI(r *http.Request) bool {
	under := func(prefix string) bool { return strings.HasPrefix(r.URL.Path, prefix) }
	if r.Method == http.MethodPost {
		return (under("/v1/checkouts") || under("/v1/events/")) && r.Header.Get("X-Webhook-Signature") == ""
	}
	return under("/v1/events") || under("/v1/checkouts") || under("/v1/orders")
}

func noSuchRoute(c *call) ([]byte, error) {
	// A shop takes 404 to mean that its decline needs no more tries, so a misspelt one must get another answer.
	if strings.HasPrefix(c.r.URL.Path, "/v1/events/") && (c.r.Method == http.MethodPost || strings.Contains(c.r.URL.Path, "/decline")) {
		return nil, &problem{Status: http.StatusBadRequest, Detail: "to decline an event, POST /v1/events/{seq}/decline"}
	}
	return nil, &problem{Status: http.StatusNotFound, Detail: "the routes are GET /v1/events, POST /v1/events/{seq}/decline, " +
		"POST /v1/checkouts/{store}, GET and PUT /v1/checkouts/{store}/{intent_id}, and GET /v1/orders/{store}?order_id="}
}

// Close answers the long polls, so that they do not hold up a shutdown.
func (a *API) Close() { close(a.closing) }

// problem is an error response in the format of RFC 9457.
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
	status int    // the status to answer with on success
	store  string // the only store that the token may see, or empty for all stores
	active bool   // true while the request holds an active slot
}

// handle wraps a route. It checks the token, takes an active slot, writes the route's body or error as the response,
// and counts the response in the metrics.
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
			body, _ = json.Marshal(p) // strings and an int always encode
		}
		a.Metrics.APIRequests.WithLabelValues(strconv.Itoa(status)).Inc()
		w.WriteHeader(status)
		_, _ = w.Write(body)
	}
}

func (a *API) authorise(c *call) error {
	scheme, given, _ := strings.Cut(c.r.Header.Get("Authorization"), " ")
	// Tokens are compared by their hashes, so that the time taken reveals nothing, not even a token's length.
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

// query runs ask under the query time-out, once fewer than maxQueries requests are querying Postgres.
func (a *API) query(c *call, ask func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(c.r.Context(), a.Timeouts.APIQuery)
	defer cancel()
	if err := a.queries.Acquire(ctx, 1); err != nil {
		return err
	}
	defer a.queries.Release(1)
	return ask(ctx)
}

// explain turns an error into a response. An unexpected error is logged for the operator and answered with a general
// 503, so that the shop never sees Postgres's own message.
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
