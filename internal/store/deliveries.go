package store

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
)

// Kept is a row of allscale.deliveries. Lists leave out its Body.
type Kept struct {
	ID         int64        `json:"id"`
	Store      string       `json:"store"`
	Kind       payload.Kind `json:"kind"`
	WebhookID  string       `json:"webhook_id"`
	Outcome    Outcome      `json:"outcome"`
	Reason     string       `json:"reason"`
	EventSeq   *int64       `json:"event_seq"`
	ReceivedAt time.Time    `json:"received_at"`
	Body       []byte       `json:"-"`
}

// Delivery returns the request as it first arrived.
func (k Kept) Delivery() Delivery {
	return Delivery{Store: k.Store, Kind: k.Kind, WebhookID: k.WebhookID, Body: k.Body, ReceivedAt: k.ReceivedAt}
}

const (
	keptColumns = `id, store, kind, webhook_id, outcome, coalesce(reason, '') AS reason, event_seq, received_at`
	selectKept  = `SELECT ` + keptColumns + `, NULL::bytea AS body FROM allscale.deliveries `
)

// Kept returns one delivery, or ErrNotFound.
func (db *DB) Kept(ctx context.Context, id int64) (Kept, error) {
	return only[Kept](ctx, db, `SELECT `+keptColumns+`, body FROM allscale.deliveries WHERE id = @id`, pgx.NamedArgs{"id": id})
}

// PaymentDeliveries returns the first deliveries that made, repeat or conflict with a payment.
func (db *DB) PaymentDeliveries(ctx context.Context, seq int64, limit int) ([]Kept, error) {
	return collect[Kept](ctx, db, `
		SELECT `+keptColumns+`, body FROM allscale.deliveries
		WHERE event_seq = @seq AND kind = 'payment' ORDER BY received_at, id LIMIT @limit`,
		pgx.NamedArgs{"seq": seq, "limit": limit})
}

// Dismiss closes a quarantined delivery and keeps its bytes. It returns
// ErrNotFound if no such delivery is open.
func (db *DB) Dismiss(ctx context.Context, id int64) error {
	tag, err := db.writes.Exec(ctx, `UPDATE allscale.deliveries SET outcome = 'dismissed' WHERE id = $1 AND outcome = 'quarantined'`, id)
	if err == nil && tag.RowsAffected() == 0 {
		return ErrNotFound
	}
	return err
}
