package backoffice

import (
	"context"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// StatusSeen is a row of allscale.checkout_statuses.
type StatusSeen struct {
	Status payload.Status
	SeenAt time.Time
	TxHash *string
}

// Statuses returns those in which a checkout was found, in order. Of one that an
// older binary checked, only the last is known.
func (q *Queries) Statuses(ctx context.Context, storeName, intentID string) ([]StatusSeen, error) {
	return store.All[StatusSeen](ctx, q.db.General, `
		WITH seen AS (SELECT status, seen_at, tx_hash FROM allscale.checkout_statuses WHERE (checkout_intent_id, store) = (@id, @store))
		TABLE seen UNION ALL
		SELECT status, coalesce(checked_at, watched_at), NULL FROM allscale.checkout_intents
		WHERE (checkout_intent_id, store) = (@id, @store) AND status IS NOT NULL AND status NOT IN (SELECT status FROM seen)
		ORDER BY seen_at`, store.Args{"store": storeName, "id": intentID})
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
func (q *Queries) Told(ctx context.Context, storeName, intentID string, limit int) ([]Told, error) {
	return store.All[Told](ctx, q.db.General, `
		SELECT seq, id, type, created_at, (
			SELECT json_agg(json_build_object('destination', name, 'last_error', p.last_error, 'state', CASE
				WHEN p.seq IS NOT NULL THEN CASE WHEN next_attempt_at IS NULL THEN 'dismissed' ELSE 'parked' END
				WHEN allscale.is_wanted(d, store, type, order_id) IS NOT TRUE THEN 'not wanted'
				WHEN feed.seq > cursor THEN 'waiting'
				WHEN feed.seq <= began_after THEN 'not sent'
				ELSE 'delivered' END) ORDER BY name)
			FROM allscale.destinations d LEFT JOIN allscale.parked_events p ON (destination, p.seq) = (name, feed.seq)
		) AS sendings
		FROM allscale.feed WHERE checkout_intent_id = @id AND store = @store AND type NOT LIKE 'payout.%' ORDER BY seq + 0 LIMIT @limit`,
		store.Args{"store": storeName, "id": intentID, "limit": limit}, store.NoJIT)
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
func (q *Queries) Trouble(ctx context.Context, since time.Time) (Trouble, error) {
	return store.One[Trouble](ctx, q.db.General, `
		WITH odd AS (
			SELECT kind FROM unnest('{wrong_amount,paid_twice,test_coins}'::text[]) kind,
			LATERAL (SELECT seq FROM allscale.payment_matches WHERE match = kind AND match <> 'matched' ORDER BY seq DESC LIMIT @most) m
			WHERE (SELECT received_at FROM allscale.payments WHERE seq = m.seq) >= @since
		)
		SELECT (SELECT count(*) FROM odd WHERE kind = 'wrong_amount') AS wrong_amount,
		       (SELECT count(*) FROM odd WHERE kind = 'paid_twice') AS paid_twice,
		       (SELECT count(*) FROM odd WHERE kind = 'test_coins') AS test_coins,
		       (SELECT count(*) FROM (
		           SELECT FROM allscale.checkout_intents WHERE status = -3 AND watched_at >= @since ORDER BY watched_at LIMIT @most) i) AS underpaid,
		       (SELECT count(*) FROM (SELECT FROM allscale.checkout_intents WHERE status = 4 ORDER BY watched_at LIMIT @most) i) AS in_review,
		       (SELECT count(*) FROM (SELECT FROM allscale.deliveries WHERE outcome = 'quarantined' LIMIT @most) d) AS quarantined`,
		store.Args{"since": since, "most": MostCounted})
}
