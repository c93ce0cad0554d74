package erasure

import (
	"context"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// Aged is a payment that is older than personal data may be kept. Awaited is true if it is not erased, and some
// destination has yet to accept one of its events.
type Aged struct {
	Seq        int64
	ReceivedAt time.Time
	Erased     bool
	Awaited    bool
}

// AgedPayments returns the payments that were received before a moment, oldest first. It continues from after, the last
// payment of the previous call.
func (e *Eraser) AgedPayments(ctx context.Context, after Aged, before time.Time, limit int) ([]Aged, error) {
	return store.All[Aged](ctx, e.db.General, `
		SELECT seq, received_at, erased, NOT erased AND allscale.is_awaited(seq) AS awaited FROM (
			SELECT seq, received_at,
			       EXISTS (SELECT FROM allscale.erasures WHERE kind = 'payment' AND number = seq AND erased_at IS NOT NULL) AS erased
			FROM allscale.payments
			WHERE received_at >= @at AND received_at < @before AND (received_at, seq) > (@at, @seq)
			ORDER BY received_at, seq LIMIT @limit
		) aged ORDER BY received_at, seq`,
		store.Args{"at": after.ReceivedAt, "seq": after.Seq, "before": before, "limit": limit}, store.NoJIT)
}

// AgedDeliveries returns the ids of up to limit deliveries that were received before a moment, made no payment, may
// name a payer, and are not erased. It leaves out those that are still in quarantine, and counts them in open.
func (e *Eraser) AgedDeliveries(ctx context.Context, before time.Time, limit int) (ids []int64, open int64, err error) {
	err = e.db.General.QueryRow(ctx, `
		WITH aged AS NOT MATERIALIZED (
			SELECT id, outcome FROM allscale.deliveries
			WHERE received_at < $1 AND allscale.may_hold_payer(kind, outcome, body)
			  AND NOT EXISTS (SELECT FROM allscale.erasures e WHERE e.kind = 'delivery' AND number = id AND erased_at IS NOT NULL)
		)
		SELECT ARRAY(SELECT id FROM (SELECT id FROM aged WHERE outcome <> 'stored' AND outcome <> 'quarantined' OFFSET 0) loose LIMIT $2),
		       (SELECT count(*) FROM aged WHERE outcome = 'quarantined')`, before, limit).Scan(&ids, &open)
	return ids, open, err
}
