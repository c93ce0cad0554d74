package rescue

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/record"
)

const (
	group = "receivers"
	// All replicas read under one consumer name. Entries change hands by idle time alone, so a name for each replica
	// would only leave dead consumers behind.
	consumer = "receiver"

	// takeOverAfter is longer than a commit may take. Taking an entry from a
	// replica that is merely slow is harmless: Postgres finds the duplicate.
	takeOverAfter = 5 * time.Second

	// Few enough that a batch of the largest bodies fits in memory, and in one commit.
	drainBatch = 8
)

// Commit stores deliveries in order, and gives a result for each.
type Commit func(...store.Delivery) []record.Result

// Drainer moves entries into Postgres. It is not safe for concurrent use.
type Drainer struct {
	*Stream
	commit Commit
	log    *slog.Logger
	// takeOverFrom is the id at which each stream's search for abandoned entries resumes, so that entries that Postgres
	// keeps refusing cannot hide the rest.
	takeOverFrom map[streamName]string
}

// Drainer returns a drainer of this stream.
func (s *Stream) Drainer(commit Commit, log *slog.Logger) *Drainer {
	return &Drainer{Stream: s, commit: commit, log: log, takeOverFrom: map[streamName]string{}}
}

// DrainOnce commits one batch of abandoned or new entries, and reports whether
// there was any. An entry that is not committed stays, and is taken over later.
func (d *Drainer) DrainOnce(ctx context.Context) (more bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, d.timeouts.Drain)
	defer cancel()
	ownership, err := d.ownership(ctx)
	if err != nil {
		return false, d.redisFailed(err)
	}
	for _, name := range ownership.Own {
		found, streamErr := d.drainStream(ctx, streamName(name))
		more = more || found
		err = errors.Join(err, streamErr)
	}
	return more, err
}

func (d *Drainer) drainStream(ctx context.Context, name streamName) (found bool, err error) {
	entries, err := d.next(ctx, name)
	if err != nil {
		return false, d.redisFailed(err)
	}
	unauthenticated, err := d.deliver(ctx, name.stream(), entries)
	for _, entry := range unauthenticated {
		err = errors.Join(err, d.setAside(ctx, name, entry.ID))
	}
	return len(entries) > 0, err
}

func (d *Drainer) next(ctx context.Context, name streamName) (entries []redis.XMessage, err error) {
	if depth, err := d.client.XLen(ctx, name.stream()).Result(); err != nil || depth == 0 {
		return nil, err
	}
	entries, d.takeOverFrom[name], err = d.takeOver(ctx, name, d.takeOverFrom[name], takeOverAfter)
	if redis.HasErrorPrefix(err, "NOGROUP") { // the entries were put there by hand
		err = d.createGroup(ctx, name)
	}
	if err != nil || len(entries) > 0 {
		return entries, err
	}
	return d.readNew(ctx, name)
}

func (s *Stream) createGroup(ctx context.Context, name streamName) error {
	if err := s.client.XGroupCreate(ctx, name.stream(), group, "0").Err(); !redis.HasErrorPrefix(err, "BUSYGROUP") {
		return err
	}
	return nil
}

func (s *Stream) readNew(ctx context.Context, name streamName) ([]redis.XMessage, error) {
	streams, err := s.client.XReadGroup(ctx, &redis.XReadGroupArgs{
		Streams: []string{name.stream(), ">"}, Group: group, Consumer: consumer, Count: drainBatch, Block: -1,
	}).Result()
	if err != nil || len(streams) == 0 {
		return nil, ignoreNil(err)
	}
	return streams[0].Messages, nil
}

// takeOver claims pending entries that have been idle for at least idle, as XAUTOCLAIM does from Redis 7 on. Redis 6.0
// lacks that command, and 6.2 mishandles an entry that was deleted while it was pending.
func (s *Stream) takeOver(ctx context.Context, name streamName, from string, idle time.Duration) (entries []redis.XMessage, nextFrom string, err error) {
	pending, err := s.client.XPendingExt(ctx, &redis.XPendingExtArgs{
		Stream: name.stream(), Group: group, Start: cmp.Or(from, "-"), End: "+", Count: 10 * drainBatch,
	}).Result()
	var abandoned []string
	for _, entry := range pending {
		if entry.Idle >= idle {
			abandoned = append(abandoned, entry.ID)
		}
		nextFrom = parseID(entry.ID).after()
		if len(abandoned) == drainBatch {
			break
		}
	}
	if len(pending) < 10*drainBatch && len(abandoned) < drainBatch {
		nextFrom = "" // the end was reached
	}
	if len(abandoned) == 0 {
		return nil, nextFrom, ignoreNil(err)
	}

	claimed, err := s.client.XClaimJustID(ctx, &redis.XClaimArgs{
		Stream: name.stream(), Group: group, Consumer: consumer, MinIdle: idle, Messages: abandoned,
	}).Result()
	for _, id := range claimed {
		found, err := s.client.XRange(ctx, name.stream(), id, id).Result()
		if err == nil && len(found) == 0 {
			err = s.client.XAck(ctx, name.stream(), group, id).Err()
		}
		if err != nil {
			return nil, nextFrom, err
		}
		entries = append(entries, found...)
	}
	return entries, nextFrom, err
}

// These are scripts because a Redis that is out of memory refuses MULTI, just when deleting matters most.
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
func (d *Drainer) deliver(ctx context.Context, key string, entries []redis.XMessage) (unauthenticated []redis.XMessage, err error) {
	var ids []string
	var deliveries []store.Delivery
	for _, entry := range entries {
		if delivery, authentic := open(entry, d.ring); authentic {
			ids = append(ids, entry.ID)
			deliveries = append(deliveries, delivery)
		} else {
			unauthenticated = append(unauthenticated, entry)
		}
	}
	if len(deliveries) == 0 {
		return unauthenticated, nil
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
	return unauthenticated, err
}

func (d *Drainer) setAside(ctx context.Context, name streamName, id string) error {
	moved, err := moveEntry.Run(ctx, d.client, []string{name.stream(), name.aside()}, group, id).Bool()
	if moved {
		d.metrics.RescueEntries.WithLabelValues("set_aside").Inc()
		d.log.Error("no configured secret authenticates a rescue entry; it was set aside", "entry", id, "redis_key", name.aside())
	}
	return d.redisFailed(err)
}

// ReviewAside goes through the entries that were set aside, and commits those that the current secrets authenticate.
func (d *Drainer) ReviewAside(ctx context.Context) error {
	ownership, err := d.ownership(ctx)
	for _, name := range ownership.Own {
		from := "-"
		for from != "" && err == nil {
			from, err = d.reviewPage(ctx, streamName(name), from)
		}
	}
	return err
}

func (d *Drainer) reviewPage(ctx context.Context, name streamName, from string) (nextFrom string, err error) {
	ctx, cancel := context.WithTimeout(ctx, d.timeouts.Drain)
	defer cancel()
	entries, err := d.client.XRangeN(ctx, name.aside(), from, "+", drainBatch).Result()
	if err != nil || len(entries) == 0 {
		return "", d.redisFailed(err)
	}
	_, err = d.deliver(ctx, name.aside(), entries)
	return parseID(entries[len(entries)-1].ID).after(), err
}

func (d *Drainer) redisFailed(err error) error { return d.failed("drain", err) }

func ignoreNil(err error) error {
	if errors.Is(err, redis.Nil) {
		return nil
	}
	return err
}
