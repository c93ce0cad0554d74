package rescue

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

const (
	group = "receivers"
	// All replicas read under one name. Entries change hands by idle time
	// alone, so a name for each would only leave dead consumers behind.
	consumer = "receiver"

	// takeOverAfter is longer than a commit may take. Taking an entry from a
	// replica that is merely slow is harmless: Postgres finds the duplicate.
	takeOverAfter = 5 * time.Second

	// Few enough that a batch of the largest bodies fits in memory, and in one commit.
	drainBatch = 8
	// Long enough for a batch of the largest bodies on a slow network.
	drainTimeout = 10 * time.Second
)

// Commit stores deliveries in order, and gives a result for each.
type Commit func(...store.Delivery) []store.Result

// Drainer moves entries into Postgres. It is for one goroutine.
type Drainer struct {
	*Stream
	commit Commit
	log    *slog.Logger
	// Where the search for abandoned entries goes on, so that some that Postgres
	// keeps refusing cannot hide the rest.
	takeOverFrom string
}

// Drainer returns a drainer of this stream.
func (s *Stream) Drainer(commit Commit, log *slog.Logger) *Drainer {
	return &Drainer{Stream: s, commit: commit, log: log, takeOverFrom: "0-0"}
}

// DrainOnce commits one batch of abandoned or new entries, and reports whether
// there was any. An entry that is not committed stays, and is taken over later.
func (d *Drainer) DrainOnce(ctx context.Context) (more bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, drainTimeout)
	defer cancel()
	entries, err := d.next(ctx)
	if err != nil {
		return false, d.redisFailed(err)
	}
	strangers, err := d.deliver(ctx, StreamKey, entries)
	for _, entry := range strangers {
		err = errors.Join(err, d.setAside(ctx, entry.ID))
	}
	return len(entries) > 0, err
}

func (d *Drainer) next(ctx context.Context) ([]redis.XMessage, error) {
	if depth, err := d.client.XLen(ctx, StreamKey).Result(); err != nil || depth == 0 {
		return nil, err
	}
	entries, from, err := d.client.XAutoClaim(ctx, &redis.XAutoClaimArgs{
		Stream: StreamKey, Group: group, Consumer: consumer, MinIdle: takeOverAfter, Start: d.takeOverFrom, Count: drainBatch,
	}).Result()
	if redis.HasErrorPrefix(err, "NOGROUP") { // the entries were put there by hand
		if err = d.client.XGroupCreate(ctx, StreamKey, group, "0").Err(); redis.HasErrorPrefix(err, "BUSYGROUP") {
			err = nil
		}
		from = "0-0"
	}
	if err != nil {
		return nil, err
	}
	if d.takeOverFrom = from; len(entries) > 0 {
		return entries, nil
	}
	streams, err := d.client.XReadGroup(ctx, &redis.XReadGroupArgs{
		Streams: []string{StreamKey, ">"}, Group: group, Consumer: consumer, Count: drainBatch, Block: -1,
	}).Result()
	if err != nil || len(streams) == 0 {
		return nil, ignoreNil(err)
	}
	return streams[0].Messages, nil
}

// Scripts rather than MULTI, which a Redis that is out of memory refuses: just
// when deleting matters most.
var (
	deleteEntries = redis.NewScript(`
		local removed = redis.call("XDEL", KEYS[1], unpack(ARGV, 2))
		redis.call("XACK", KEYS[1], unpack(ARGV))
		return removed`)
	moveEntry = redis.NewScript(`
		local entry = redis.call("XRANGE", KEYS[1], ARGV[2], ARGV[2])[1]
		if entry then redis.call("XADD", KEYS[2], "*", unpack(entry[2])) end
		redis.call("XACK", KEYS[1], ARGV[1], ARGV[2])
		return redis.call("XDEL", KEYS[1], ARGV[2])`)
)

// deliver commits and deletes the authentic entries, and returns the others.
func (d *Drainer) deliver(ctx context.Context, key string, entries []redis.XMessage) (strangers []redis.XMessage, err error) {
	var ids []string
	var deliveries []store.Delivery
	for _, entry := range entries {
		if delivery, authentic := open(entry, d.ring); authentic {
			ids, deliveries = append(ids, entry.ID), append(deliveries, delivery)
		} else {
			strangers = append(strangers, entry)
		}
	}
	if len(deliveries) == 0 {
		return strangers, nil
	}

	var committed []string
	for i, result := range d.commit(deliveries...) {
		if result.Err != nil {
			err = fmt.Errorf("commit a rescued request: %w", result.Err)
			continue
		}
		committed = append(committed, ids[i])
		d.log.Info("rescued", "store", deliveries[i].Store, "webhook_id", deliveries[i].WebhookID, "outcome", result.Value.Outcome)
	}
	if len(committed) > 0 {
		removed, deleteErr := deleteEntries.Run(ctx, d.client, []string{key}, append([]string{group}, committed...)).Int()
		d.metrics.RescueEntries.WithLabelValues("drained").Add(float64(removed))
		err = errors.Join(err, d.redisFailed(deleteErr))
	}
	return strangers, err
}

func (d *Drainer) setAside(ctx context.Context, id string) error {
	moved, err := moveEntry.Run(ctx, d.client, []string{StreamKey, AsideKey}, group, id).Bool()
	if moved {
		d.metrics.RescueEntries.WithLabelValues("set_aside").Inc()
		d.log.Error("no configured secret authenticates a rescue entry; it was set aside", "entry", id, "redis_key", AsideKey)
	}
	return d.redisFailed(err)
}

// ReviewAside commits the entries set aside that today's secrets authenticate.
func (d *Drainer) ReviewAside(ctx context.Context) error {
	for from := "-"; ; {
		last, err := d.reviewPage(ctx, from)
		if err != nil || last == "" {
			return err
		}
		from = "(" + last
	}
}

func (d *Drainer) reviewPage(ctx context.Context, from string) (lastID string, err error) {
	ctx, cancel := context.WithTimeout(ctx, drainTimeout)
	defer cancel()
	entries, err := d.client.XRangeN(ctx, AsideKey, from, "+", drainBatch).Result()
	if err != nil || len(entries) == 0 {
		return "", d.redisFailed(err)
	}
	_, err = d.deliver(ctx, AsideKey, entries)
	return entries[len(entries)-1].ID, err
}

func (d *Drainer) redisFailed(err error) error {
	if err != nil {
		d.metrics.RedisErrors.WithLabelValues("drain").Inc()
	}
	return err
}

func ignoreNil(err error) error {
	if errors.Is(err, redis.Nil) {
		return nil
	}
	return err
}
