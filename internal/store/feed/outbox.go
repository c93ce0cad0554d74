package feed

import (
	"context"
	"errors"
	"maps"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// ErrLeaseLost means that another process has taken the destination over, or that a replay or a restore has moved the
// destination's cursor.
var ErrLeaseLost = errors.New("the destination's lease or cursor has changed")

// Outboxes is what the forwarder uses to enrol destinations, and to take the lease on each.
type Outboxes struct{ db *store.DB }

// NewOutboxes returns an Outboxes that uses db.
func NewOutboxes(db *store.DB) *Outboxes { return &Outboxes{db} }

// Enrol makes sure that a destination has a cursor, stores its filters, and returns the cursor. A new cursor starts at
// the end of the feed, or at the seq latest if that is lower.
func (o *Outboxes) Enrol(ctx context.Context, d keyring.Destination, latest int64) (cursor int64, err error) {
	ctx, cancel := context.WithTimeout(ctx, o.db.Timeouts.Statement)
	defer cancel()
	err = o.db.General.QueryRow(ctx, `
		INSERT INTO allscale.destinations (name, cursor, began_after, stores, types, order_prefix)
		SELECT $1, least(taken, $2), least(taken, $2), $3, $4, $5 FROM allscale.counters WHERE table_name = 'payments'
		ON CONFLICT (name) DO UPDATE SET stores = excluded.stores, types = excluded.types, order_prefix = excluded.order_prefix
		RETURNING cursor`, d.Name, latest, d.Stores, d.Types, d.OrderPrefix).Scan(&cursor)
	return cursor, err
}

// Sender is one replica's settings for a destination.
type Sender struct {
	keyring.Destination
	// ID is unique to this sender, among all replicas.
	ID string
}

// Linger is how long a sender's filters still count after it has stopped. Events that only that sender wants are set
// aside for so long, and not skipped.
const Linger = 10 * time.Minute

// Declare publishes a sender's settings to the other replicas. The sender has had those settings for age, and counts as
// stopped after lasts, unless it declares them again.
func (o *Outboxes) Declare(ctx context.Context, s Sender, age, lasts time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, o.db.Timeouts.Statement)
	defer cancel()
	_, err := o.db.General.Exec(ctx, `SELECT allscale.declare_sender($1, $2, $3, $4, $5, $6, $7, $8)`,
		s.ID, s.Name, s.Fingerprint(), s.Stores, s.Types, s.OrderPrefix, age, lasts)
	return err
}

// Outbox is one process's lease on a destination. The lease is kept in a row, so it works through a pooler and needs no
// open transaction.
type Outbox struct {
	db          *store.DB
	sender      Sender
	fingerprint string
	lease       time.Duration
	cursor      int64
	revision    int64
}

// args returns the arguments that every query of an Outbox may name, together with those in more.
func (o *Outbox) args(more store.Args) store.Args {
	args := store.Args{
		"name": o.sender.Name, "holder": o.sender.ID, "lease": o.lease, "fingerprint": o.fingerprint,
		"stores": o.sender.Stores, "types": o.sender.Types, "prefix": o.sender.OrderPrefix,
	}
	maps.Copy(args, more)
	return args
}

// Cursor returns the destination's cursor, as it was last saved.
func (o *Outbox) Cursor() int64 { return o.cursor }

// Hold takes the lease on a destination. It returns a nil Outbox if the destination is paused, another process has the
// lease, or a replica has newer settings. It returns store.ErrNotFound if the destination is not enrolled.
//
// Events that were set aside within the last day become due, if this sender's filters select them. Older events do not,
// since sending them could fulfil old orders again.
func (o *Outboxes) Hold(ctx context.Context, s Sender, lease time.Duration) (*Outbox, error) {
	ctx, cancel := context.WithTimeout(ctx, o.db.Timeouts.Statement)
	defer cancel()
	outbox := &Outbox{db: o.db, sender: s, fingerprint: s.Fingerprint(), lease: lease}
	held, err := store.One[struct{ Cursor, Revision *int64 }](ctx, o.db.General, `
		WITH held AS (
			UPDATE allscale.destinations
			SET holder = @holder, held_until = now() + @lease::interval, stores = @stores, types = @types, order_prefix = @prefix
			WHERE name = @name AND NOT paused AND (holder IS NULL OR holder = @holder OR held_until < now())
			  AND NOT allscale.is_superseded(name, @fingerprint, @lease)
			RETURNING name, cursor, revision
		), wanted AS (
			UPDATE allscale.parked_events p SET next_attempt_at = now(), set_aside_at = NULL
			WHERE destination = (SELECT name FROM held) AND set_aside_at > now() - interval '1 day'
			  AND (SELECT allscale.selects(@stores, @types, @prefix, store, type, order_id) FROM allscale.feed WHERE seq = p.seq)
		)
		SELECT held.cursor, held.revision FROM allscale.destinations d LEFT JOIN held USING (name) WHERE d.name = @name`,
		outbox.args(nil), store.NoJIT)
	if err != nil || held.Cursor == nil {
		return nil, err
	}
	outbox.cursor = *held.Cursor
	outbox.revision = *held.Revision
	return outbox, nil
}

// Outgoing is an event on its way to a destination.
type Outgoing struct {
	// Event has no Data if the destination does not want it.
	Event
	// Attempts is how often a parked event has been tried. It is 0 for any other event.
	Attempts int
	// OthersAccepted is true if the shop has taken another event since it last refused this one.
	OthersAccepted bool
}

// NextEvent returns a channel that is closed once there may be a new event, as Reader.NextEvent does.
func (o *Outbox) NextEvent() <-chan struct{} { return o.db.Seen.Risen() }

// Next returns the events after a seq. It includes those that the destination does not want, with no Data, so that the
// cursor can move past them.
func (o *Outbox) Next(ctx context.Context, after int64, limit int) (page []Outgoing, err error) {
	var row Outgoing
	err = readPage(ctx, o.db, `SELECT * FROM allscale.feed_page(@after, @limit, @stores, @types, @prefix)`,
		o.args(store.Args{"after": after, "limit": limit}), &row.Event, func() { page = append(page, row) })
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

// Due returns the parked events that are due for a retry, leaving out the seqs in except. A due event that the filters
// no longer select is set aside instead.
func (o *Outbox) Due(ctx context.Context, except []int64, limit int) (due []Outgoing, err error) {
	// Usually no event is due, and the main query below takes long to plan.
	anyDue, err := store.Value[bool](ctx, o.db.General, `
		SELECT EXISTS (SELECT FROM allscale.parked_events WHERE destination = @name AND next_attempt_at <= now())`, o.args(nil))
	if !anyDue {
		return nil, err
	}
	var row Outgoing
	err = readPage(ctx, o.db, `
		WITH due AS MATERIALIZED (
			SELECT e.*, attempts, coalesce(delivered_at > attempted_at, false) AS others_accepted
			FROM allscale.parked_events p JOIN allscale.destinations ON name = destination, LATERAL (
				SELECT id, seq, type, created_at, store, CASE WHEN allscale.selects(@stores, @types, @prefix, store, type, order_id) THEN data END AS data
				FROM allscale.feed WHERE seq = p.seq OFFSET 0
			) e
			WHERE destination = @name AND next_attempt_at <= now() AND p.seq <> ALL (coalesce(@except::bigint[], '{}'))
			ORDER BY next_attempt_at LIMIT @limit
		), unwanted AS (
			UPDATE allscale.parked_events SET next_attempt_at = NULL, set_aside_at = now(), last_error = 'set aside, since the filters leave it out'
			WHERE destination = @name AND seq = ANY (ARRAY(SELECT seq FROM due WHERE data IS NULL)) AND next_attempt_at IS NOT NULL
		)
		SELECT due.* FROM due, set_config('synchronous_commit', 'off', true) WHERE data IS NOT NULL`,
		o.args(store.Args{"except": except, "limit": limit}), &row.Event, func() { due = append(due, row) }, &row.Attempts, &row.OthersAccepted)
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
	LastError Refusal
	// FirstHTMLReply is the lowest seq that was answered with a web page, or 0.
	FirstHTMLReply int64
	// Release gives up the lease.
	Release bool
}

// Save writes progress in one statement, and renews the lease. It reports whether the sender must stop: because the
// destination is paused, a replica has newer settings, or events that the sender may have in memory were dismissed or
// erased.
//
// An event that the cursor passes is set aside if only another replica's filters select it. Save does not wait for the
// disk, since a lost save only means that some events are sent again.
func (o *Outbox) Save(ctx context.Context, p Progress) (stop bool, err error) {
	seqs := make([]int64, len(p.Refused))
	problems := make([]string, len(p.Refused))
	waits := make([]time.Duration, len(p.Refused))
	for i, r := range p.Refused {
		seqs[i] = r.Seq
		problems[i] = r.Error
		waits[i] = time.Until(r.RetryAt) // sent as a duration, so that Postgres's clock times the retry
	}
	stop, err = store.Value[bool](ctx, o.db.General, `
		WITH held AS (
			UPDATE allscale.destinations SET cursor = @cursor, holder = CASE WHEN NOT @release THEN holder END, held_until = now() + @lease::interval,
				delivered_at = CASE WHEN @delivered THEN now() ELSE delivered_at END, first_page = least(first_page, nullif(@page::bigint, 0)),
				last_error = CASE WHEN @error = '' THEN last_error ELSE allscale.fit_to_keep(@error, @error_seq) END,
				last_error_at = CASE WHEN @error = '' THEN last_error_at ELSE now() END
			WHERE name = @name AND holder = @holder AND cursor = @saved RETURNING name, paused, revision
		), parked AS (
			INSERT INTO allscale.parked_events AS p (destination, seq, attempts, next_attempt_at, last_error)
			SELECT name, seq, 1, now() + wait, allscale.fit_to_keep(problem, seq)
			FROM held, unnest(@seqs::bigint[], @problems::text[], @waits::interval[]) refused (seq, problem, wait)
			ON CONFLICT (destination, seq) DO UPDATE SET attempts = p.attempts + 1, attempted_at = now(), last_error = excluded.last_error,
				next_attempt_at = CASE WHEN p.next_attempt_at IS NOT NULL THEN excluded.next_attempt_at END
		), unparked AS (
			DELETE FROM allscale.parked_events WHERE destination = (SELECT name FROM held) AND seq = ANY (@unparked)
		), others AS MATERIALIZED (
			SELECT DISTINCT stores, types, order_prefix FROM allscale.senders
			WHERE destination = (SELECT name FROM held) AND expires_at > now() - @linger::interval
			  AND (stores, types, order_prefix) IS DISTINCT FROM (@stores::text[], @types::text[], @prefix::text)
		), set_aside AS (
			INSERT INTO allscale.parked_events (destination, seq, attempts, set_aside_at, last_error)
			SELECT @name, seq, 1, now(), 'set aside, since only another replica wants it' FROM allscale.feed
			WHERE EXISTS (TABLE others) AND seq > @saved AND seq <= @cursor
			  AND NOT coalesce(allscale.selects(@stores, @types, @prefix, store, type, order_id), false)
			  AND EXISTS (SELECT FROM others WHERE allscale.selects(stores, types, order_prefix, store, type, order_id))
			ON CONFLICT DO NOTHING
		)
		SELECT paused OR revision <> @revision OR allscale.is_superseded(name, @fingerprint, @lease)
		FROM held, set_config('synchronous_commit', 'off', true)`, o.args(store.Args{
		"saved": o.cursor, "revision": o.revision, "linger": Linger, "cursor": p.Cursor, "release": p.Release,
		"delivered": p.Delivered, "page": p.FirstHTMLReply, "error": p.LastError.Error, "error_seq": p.LastError.Seq,
		"seqs": seqs, "problems": problems, "waits": waits, "unparked": p.Unparked,
	}), store.NoJIT)
	if errors.Is(err, store.ErrNotFound) {
		return false, ErrLeaseLost
	} else if err == nil {
		o.cursor = p.Cursor
	}
	return stop, err
}
