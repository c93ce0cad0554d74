// Package allscale calls AllScale's signed API. It calls only when asked, at a
// modest rate, and for a store with signed responses it believes nothing in a
// reply, errors included, until the reply has verified.
package allscale

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/time/rate"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
)

const (
	maxAttempts    = 4
	attemptTimeout = 10 * time.Second
	firstBackoff   = 250 * time.Millisecond
	// maxWait is the longest Retry-After that a call waits out. A longer one is honoured by failing calls at once.
	maxWait       = 30 * time.Second
	maxRetryAfter = time.Hour
)

// Client calls AllScale's API for any number of stores. It is safe for concurrent use.
type Client struct {
	base    string
	http    *http.Client
	limiter *rate.Limiter

	mu             sync.Mutex
	throttledUntil map[string]time.Time // by store, from Retry-After
	responseNonces map[string]time.Time
}

// FromSettings returns the client that the settings describe, or says what is wrong with them. It does not call
// AllScale.
func FromSettings(settings config.API) (*Client, error) {
	baseURL, err := settings.BaseURL()
	if err != nil {
		return nil, err
	}
	return New(cmp.Or(baseURL, config.DefaultBaseURL), settings.AllscaleAPIRate.Count, settings.AllscaleAPIRate.Per)
}

// New returns a client that makes at most count calls in each period; 0 is no limit.
func New(baseURL string, count int, per time.Duration) (*Client, error) {
	base, err := url.Parse(baseURL)
	if err != nil || base.Host == "" || base.User != nil || base.RawQuery != "" || base.Fragment != "" || !isSecure(base) {
		return nil, errors.New("ALLSCALE_BASE_URL must be https://host, with no user or query; http:// is allowed only on loopback")
	}
	limit := rate.Inf
	if count > 0 {
		limit = rate.Every(per / time.Duration(count))
	}
	return &Client{
		base: strings.TrimSuffix(base.String(), "/"),
		http: &http.Client{
			Timeout:       attemptTimeout,
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
			// On a reused connection net/http repeats a failed GET by itself, nonce and all.
			Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, DisableKeepAlives: true, DisableCompression: true},
		},
		limiter:        rate.NewLimiter(limit, 1),
		throttledUntil: map[string]time.Time{}, responseNonces: map[string]time.Time{},
	}, nil
}

func isSecure(address *url.URL) bool {
	return address.Scheme == "https" || address.Scheme == "http" && config.IsLoopback(address.Host)
}

// Ping checks that AllScale accepts a store's credentials. It returns AllScale's time from the reply's Date header, if
// there is one, even with an error.
func (c *Client) Ping(ctx context.Context, store keyring.Store) (time.Time, error) {
	r, err := c.get(ctx, store, "/v1/test/ping", maxAttempts)
	if err != nil {
		return r.date, err
	}
	var pong struct {
		Pong string `json:"pong"`
	}
	if json.Unmarshal(r.payload, &pong) != nil || pong.Pong != "ok" {
		return r.date, errors.New("the reply is no pong: check ALLSCALE_BASE_URL")
	}
	return r.date, nil
}

// Intent fetches one checkout intent, and retries after temporary errors.
func (c *Client) Intent(ctx context.Context, store keyring.Store, id string) (payload.Intent, error) {
	return c.intent(ctx, store, id, maxAttempts)
}

// IntentOnce is Intent without retries. It is for polling, where one store's retries must not use up the rate that
// other stores share.
func (c *Client) IntentOnce(ctx context.Context, store keyring.Store, id string) (payload.Intent, error) {
	return c.intent(ctx, store, id, 1)
}

func (c *Client) intent(ctx context.Context, store keyring.Store, id string, attempts int) (payload.Intent, error) {
	if !fitsInPath(id) {
		return payload.Intent{}, ErrBadID
	}
	r, err := c.get(ctx, store, "/v1/checkout_intents/"+url.PathEscape(id), attempts)
	if err != nil {
		return payload.Intent{}, err
	}
	intent, err := payload.DecodeIntent(r.payload)
	if err != nil {
		return payload.Intent{}, fmt.Errorf("AllScale's reply cannot be read: %w", err)
	}
	if intent.ID != id {
		return payload.Intent{}, errors.New("AllScale's reply describes another intent")
	}
	return intent, nil
}

func fitsInPath(id string) bool {
	return strings.Trim(id, ".") != "" && len(id) <= payload.MaxIDLength && !strings.ContainsAny(id, `/\`)
}

type reply struct {
	payload jsontext.Value
	date    time.Time
}

func (c *Client) get(ctx context.Context, store keyring.Store, path string, attempts int) (reply, error) {
	var backoff time.Duration
	for attempt := 1; ; attempt++ {
		if err := c.wait(ctx, store.Name, backoff); err != nil {
			return reply{}, err
		}
		r, err := c.attempt(ctx, store, http.MethodGet, path, nil)
		again, retry := errors.AsType[temporary](err)
		if retry {
			c.throttle(store.Name, again.retryAfter)
		}
		if !retry || attempt == attempts || again.retryAfter > maxWait {
			return r, err
		}
		backoff = firstBackoff << (attempt - 1)
		backoff += rand.N(backoff) //nolint:gosec // Jitter.
	}
}

// CallsAllowed returns how many calls the rate limit allows in the coming period within, capped at most, and how long it is
// until the first call is allowed.
func (c *Client) CallsAllowed(within time.Duration, most int) (calls int, wait time.Duration) {
	if c.limiter.Limit() == rate.Inf {
		return most, 0
	}
	perSecond := float64(c.limiter.Limit())
	tokens := c.limiter.Tokens()
	calls = int(min(max(tokens+perSecond*within.Seconds(), 0), float64(most)))
	return calls, time.Duration(max(1-tokens, 0) / perSecond * float64(time.Second))
}

// ThrottledStores returns the stores whose Retry-After from AllScale has not yet passed.
func (c *Client) ThrottledStores() (names []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for name, until := range c.throttledUntil {
		if time.Now().Before(until) {
			names = append(names, name)
		}
	}
	return names
}

func (c *Client) throttle(store string, period time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if until := time.Now().Add(period); until.After(c.throttledUntil[store]) {
		c.throttledUntil[store] = until
	}
}

func (c *Client) wait(ctx context.Context, store string, backoff time.Duration) error {
	c.mu.Lock()
	quiet := time.Until(c.throttledUntil[store])
	c.mu.Unlock()
	if quiet > maxWait {
		return fmt.Errorf("AllScale asked for no calls for another %s", quiet.Round(time.Second))
	}
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(max(quiet, backoff)):
		return c.limiter.Wait(ctx)
	}
}
