// Package nonce remembers, in Redis, which request used each nonce.
//
// Postgres decides what is a duplicate, and this package never does. So when Redis is unavailable a claim fails
// quickly, and the caller may carry on.
package nonce

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"net"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/allscalereceiver/allscale-receiver/internal/base/batch"
	"github.com/allscalereceiver/allscale-receiver/internal/base/metrics"
)

// TTL covers the whole time in which a signed request's timestamp is accepted.
const TTL = 600 * time.Second

var errSuspended = errors.New("redis did not answer, and has not yet recovered")

// State says which request, if any, already held a nonce when it was claimed.
type State int

// The answers of Claim.
const (
	Unchecked State = iota // Redis could not say
	Fresh                  // no request held the nonce, and this request has claimed it
	Ours                   // this very request, on an earlier try
	Taken                  // a different request
)

// Claim names a nonce, and the request that wants to use it.
type Claim struct {
	Store, Nonce string
	// Fingerprint tells this request from others. It must not be the signature.
	Fingerprint string
}

func (c Claim) key() string { return "allscale:nonce:" + c.Store + ":" + c.Nonce }

// Registry claims nonces. Concurrent claims share one pipeline.
type Registry struct {
	client    redis.UniversalClient
	metrics   *metrics.Metrics
	claims    batch.Queue[Claim, State]
	suspended atomic.Bool
}

// New returns a registry that waits no longer than timeout for Redis.
func New(client redis.UniversalClient, timeout time.Duration, m *metrics.Metrics) *Registry {
	r := &Registry{client: client, metrics: m}
	r.claims = batch.Queue[Claim, State]{
		Run: r.claimAll, Weight: func(Claim) int { return 1 }, FullWeight: 64, Timeout: timeout,
	}
	return r
}

// Claim takes the nonce if it is free, and reports who held it. After a time-out, every claim returns Unchecked without
// asking Redis, until Resume is called.
func (r *Registry) Claim(c Claim) State {
	result := batch.Result[State]{Err: errSuspended}
	if !r.suspended.Load() {
		result = r.claims.Do(c)[0]
	}
	if result.Err != nil {
		r.failed("claim", result.Err)
		r.metrics.NoncesUnchecked.Inc()
		return Unchecked
	}
	return result.Value
}

// Resume lets claims go to Redis again after a time-out. Call it once Redis no longer keeps callers waiting.
func (r *Registry) Resume() { r.suspended.Store(false) }

func (r *Registry) failed(operation string, err error) {
	r.metrics.RedisErrors.WithLabelValues(operation).Inc()
	// Only a time-out suspends claims. Other errors come back quickly, so they hold up no request.
	timeout, ok := errors.AsType[net.Error](err)
	if errors.Is(err, batch.ErrTimeout) || ok && timeout.Timeout() {
		r.suspended.Store(true)
	}
}

func (r *Registry) claimAll(ctx context.Context, claims []Claim) []batch.Result[State] {
	pipe := r.client.Pipeline()
	sets := make([]*redis.BoolCmd, len(claims))
	for i, c := range claims {
		sets[i] = pipe.SetNX(ctx, c.key(), c.Fingerprint, TTL)
	}
	_, err := pipe.Exec(ctx)

	// Only a nonce that was already held costs a second round trip.
	results := make([]batch.Result[State], len(claims))
	holders := map[int]*redis.StringCmd{}
	for i, set := range sets {
		switch {
		case set.Val():
			results[i].Value = Fresh
		case err != nil:
			results[i].Err = err
		default:
			holders[i] = pipe.Get(ctx, claims[i].key())
		}
	}
	_, err = pipe.Exec(ctx)
	for i, holder := range holders {
		switch {
		// redis.Nil means that the nonce was released between the SET and the GET, which only a failed earlier try
		// does.
		case holder.Val() == claims[i].Fingerprint, errors.Is(holder.Err(), redis.Nil):
			results[i].Value = Ours
		case holder.Val() != "":
			results[i].Value = Taken
		default:
			results[i].Err = err
		}
	}
	return results
}

var releaseIfOurs = redis.NewScript(`
	if redis.call("GET", KEYS[1]) == ARGV[1] then redis.call("DEL", KEYS[1]) end
	return 0`)

// Rehearse claims a made-up nonce twice and releases it, to check that Redis allows every command that nonces need.
func (r *Registry) Rehearse(ctx context.Context) error {
	c := Claim{Store: "unknown", Nonce: rand.Text(), Fingerprint: "rehearsal"}
	results := r.claimAll(ctx, []Claim{c, c})
	return cmp.Or(results[0].Err, results[1].Err, releaseIfOurs.Run(ctx, r.client, []string{c.key()}, c.Fingerprint).Err())
}

// Release gives a nonce back, unless another request holds it. A failure is
// harmless: the retry finds the nonce Ours, and Postgres decides.
func (r *Registry) Release(ctx context.Context, c Claim) {
	if r.suspended.Load() {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, r.claims.Timeout)
	defer cancel()
	if err := releaseIfOurs.Run(ctx, r.client, []string{c.key()}, c.Fingerprint).Err(); err != nil {
		r.failed("release", err)
	}
}
