package checkouts

import (
	"context"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

const paymentsAtOnce = 500

// Watches are the checkouts that AllScale is asked about.
type Watches struct{ db *store.DB }

// NewWatches asks nothing of the database.
func NewWatches(db *store.DB) *Watches { return &Watches{db} }

// Watch is an intent that is due for a check. Its times are ages by Postgres's
// clock, so that replicas agree whatever their own clocks say.
type Watch struct {
	Store            string
	CheckoutIntentID string
	Status           *payload.Status
	Age              time.Duration
	InStatusFor      time.Duration // 0 until it has a status
	ConfirmedFor     time.Duration // 0 until it has been seen confirmed
}

// HasPayment reports whether any payment carries the intent.
func (w *Watches) HasPayment(ctx context.Context, storeName, intentID string) (found bool, err error) {
	err = w.db.General.QueryRow(ctx, `SELECT EXISTS (SELECT FROM allscale.payments WHERE checkout_intent_id = $1 AND store = $2)`,
		intentID, storeName).Scan(&found)
	return found, err
}

// EndReason says why an intent is no longer watched.
type EndReason string

// The values of checkout_intents.end_reason.
const (
	EndFinal    EndReason = "final"
	EndConflict EndReason = "conflict"
	EndNotFound EndReason = "not_found"
	EndGaveUp   EndReason = "gave_up"
)

// Next is when to check an intent again, or why not to.
type Next struct {
	In  time.Duration
	End EndReason
}

// SaveIntent stores what the API said. A final status is never replaced by an
// older answer that was slower to arrive. A watch that had ended, and goes on, starts a new life.
func (w *Watches) SaveIntent(ctx context.Context, storeName string, intent payload.Intent, askedAt time.Time, next Next) error {
	// A status may be an event, whose seq must not be one that was seen before.
	seen := w.db.Seen.Marks()
	args := store.Args{
		"store": storeName, "id": intent.ID, "status": int32(intent.Status), "order": intent.OrderID, "hash": intent.TxHash,
		"amount": intent.AmountCoins.Text(), "coin": intent.CoinSymbol, "paid": intent.ActualPaidAmount.Text(),
		"fee": intent.ServiceFeeAmount.Text(), "net": intent.NetIncomeAmount.Text(),
		"took": time.Since(askedAt), "in": next.In, "end": string(next.End), "seen_payment": seen.Payment, "seen_payout": seen.Payout,
	}
	return store.ExecConfirmed(ctx, w.db.General, `
		WITH history AS (
			INSERT INTO allscale.checkout_statuses AS h (store, checkout_intent_id, status, tx_hash) VALUES (@store, @id, @status::int, @hash)
			ON CONFLICT ON CONSTRAINT checkout_statuses_pkey DO UPDATE SET tx_hash = excluded.tx_hash WHERE h.tx_hash IS NULL AND excluded.tx_hash IS NOT NULL
		)
		INSERT INTO allscale.checkout_intents AS i (
			store, checkout_intent_id, status, order_id, amount_coins, coin_symbol, actual_paid_amount,
			service_fee_amount, net_income_amount, checked_at, confirmed_at, next_check_at, end_reason)
		SELECT
			@store, @id, @status::int, @order, @amount::text::numeric, @coin, @paid::text::numeric,
			@fee::text::numeric, @net::text::numeric, now(), CASE WHEN @status = 20 THEN now() END,
			CASE WHEN @end = '' THEN now() + @in::interval END, nullif(@end, '')
		FROM allscale.keep_ahead(@seen_payment, @seen_payout)
		ON CONFLICT ON CONSTRAINT checkout_intents_pkey DO UPDATE SET
			status = excluded.status, order_id = excluded.order_id, amount_coins = excluded.amount_coins,
			coin_symbol = excluded.coin_symbol, actual_paid_amount = excluded.actual_paid_amount,
			service_fee_amount = excluded.service_fee_amount, net_income_amount = excluded.net_income_amount,
			checked_at = now(), confirmed_at = coalesce(i.confirmed_at, excluded.confirmed_at),
			next_check_at = excluded.next_check_at, end_reason = excluded.end_reason, last_error = NULL,
			watched_at = CASE WHEN i.end_reason IS NOT NULL AND excluded.end_reason IS NULL THEN now() ELSE i.watched_at END
		WHERE i.end_reason IS DISTINCT FROM 'final' OR excluded.end_reason IN ('final', 'conflict')
		   OR i.status < 0 AND i.checked_at < now() - @took::interval`, args)
}

// SaveIntentError notes why a check of a watched intent failed. Of an erased checkout it keeps none of AllScale's words.
func (w *Watches) SaveIntentError(ctx context.Context, watch Watch, problem string, next Next) error {
	args := store.Args{"store": watch.Store, "id": watch.CheckoutIntentID, "problem": payload.Storable(problem), "in": next.In, "end": string(next.End)}
	_, err := w.db.General.Exec(ctx, `
		UPDATE allscale.checkout_intents
		SET last_error = CASE WHEN EXISTS (SELECT FROM allscale.erasures WHERE checkout = left(@id, 250) AND store = @store)
				THEN split_part(@problem, ' (code', 1) ELSE @problem END,
			next_check_at = CASE WHEN @end = '' THEN now() + @in::interval END, end_reason = nullif(@end, '')
		WHERE checkout_intent_id = @id AND store = @store AND end_reason IS NULL`, args)
	return err
}

// CheckSoon makes an open watch due now.
func (w *Watches) CheckSoon(ctx context.Context, storeName, intentID string) error {
	_, err := w.db.General.Exec(ctx, `
		UPDATE allscale.checkout_intents SET next_check_at = now() WHERE (store, checkout_intent_id) = ($1, $2) AND end_reason IS NULL`, storeName, intentID)
	return err
}

// WatchPayments has the next new payments checked, for their fees. The first
// time, it begins with the payments since a moment.
func (w *Watches) WatchPayments(ctx context.Context, since time.Time) (more bool, err error) {
	err = w.db.General.QueryRow(ctx, `
		WITH saved AS (
			SELECT seq FROM allscale.cursors WHERE task = @task
		), start AS (
			SELECT coalesce((TABLE saved), (SELECT min(seq + 0) - 1 FROM allscale.payments WHERE received_at >= @since), (SELECT max(seq) FROM allscale.payments), 0)
		), next AS (
			SELECT seq, store, checkout_intent_id FROM allscale.payments WHERE seq > (TABLE start) ORDER BY seq LIMIT @limit
		), watched AS (
			INSERT INTO allscale.checkout_intents AS i (store, checkout_intent_id, next_check_at)
			SELECT DISTINCT store, checkout_intent_id, now() FROM next ORDER BY 2, 1
			ON CONFLICT ON CONSTRAINT checkout_intents_pkey DO UPDATE
			SET next_check_at = least(i.next_check_at, now()), end_reason = NULL, watched_at = CASE WHEN i.end_reason IS NULL THEN i.watched_at ELSE now() END
			WHERE i.status IS DISTINCT FROM 20 OR i.service_fee_amount IS NULL
		), moved AS (
			INSERT INTO allscale.cursors AS c (task, seq) SELECT @task, coalesce(max(seq), (TABLE start)) FROM next
			HAVING count(*) > 0 OR (TABLE saved) IS NULL
			ON CONFLICT (task) DO UPDATE SET seq = greatest(c.seq, excluded.seq)
		)
		SELECT EXISTS (SELECT FROM next)`, store.Args{"task": "watch_payments", "since": since, "limit": paymentsAtOnce}).Scan(&more)
	return more, err
}
