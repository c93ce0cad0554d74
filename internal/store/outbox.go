package store

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/patience"
)

// ErrLeaseLost means that another process sends now, or that a replay or a restore has moved the cursor.
var ErrLeaseLost = errors.New("the destination's lease or cursor has changed")

// wanted is true of a row of the feed that the destination d asks for.
const wanted = `(d.stores IS NULL OR store = ANY (d.stores))
	AND (d.types IS NULL OR type = ANY (d.types) OR split_part(type, '.', 1) || '.*' = ANY (d.types))
	AND (d.order_prefix = '' OR starts_with(order_id, d.order_prefix))`

// Enrol makes sure that a destination has a cursor, and notes what it wants. A
// new cursor is at the present, or at latest if that is earlier. It returns the cursor.
func (db *DB) Enrol(ctx context.Context, d keyring.Destination, latest int64) (cursor int64, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience.Of(Timeout))
	defer cancel()
	err = db.reads.QueryRow(ctx, `
		INSERT INTO allscale.destinations (name, cursor, began_after, stores, types, order_prefix)
		SELECT $1, least(taken, $2), least(taken, $2), $3, $4, $5 FROM allscale.counters WHERE table_name = 'payments'
		ON CONFLICT (name) DO UPDATE SET stores = excluded.stores, types = excluded.types, order_prefix = excluded.order_prefix
		RETURNING cursor`, d.Name, latest, d.Stores, d.Types, d.OrderPrefix).Scan(&cursor)
	return cursor, err
}

// Outbox is one process's hold on a destination. It is a lease in a row, so it
// works through a pooler and needs no open transaction.
type Outbox struct {
	db           *DB
	name, holder string
	lease        time.Duration
	// Cursor is as last saved.
	Cursor int64
}

// Hold returns a nil Outbox if the destination is paused or another process
// holds it, and ErrNotFound if it is not enrolled.
func (db *DB) Hold(ctx context.Context, name, holder string, lease time.Duration) (outbox *Outbox, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience.Of(Timeout))
	defer cancel()
	var cursor *int64
	err = db.reads.QueryRow(ctx, `
		WITH held AS (
			UPDATE allscale.destinations SET holder = $2, held_until = now() + $3::interval
			WHERE name = $1 AND NOT paused AND (holder IS NULL OR holder = $2 OR held_until < now()) RETURNING cursor
		)
		SELECT (TABLE held) FROM allscale.destinations WHERE name = $1`, name, holder, lease).Scan(&cursor)
	if errors.Is(err, pgx.ErrNoRows) {
		err = ErrNotFound
	} else if cursor != nil {
		outbox = &Outbox{db: db, name: name, holder: holder, lease: lease, Cursor: *cursor}
	}
	return outbox, err
}

// Outgoing is an event on its way to a destination.
type Outgoing struct {
	// Event has no Data if the destination does not want it.
	Event
	// Attempts is 0 unless it is parked.
	Attempts int
	// OthersAccepted is true if the shop has taken another event since it last refused this one.
	OthersAccepted bool
}

// Next returns the events after a seq, wanted or not, so that the cursor can pass both.
func (o *Outbox) Next(ctx context.Context, after int64, limit int) ([]Outgoing, error) {
	return readFeed(ctx, o.db, func(e *Outgoing) (*Event, []any) { return &e.Event, e.fields() }, `
		SELECT next.* FROM allscale.destinations d, LATERAL (
			SELECT id, seq, type, created_at, store, CASE WHEN `+wanted+` THEN data END FROM allscale.feed WHERE seq > $2 ORDER BY seq LIMIT $3
		) next WHERE name = $1`, o.name, after, limit)
}

// MayHaveMore reports whether a page ended at a limit, and not at the end of the feed.
func MayHaveMore(page []Outgoing, limit int) bool {
	size := 0
	for _, event := range page {
		size += len(event.Data)
	}
	return len(page) == limit || size >= maxPageBytes
}

// Due returns the parked events whose time has come, but for those given.
func (o *Outbox) Due(ctx context.Context, except []int64, limit int) ([]Outgoing, error) {
	parts := func(e *Outgoing) (*Event, []any) { return &e.Event, append(e.fields(), &e.Attempts, &e.OthersAccepted) }
	return readFeed(ctx, o.db, parts, `
		SELECT e.*, attempts, coalesce(delivered_at > attempted_at, false)
		FROM allscale.parked_events p JOIN allscale.destinations ON name = destination,
		LATERAL (`+selectEvents+` WHERE seq = p.seq OFFSET 0) e
		WHERE destination = $1 AND next_attempt_at <= now() AND p.seq <> ALL (coalesce($2::bigint[], '{}'))
		ORDER BY next_attempt_at LIMIT $3`, o.name, except, limit)
}

// Refusal is an event to park, or to leave parked.
type Refusal struct {
	Seq     int64
	Error   string
	RetryAt time.Time
}

// Progress is what has happened since the last Save.
type Progress struct {
	Cursor    int64
	Refused   []Refusal
	Unparked  []int64
	Delivered bool
	LastError string
	// Release ends the hold.
	Release bool
}

// Save writes progress as one, renews the lease, and reports whether an operator has paused the destination.
// It does not wait for the disk: to lose it only sends some events again.
func (o *Outbox) Save(ctx context.Context, p Progress) (paused bool, err error) {
	seqs, problems, waits := make([]int64, len(p.Refused)), make([]string, len(p.Refused)), make([]time.Duration, len(p.Refused))
	for i, r := range p.Refused {
		seqs[i], problems[i], waits[i] = r.Seq, r.Error, time.Until(r.RetryAt) // by Postgres's clock from here on
	}
	err = o.db.reads.QueryRow(ctx, `
		WITH held AS (
			UPDATE allscale.destinations SET cursor = @cursor, holder = CASE WHEN NOT @release THEN holder END, held_until = now() + @lease::interval,
				delivered_at = CASE WHEN @delivered THEN now() ELSE delivered_at END,
				last_error = coalesce(nullif(@error, ''), last_error), last_error_at = CASE WHEN @error = '' THEN last_error_at ELSE now() END
			WHERE name = @name AND holder = @holder AND cursor = @saved RETURNING name, paused
		), parked AS (
			INSERT INTO allscale.parked_events AS p (destination, seq, attempts, next_attempt_at, last_error)
			SELECT name, seq, 1, now() + wait, problem FROM held, unnest(@seqs::bigint[], @problems::text[], @waits::interval[]) refused (seq, problem, wait)
			ON CONFLICT (destination, seq) DO UPDATE SET attempts = p.attempts + 1, attempted_at = now(), last_error = excluded.last_error,
				next_attempt_at = CASE WHEN p.next_attempt_at IS NOT NULL THEN excluded.next_attempt_at END
		), unparked AS (
			DELETE FROM allscale.parked_events WHERE destination = (SELECT name FROM held) AND seq = ANY (@unparked)
		)
		SELECT paused FROM held, set_config('synchronous_commit', 'off', true)`, pgx.NamedArgs{
		"name": o.name, "holder": o.holder, "lease": o.lease, "saved": o.Cursor, "cursor": p.Cursor, "release": p.Release,
		"delivered": p.Delivered, "error": p.LastError, "seqs": seqs, "problems": problems, "waits": waits, "unparked": p.Unparked,
	}).Scan(&paused)
	if errors.Is(err, pgx.ErrNoRows) {
		return false, ErrLeaseLost
	} else if err == nil {
		o.Cursor = p.Cursor
	}
	return paused, err
}
