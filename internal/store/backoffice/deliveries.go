package backoffice

import (
	"context"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// Kept is a row of allscale.deliveries. Lists leave out its Body.
type Kept struct {
	ID         int64         `json:"id"`
	Store      string        `json:"store"`
	Kind       payload.Kind  `json:"kind"`
	WebhookID  string        `json:"webhook_id"`
	Outcome    store.Outcome `json:"outcome"`
	Reason     string        `json:"reason"`
	EventSeq   *int64        `json:"event_seq"`
	ReceivedAt time.Time     `json:"received_at"`
	Body       []byte        `json:"-"`
}

// Delivery returns the request as it first arrived.
func (k Kept) Delivery() store.Delivery {
	return store.Delivery{Store: k.Store, Kind: k.Kind, WebhookID: k.WebhookID, Body: k.Body, ReceivedAt: k.ReceivedAt}
}

// DeliveryList lists allscale.deliveries, without the bodies. Where a Filter or a Position has a seq, this list uses
// the delivery's id.
var DeliveryList = List[Kept]{at: func(k Kept) Position { return Position{Seq: k.ID} }, fetch: queried[Kept](`
	SELECT id, store, kind, webhook_id, outcome, coalesce(reason, '') AS reason, event_seq, received_at, NULL::bytea AS body
	FROM allscale.deliveries
	WHERE id > @after
	  AND (@before::bigint IS NULL OR id < @before)
	  AND (@floor::bigint IS NULL OR id >= @floor)
	  AND (@store = '' OR store = @store)
	  AND (@since::timestamptz IS NULL OR received_at >= @since)
	  AND (@until::timestamptz IS NULL OR received_at < @until)
	  AND (@outcome = '' OR outcome = @outcome)
	ORDER BY CASE WHEN @newest_first THEN id END DESC, CASE WHEN NOT @newest_first THEN id END
	OFFSET @skip LIMIT @limit`)}

// Kept returns one delivery, or store.ErrNotFound.
func (q *Queries) Kept(ctx context.Context, id int64) (Kept, error) {
	return store.One[Kept](ctx, q.db.General, `
		SELECT id, store, kind, webhook_id, outcome, coalesce(reason, '') AS reason, event_seq, received_at, body
		FROM allscale.deliveries WHERE id = @id`, store.Args{"id": id})
}

// PaymentDeliveries returns the first deliveries that made, repeat or conflict with a payment.
func (q *Queries) PaymentDeliveries(ctx context.Context, seq int64, limit int) ([]Kept, error) {
	return store.All[Kept](ctx, q.db.General, `
		SELECT id, store, kind, webhook_id, outcome, coalesce(reason, '') AS reason, event_seq, received_at, body
		FROM allscale.deliveries WHERE event_seq = @seq AND kind = 'payment' ORDER BY received_at, id LIMIT @limit`,
		store.Args{"seq": seq, "limit": limit})
}
