package store

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
)

// StatusSeen is a row of allscale.checkout_statuses.
type StatusSeen struct {
	Status payload.Status
	SeenAt time.Time
	TxHash *string
}

// Statuses returns those in which a checkout was found, in order. Of one that an
// older binary checked, only the last is known.
func (db *DB) Statuses(ctx context.Context, storeName, intentID string) ([]StatusSeen, error) {
	return collect[StatusSeen](ctx, db, `
		WITH seen AS (SELECT status, seen_at, tx_hash FROM allscale.checkout_statuses WHERE (checkout_intent_id, store) = (@id, @store))
		TABLE seen UNION ALL
		SELECT status, coalesce(checked_at, watched_at), NULL FROM allscale.checkout_intents
		WHERE (checkout_intent_id, store) = (@id, @store) AND status IS NOT NULL AND status NOT IN (SELECT status FROM seen)
		ORDER BY seen_at`, pgx.NamedArgs{"store": storeName, "id": intentID})
}

// Told is an event, and what each destination has had of it.
type Told struct {
	Seq       int64
	ID, Type  string
	CreatedAt time.Time
	Sendings  []Sending
}

// Sending is how one event stands with one destination.
type Sending struct {
	Destination string `json:"destination"`
	// State is delivered, waiting, parked, dismissed, not wanted or not sent.
	State     string `json:"state"`
	LastError string `json:"last_error"`
}

// Told returns a checkout's first events.
func (db *DB) Told(ctx context.Context, storeName, intentID string, limit int) ([]Told, error) {
	return collectWithoutJIT[Told](ctx, db, `
		SELECT seq, id, type, created_at, (
			SELECT json_agg(json_build_object('destination', name, 'last_error', p.last_error, 'state', CASE
				WHEN p.seq IS NOT NULL THEN CASE WHEN next_attempt_at IS NULL THEN 'dismissed' ELSE 'parked' END
				WHEN (`+wanted+`) IS NOT TRUE THEN 'not wanted'
				WHEN feed.seq > cursor THEN 'waiting'
				WHEN feed.seq <= began_after THEN 'not sent'
				ELSE 'delivered' END) ORDER BY name)
			FROM allscale.destinations d LEFT JOIN allscale.parked_events p ON (destination, p.seq) = (name, feed.seq)
		) AS sendings
		FROM allscale.feed WHERE checkout_intent_id = @id AND store = @store AND type NOT LIKE 'payout.%' ORDER BY seq + 0 LIMIT @limit`,
		pgx.NamedArgs{"store": storeName, "id": intentID, "limit": limit})
}

// MostCounted is where each count of Trouble stops.
const MostCounted = 1000

// Trouble counts what a person should look at.
type Trouble struct {
	// These never end by themselves, so only the recent ones count.
	WrongAmount, PaidTwice, TestCoins, Underpaid int64

	InReview, Quarantined int64
}

// Trouble reads only small indexes.
func (db *DB) Trouble(ctx context.Context, since time.Time) (Trouble, error) {
	count := func(rows string) string { return `(SELECT count(*) FROM (` + rows + ` LIMIT @most) counted)` }
	odd := func(match Match) string {
		return count(`SELECT FROM (SELECT seq FROM allscale.payment_matches WHERE match = '` + string(match) + `' ORDER BY seq DESC LIMIT @most) m
			WHERE (SELECT received_at FROM allscale.payments WHERE seq = m.seq) >= @since`)
	}
	return only[Trouble](ctx, db, `SELECT `+odd(WrongAmount)+` AS wrong_amount, `+odd(PaidTwice)+` AS paid_twice, `+odd(TestCoins)+` AS test_coins,
		`+count(`SELECT FROM allscale.checkout_intents WHERE status = -3 AND watched_at >= @since ORDER BY watched_at`)+` AS underpaid,
		`+count(`SELECT FROM allscale.checkout_intents WHERE status = 4 ORDER BY watched_at`)+` AS in_review,
		`+count(`SELECT FROM allscale.deliveries WHERE outcome = 'quarantined'`)+` AS quarantined`, pgx.NamedArgs{"since": since, "most": MostCounted})
}
