package feed

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/patience"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// ErrLeaseLost means that another process sends now, or that a replay or a restore has moved the cursor.
var ErrLeaseLost = errors.New("the destination's lease or cursor has changed")

// Outboxes is the sender's side of the destinations.
type Outboxes struct{ db *store.DB }

// NewOutboxes asks nothing of the database.
func NewOutboxes(db *store.DB) *Outboxes { return &Outboxes{db} }

// Enrol makes sure that a destination has a cursor, and notes what it wants. A
// new cursor is at the present, or at latest if that is earlier. It returns the cursor.
func (o *Outboxes) Enrol(ctx context.Context, d keyring.Destination, latest int64) (cursor int64, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience.Of(store.Timeout))
	defer cancel()
	err = o.db.General.QueryRow(ctx, `
		INSERT INTO allscale.destinations (name, cursor, began_after, stores, types, order_prefix)
		SELECT $1, least(taken, $2), least(taken, $2), $3, $4, $5 FROM allscale.counters WHERE table_name = 'payments'
		ON CONFLICT (name) DO UPDATE SET stores = excluded.stores, types = excluded.types, order_prefix = excluded.order_prefix
		RETURNING cursor`, d.Name, latest, d.Stores, d.Types, d.OrderPrefix).Scan(&cursor)
	return cursor, err
}

// Outbox is one process's hold on a destination. It is a lease in a row, so it
// works through a pooler and needs no open transaction.
type Outbox struct {
	db           *store.DB
	name, holder string
	lease        time.Duration
	cursor       int64
}

// Cursor is as last saved.
func (o *Outbox) Cursor() int64 { return o.cursor }

// Hold returns a nil Outbox if the destination is paused or another process
// holds it, and store.ErrNotFound if it is not enrolled.
func (o *Outboxes) Hold(ctx context.Context, name, holder string, lease time.Duration) (outbox *Outbox, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience.Of(store.Timeout))
	defer cancel()
	var cursor *int64
	err = o.db.General.QueryRow(ctx, `
		WITH held AS (
			UPDATE allscale.destinations SET holder = $2, held_until = now() + $3::interval
			WHERE name = $1 AND NOT paused AND (holder IS NULL OR holder = $2 OR held_until < now()) RETURNING cursor
		)
		SELECT (TABLE held) FROM allscale.destinations WHERE name = $1`, name, holder, lease).Scan(&cursor)
	if errors.Is(err, pgx.ErrNoRows) {
		err = store.ErrNotFound
	} else if cursor != nil {
		outbox = &Outbox{db: o.db, name: name, holder: holder, lease: lease, cursor: *cursor}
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

// NextEvent is as a Reader's.
func (o *Outbox) NextEvent() <-chan struct{} { return o.db.Seen.Risen() }

// Next returns the events after a seq, wanted or not, so that the cursor can pass both.
func (o *Outbox) Next(ctx context.Context, after int64, limit int) (page []Outgoing, err error) {
	var row Outgoing
	err = readPage(ctx, o.db, `
		SELECT next.* FROM allscale.destinations d, LATERAL (
			SELECT id, seq, type, created_at, store, CASE WHEN allscale.is_wanted(d, store, type, order_id) THEN data END
			FROM allscale.feed WHERE seq > @after ORDER BY seq LIMIT @limit
		) next WHERE name = @name`,
		store.Args{"name": o.name, "after": after, "limit": limit}, &row.Event, func() { page = append(page, row) })
	// A shop is about to see these seqs, so they must never be drawn again.
	o.db.Seen.Raise(store.Marks{Payment: max(after, row.Seq)})
	return page, err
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
func (o *Outbox) Due(ctx context.Context, except []int64, limit int) (due []Outgoing, err error) {
	var row Outgoing
	err = readPage(ctx, o.db, `
		SELECT e.*, attempts, coalesce(delivered_at > attempted_at, false)
		FROM allscale.parked_events p JOIN allscale.destinations ON name = destination,
		LATERAL (SELECT id, seq, type, created_at, store, data FROM allscale.feed WHERE seq = p.seq OFFSET 0) e
		WHERE destination = @name AND next_attempt_at <= now() AND p.seq <> ALL (coalesce(@except::bigint[], '{}'))
		ORDER BY next_attempt_at LIMIT @limit`,
		store.Args{"name": o.name, "except": except, "limit": limit}, &row.Event, func() { due = append(due, row) }, &row.Attempts, &row.OthersAccepted)
	return due, err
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
	seqs := make([]int64, len(p.Refused))
	problems := make([]string, len(p.Refused))
	waits := make([]time.Duration, len(p.Refused))
	for i, r := range p.Refused {
		seqs[i] = r.Seq
		problems[i] = r.Error
		waits[i] = time.Until(r.RetryAt) // by Postgres's clock from here on
	}
	err = o.db.General.QueryRow(ctx, `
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
		SELECT paused FROM held, set_config('synchronous_commit', 'off', true)`, store.Args{
		"name": o.name, "holder": o.holder, "lease": o.lease, "saved": o.cursor, "cursor": p.Cursor, "release": p.Release,
		"delivered": p.Delivered, "error": p.LastError, "seqs": seqs, "problems": problems, "waits": waits, "unparked": p.Unparked,
	}).Scan(&paused)
	if errors.Is(err, pgx.ErrNoRows) {
		return false, ErrLeaseLost
	} else if err == nil {
		o.cursor = p.Cursor
	}
	return paused, err
}
