// Package rescue keeps authentic requests in a Redis stream while Postgres
// cannot, and hands them back when it can.
//
// An entry leaves Redis only after its commit. Entries are sealed with the
// store's secret, so write access to Redis cannot forge a payment.
package rescue

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/allscalereceiver/allscale-receiver/internal/base/health"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/metrics"
	"github.com/allscalereceiver/allscale-receiver/internal/base/redisconn"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// The braces put every key in one Cluster slot, as scripts require.
const (
	StreamKey = "allscale:{rescue}:stream"
	AsideKey  = "allscale:{rescue}:aside"

	keptPrefix = "allscale:{rescue}:kept:"
)

// ErrFull means that the stream is at its cap. Old entries are never trimmed.
var ErrFull = errors.New("the rescue stream is full")

// Stream is the rescue stream, as one replica sees it.
type Stream struct {
	client     redis.UniversalClient
	ring       *keyring.Ring
	metrics    *metrics.Metrics
	maxEntries int64
}

// New returns a stream that holds at most maxEntries.
func New(client redis.UniversalClient, ring *keyring.Ring, maxEntries int64, m *metrics.Metrics) *Stream {
	return &Stream{client: client, ring: ring, metrics: m, maxEntries: maxEntries}
}

// The second key remembers where this request already is, so that retries and
// replays of one request cannot fill the stream. The group is made here because
// a Redis that has since run out of memory would refuse to make it for the drain.
var addEntry = redis.NewScript(`
	local id = redis.call("GET", KEYS[2])
	if id and #redis.call("XRANGE", KEYS[1], id, id) > 0 then return "known" end
	local depth = redis.call("XLEN", KEYS[1])
	if depth >= tonumber(ARGV[1]) then return "refused" end
	redis.call("SET", KEYS[2], redis.call("XADD", KEYS[1], "*", unpack(ARGV, 3)), "EX", 600)
	if depth == 0 then redis.pcall("XGROUP", "CREATE", KEYS[1], ARGV[2], "0") end
	return "kept"`)

// Keep adds a delivery, sealed with its store's secrets. The fingerprint tells
// it from other requests to that store.
func (s *Stream) Keep(ctx context.Context, d store.Delivery, fingerprint string, secrets []secret.Text) error {
	ctx, cancel := context.WithTimeout(ctx, redisconn.Timeout)
	defer cancel()
	keys := []string{StreamKey, keptPrefix + d.Store + ":" + d.Hold + ":" + hex.EncodeToString([]byte(fingerprint))}
	args := append([]string{strconv.FormatInt(s.maxEntries, 10), group}, seal(d, secrets)...)
	result, err := addEntry.Run(ctx, s.client, keys, args).Text()
	if err != nil {
		s.metrics.RedisErrors.WithLabelValues("rescue").Inc()
		return fmt.Errorf("rescue: %w", err)
	}
	if result != "known" {
		s.metrics.RescueEntries.WithLabelValues(result).Inc()
	}
	if result == "refused" {
		return ErrFull
	}
	return nil
}

// Backlog measures the stream.
func (s *Stream) Backlog(ctx context.Context) (health.Backlog, error) {
	ctx, cancel := context.WithTimeout(ctx, redisconn.Timeout)
	defer cancel()
	pipe := s.client.Pipeline()
	depth, aside, first := pipe.XLen(ctx, StreamKey), pipe.XLen(ctx, AsideKey), pipe.XRangeN(ctx, StreamKey, "-", "+", 1)
	if _, err := pipe.Exec(ctx); err != nil {
		return health.Backlog{}, err
	}
	backlog := health.Backlog{Depth: depth.Val(), SetAside: aside.Val(), Full: depth.Val() >= s.maxEntries}
	for _, entry := range first.Val() {
		// An id starts with the millisecond at which the entry was added.
		millis, _, _ := strings.Cut(entry.ID, "-")
		if added, err := strconv.ParseInt(millis, 10, 64); err == nil {
			backlog.Oldest = time.UnixMilli(added)
		}
	}
	return backlog, nil
}
