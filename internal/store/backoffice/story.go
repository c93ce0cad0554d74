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

// Statuses returns the statuses in which a checkout was found, oldest first. If an older release checked the checkout,
// only the last status that it found is known.
func (q *Queries) Statuses(ctx context.Context, storeName, intentID string) ([]StatusSeen, error) {
	return store.All[StatusSeen](ctx, q.db.General, `
		WITH seen AS (SELECT status, seen_at, tx_hash FROM allscale.checkout_statuses WHERE (checkout_intent_id, store) = (@id, @store))
		TABLE seen UNION ALL
		SELECT status, coalesce(checked_at, watched_at), NULL FROM allscale.checkout_intents
		WHERE (checkout_intent_id, store) = (@id, @store) AND status IS NOT NULL AND status NOT IN (SELECT status FROM seen)
		ORDER BY seen_at`, store.Args{"store": storeName, "id": intentID})
}

// CheckoutEvent is one of a checkout's events, with its state at each destination.
type CheckoutEvent struct {
	Seq       int64
	ID, Type  string
	CreatedAt time.Time
	// Status is the checkout's status in a checkout.* event, and 0 in any other event.
	Status   payload.Status
	Sendings []Sending
}

// Sending is the state of one event at one destination.
type Sending struct {
	Destination string `json:"destination"`
	// State is delivered, waiting, parked, dismissed, not wanted or not sent.
	State     string `json:"state"`
	LastError string `json:"last_error"`
}

// CheckoutEvents returns a checkout's first events.
func (q *Queries) CheckoutEvents(ctx context.Context, storeName, intentID string, limit int) ([]CheckoutEvent, error) {
	return store.All[CheckoutEvent](ctx, q.db.General, `
		SELECT seq, id, type, created_at, coalesce(CASE WHEN type LIKE 'checkout.%' THEN (data ->> 'status')::int END, 0) AS status, (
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

// CheckoutsOfOrder returns the intent ids of up to limit checkouts that were registered, paid, watched, accepted or
// declined for an order.
func (q *Queries) CheckoutsOfOrder(ctx context.Context, storeName, orderID string, limit int) ([]string, error) {
	return store.Column[string](ctx, q.db.General, `
		SELECT DISTINCT id FROM (SELECT * FROM allscale.checkouts_for(@store, nullif(@order, '')) id LIMIT 1000) named ORDER BY 1 LIMIT @limit`,
		store.Args{"store": storeName, "order": orderID, "limit": limit}, store.NoJIT)
}

// Decline is a row of allscale.declines.
type Decline struct {
	EventSeq, PaymentSeq int64
	OrderID, Reason      *string
	DeclinedAt           time.Time
}

// Declines returns the first declines of a checkout's payments.
func (q *Queries) Declines(ctx context.Context, storeName, intentID string, limit int) ([]Decline, error) {
	return store.All[Decline](ctx, q.db.General, `
		SELECT event_seq, payment_seq, order_id, reason, declined_at FROM allscale.declines
		WHERE payment_seq = ANY (ARRAY(SELECT seq FROM allscale.payments_of(@store, @id))) ORDER BY event_seq + 0 LIMIT @limit`,
		store.Args{"store": storeName, "id": intentID, "limit": limit})
}
