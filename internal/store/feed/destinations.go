package feed

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// BacklogScan is how many events past a cursor are looked at, to count those that wait.
const BacklogScan = 100_000

// Destinations lets an operator inspect and control forwarding.
type Destinations struct{ db *store.DB }

// NewDestinations returns a Destinations that uses db.
func NewDestinations(db *store.DB) *Destinations { return &Destinations{db} }

// Destination is the state of forwarding to one destination.
type Destination struct {
	Name   string `json:"name"`
	Cursor int64  `json:"cursor"`
	Paused bool   `json:"paused"`
	// Held is true while a process holds the lease to send to the destination.
	Held bool `json:"held"`
	// Configured is true while a running replica has the destination in its settings. Disputed is true while running
	// replicas have different settings for it.
	Configured bool `json:"configured"`
	Disputed   bool `json:"disputed"`
	// FirstHTMLReply is the seq of the first event that the destination accepted with a web page as its answer. That is a
	// sign that the shop may not have got the event.
	FirstHTMLReply *int64 `json:"first_page" db:"first_page"`
	// Backlog counts the events that have not been tried. If BacklogCut is true, counting stopped early and there may
	// be more.
	Backlog    int64 `json:"backlog"`
	BacklogCut bool  `json:"backlog_cut"`
	Parked     int64 `json:"parked"`
	Dismissed  int64 `json:"dismissed"`
	// The oldest event that is in the backlog or parked.
	OldestSeq   *int64     `json:"oldest_seq"`
	OldestType  *string    `json:"oldest_type"`
	OldestAt    *time.Time `json:"oldest_at"`
	DeliveredAt *time.Time `json:"delivered_at"`
	LastError   *string    `json:"last_error"`
	LastErrorAt *time.Time `json:"last_error_at"`
}

// All returns every destination that has been enrolled and not removed.
func (d *Destinations) All(ctx context.Context) ([]Destination, error) {
	return d.read(ctx, BacklogScan)
}

// AllQuickly is like All, but counts only a tenth as far into a backlog, and so is quick enough for a web page.
func (d *Destinations) AllQuickly(ctx context.Context) ([]Destination, error) {
	return d.read(ctx, BacklogScan/10)
}

func (d *Destinations) read(ctx context.Context, scan int) ([]Destination, error) {
	return store.All[Destination](ctx, d.db.General, `
		SELECT name, cursor, paused, held, held OR versions > 0 AS configured, versions > 1 AS disputed, first_page, backlog, backlog_cut, parked, dismissed,
		       oldest.seq AS oldest_seq, oldest.type AS oldest_type, oldest.created_at AS oldest_at, delivered_at, last_error, last_error_at
		FROM allscale.destinations d,
		LATERAL (
			SELECT holder IS NOT NULL AND held_until > now() AS held, count(DISTINCT fingerprint) AS versions
			FROM allscale.senders WHERE destination = name AND expires_at > now()
		) replicas,
		LATERAL (
			SELECT count(*) FILTER (WHERE wanted) AS backlog, count(*) = @scan::bigint AS backlog_cut, min(seq) FILTER (WHERE wanted) AS first
			FROM (SELECT seq, allscale.is_wanted(d, store, type, order_id) AS wanted FROM allscale.feed WHERE seq > d.cursor ORDER BY seq LIMIT @scan) next
		) waiting,
		LATERAL (
			SELECT count(next_attempt_at) AS parked, count(*) - count(next_attempt_at) AS dismissed, min(seq) FILTER (WHERE next_attempt_at IS NOT NULL) AS first
			FROM allscale.parked_events WHERE destination = name
		) refused
		LEFT JOIN LATERAL (SELECT seq, type, created_at FROM allscale.feed WHERE seq = least(waiting.first, refused.first) OFFSET 0) oldest ON true
		ORDER BY name`, store.Args{"scan": scan}, store.NoJIT)
}

// Undelivered is an event that a destination has not accepted.
type Undelivered struct {
	Destination string    `json:"destination"`
	Seq         int64     `json:"seq"`
	ID          string    `json:"id"`
	Type        string    `json:"type"`
	OrderID     *string   `json:"order_id"`
	CreatedAt   time.Time `json:"timestamp"`
	// State is waiting, parked or dismissed.
	State         string     `json:"state"`
	Attempts      int        `json:"attempts"`
	NextAttemptAt *time.Time `json:"next_attempt_at"`
	LastError     string     `json:"last_error"`
}

// Undelivered returns a destination's oldest parked and waiting events or, if dismissed is true, its oldest dismissed
// events.
func (d *Destinations) Undelivered(ctx context.Context, name string, dismissed bool, limit int) ([]Undelivered, error) {
	return store.All[Undelivered](ctx, d.db.General, `
		SELECT name AS destination, e.*, coalesce(attempts, 0) AS attempts, next_attempt_at, coalesce(p.last_error, '') AS last_error,
		       CASE WHEN p.seq IS NULL THEN 'waiting' WHEN next_attempt_at IS NULL THEN 'dismissed' ELSE 'parked' END AS state
		FROM allscale.destinations d, LATERAL (
			(SELECT seq FROM allscale.parked_events WHERE destination = name AND (next_attempt_at IS NULL) = @dismissed ORDER BY seq LIMIT @limit)
			UNION (SELECT seq FROM allscale.feed WHERE seq > d.cursor AND NOT @dismissed AND allscale.is_wanted(d, store, type, order_id) ORDER BY seq LIMIT @limit)
		) due LEFT JOIN allscale.parked_events p ON p.destination = @name AND p.seq = due.seq,
		LATERAL (SELECT seq, id, type, order_id, created_at FROM allscale.feed WHERE seq = due.seq OFFSET 0) e
		WHERE name = @name ORDER BY e.seq LIMIT @limit`, store.Args{"name": name, "dismissed": dismissed, "limit": limit}, store.NoJIT)
}

// RetryParked makes parked or dismissed events due now: those given, or else all that are parked. It returns their seqs.
func (d *Destinations) RetryParked(ctx context.Context, name string, seqs []int64) ([]int64, error) {
	return d.schedule(ctx, name, seqs, true)
}

// DismissParked gives up on parked events: those given, or else all. It returns their seqs.
func (d *Destinations) DismissParked(ctx context.Context, name string, seqs []int64) ([]int64, error) {
	return d.schedule(ctx, name, seqs, false)
}

func (d *Destinations) schedule(ctx context.Context, name string, seqs []int64, due bool) ([]int64, error) {
	return d.order(ctx, `
		WITH revised AS (UPDATE allscale.destinations SET revision = revision + (NOT @due)::int WHERE name = @name RETURNING name)
		UPDATE allscale.parked_events SET next_attempt_at = CASE WHEN @due THEN now() END, set_aside_at = NULL
		WHERE destination = (TABLE revised) AND coalesce(seq = ANY (@seqs), next_attempt_at IS NOT NULL OR NOT @due AND set_aside_at IS NOT NULL)
		RETURNING seq`, store.Args{"name": name, "seqs": seqs, "due": due})
}

// order runs the statement for an operator's command, and commits it as durably as a payment. It returns the seqs that
// the statement returns, if any.
func (d *Destinations) order(ctx context.Context, sql string, args store.Args) (seqs []int64, err error) {
	err = store.Transact(ctx, d.db.General, func(tx pgx.Tx) error {
		seqs, err = store.Column[int64](ctx, tx, sql, args)
		if err == nil {
			_, err = tx.Exec(ctx, `SELECT allscale.commit_durably()`)
		}
		return err
	})
	return seqs, err
}

// DismissHTMLReplies clears a destination's FirstHTMLReply, and with it the warning that events were answered with web pages.
func (d *Destinations) DismissHTMLReplies(ctx context.Context, name string) error {
	_, err := d.order(ctx, `UPDATE allscale.destinations SET first_page = NULL WHERE name = @name`, store.Args{"name": name})
	return err
}

// Remove forgets a destination, with its cursor and its parked events.
func (d *Destinations) Remove(ctx context.Context, name string) error {
	_, err := d.order(ctx, `SELECT 0 FROM allscale.remove_destination(@name)`, store.Args{"name": name})
	return err
}

// Pause stops sending to a destination, or resumes it if paused is false. The events wait meanwhile.
func (d *Destinations) Pause(ctx context.Context, name string, paused bool) error {
	_, err := d.order(ctx, `UPDATE allscale.destinations SET paused = @paused WHERE name = @name`, store.Args{"name": name, "paused": paused})
	return err
}

// CountReplay counts the events that Replay would send, other than those that are waiting anyway.
func (d *Destinations) CountReplay(ctx context.Context, name string, after int64) (count int64, err error) {
	err = d.db.General.QueryRow(ctx, `
		SELECT count(*) FROM allscale.destinations d, allscale.feed WHERE name = $1 AND seq > $2 AND seq <= d.cursor 
		  AND allscale.is_wanted(d, store, type, order_id)`, name, after).Scan(&count)
	return count, err
}

// Replay moves a destination's cursor back to after, so that later events are sent again. It never moves the cursor
// forward. Parked events beyond the new cursor are unparked, and are sent like the rest.
func (d *Destinations) Replay(ctx context.Context, name string, after int64) error {
	_, err := d.order(ctx, `
		WITH moved AS (
			UPDATE allscale.destinations
			SET cursor = @after, began_after = least(began_after, @after), first_page = CASE WHEN first_page <= @after THEN first_page END
			WHERE name = @name AND cursor > @after RETURNING name
		)
		DELETE FROM allscale.parked_events WHERE destination = (TABLE moved) AND seq > @after`, store.Args{"name": name, "after": after})
	return err
}

// SeqBefore returns the highest seq such that every event since a moment is above it.
func (d *Destinations) SeqBefore(ctx context.Context, moment time.Time) (int64, error) {
	return store.Value[int64](ctx, d.db.General, `
		SELECT coalesce((SELECT min(seq + 0) - 1 FROM allscale.feed WHERE created_at >= @moment), (SELECT max(seq) FROM allscale.feed), 0)`,
		store.Args{"moment": moment})
}
