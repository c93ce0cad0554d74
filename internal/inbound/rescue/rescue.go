// Package rescue keeps authentic requests in a Redis stream while Postgres
// cannot, and hands them back when it can.
//
// An entry leaves Redis only after its commit. Entries are sealed with the
// store's secret, so write access to Redis cannot forge a payment.
package rescue

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/health"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/metrics"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// The braces put every key in one Cluster slot, as scripts require.
const (
	keyPrefix = "allscale:{rescue}:"

	// The keys of the main stream.
	StreamKey = keyPrefix + "stream"
	AsideKey  = keyPrefix + "aside"
)

// streamName is one database's stream, by its name in the list of databases.
type streamName string

func (name streamName) key(part string) string {
	if name == mainStream {
		return keyPrefix + part
	}
	return keyPrefix + string(name) + ":" + part
}

func (name streamName) stream() string { return name.key("stream") }
func (name streamName) aside() string  { return name.key("aside") }

// ErrFull means that the stream is at its cap. Old entries are never trimmed.
var ErrFull = errors.New("the rescue stream is full")

// Stream is the rescue stream, as one replica sees it.
type Stream struct {
	// Databases says which streams belong to this database. If it is nil, the main stream is used.
	Databases *Databases

	client     redis.UniversalClient
	timeouts   config.Timeouts
	ring       *keyring.Ring
	metrics    *metrics.Metrics
	maxEntries int64

	scratch     streamName // for rehearsals
	rehearsedAt time.Time
	needsCheck  atomic.Bool
}

// New returns a stream that holds at most maxEntries.
func New(client redis.UniversalClient, timeouts config.Timeouts, ring *keyring.Ring, maxEntries int64, m *metrics.Metrics) *Stream {
	return &Stream{client: client, timeouts: timeouts, ring: ring, metrics: m, maxEntries: maxEntries, scratch: streamName("rehearsal:" + rand.Text())}
}

// ownership returns which streams belong to this database. The answer is never cached, since a stream can change hands.
func (s *Stream) ownership(ctx context.Context) (Ownership, error) {
	if s.Databases == nil {
		return Ownership{Own: []string{mainStream}}, nil
	}
	return s.Databases.Sync(ctx)
}

func (s *Stream) failed(operation string, err error) error {
	if err != nil {
		s.metrics.RedisErrors.WithLabelValues(operation).Inc()
		s.needsCheck.Store(true)
	}
	return err
}

// addEntry appends an entry, unless the stream is full. KEYS[2] remembers the id of this request's entry, so that
// retries and replays of one request cannot fill the stream. The consumer group is created here because a Redis that
// has since run out of memory would refuse to create it for the drain.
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
	ctx, cancel := context.WithTimeout(ctx, s.timeouts.Redis)
	defer cancel()
	var result string
	ownership, err := s.ownership(ctx)
	if err == nil {
		result, err = s.add(ctx, streamName(ownership.Own[0]), d.Store+":"+d.Hold+":"+hex.EncodeToString([]byte(fingerprint)), seal(d, secrets))
	}
	if err != nil {
		return fmt.Errorf("rescue: %w", s.failed("rescue", err))
	}
	if result != "known" {
		s.metrics.RescueEntries.WithLabelValues(result).Inc()
	}
	if result == "refused" {
		return ErrFull
	}
	return nil
}

func (s *Stream) add(ctx context.Context, name streamName, request string, fields []string) (result string, err error) {
	args := append([]string{strconv.FormatInt(s.maxEntries, 10), group}, fields...)
	return addEntry.Run(ctx, s.client, []string{name.stream(), name.key("kept:" + request)}, args).Text()
}

// Measure returns the backlog of the streams that an ownership names.
func (s *Stream) Measure(ctx context.Context, ownership Ownership) (backlog health.Backlog, err error) {
	ctx, cancel := context.WithTimeout(ctx, s.timeouts.Redis)
	defer cancel()
	for i, name := range ownership.Own {
		name := streamName(name)
		pipe := s.client.Pipeline()
		depth := pipe.XLen(ctx, name.stream())
		aside := pipe.XLen(ctx, name.aside())
		first := pipe.XRangeN(ctx, name.stream(), "-", "+", 1)
		if _, err := pipe.Exec(ctx); err != nil {
			return health.Backlog{}, err
		}
		backlog.Depth += depth.Val()
		backlog.SetAside += aside.Val()
		backlog.Full = backlog.Full || i == 0 && depth.Val() >= s.maxEntries
		for _, entry := range first.Val() {
			if added := parseID(entry.ID).time(); backlog.Oldest.IsZero() || added.Before(backlog.Oldest) {
				backlog.Oldest = added
			}
		}
	}
	for name := range ownership.Others {
		depth, err := s.client.XLen(ctx, streamName(name).stream()).Result()
		if err != nil {
			return health.Backlog{}, err
		}
		backlog.Foreign += depth
	}
	return backlog, nil
}

// entryID is a stream entry's id: the millisecond at which the entry was added, and its number within that millisecond.
type entryID struct{ millis, place int64 }

func parseID(text string) (id entryID) {
	_, _ = fmt.Sscanf(text, "%d-%d", &id.millis, &id.place) // the id comes from Redis, so it is well-formed
	return id
}

func (id entryID) time() time.Time { return time.UnixMilli(id.millis) }

// after returns the next possible id. It stands in for an exclusive range, which Redis has only from 6.2.
func (id entryID) after() string { return fmt.Sprintf("%d-%d", id.millis, id.place+1) }
