package checkouts

import (
	"context"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

const paymentsAtOnce = 500

// Watches keeps the checkouts that the receiver polls AllScale's API about, and what the API has answered.
type Watches struct{ db *store.DB }

// NewWatches returns a Watches that uses db.
func NewWatches(db *store.DB) *Watches { return &Watches{db} }

// Watch is a checkout intent that is due for a check. Its durations are measured by Postgres's clock, so that replicas
// agree whatever their own clocks say.
type Watch struct {
	Store            string
	CheckoutIntentID string
	Status           *payload.Status
	WatchedAt        *time.Time // nil for a check that a person asked for
	Age              time.Duration
	Overdue          time.Duration  // negative if a shop has brought the check forward
	InStatusFor      time.Duration  // 0 until it has a status
	ConfirmedFor     time.Duration  // 0 until it has been seen confirmed
	PaidFor          *time.Duration // the age of its first payment, or nil if it has none
	WasConfirmed     bool           // true if the API itself has ever said CONFIRMED
}

// Unscheduled returns the Watch for a check that a person asked for. The checkout need not be watched.
func (w *Watches) Unscheduled(ctx context.Context, key Key) (Watch, error) {
	watch := Watch{Store: key.Store, CheckoutIntentID: key.IntentID}
	err := w.db.General.QueryRow(ctx, `
		SELECT (SELECT allscale.time_since(received_at) FROM allscale.payments_of($1, $2) ORDER BY seq + 0 LIMIT 1), EXISTS (
			SELECT FROM allscale.checkout_statuses WHERE (store, checkout_intent_id, status) = ($1, $2, allscale.status_code('CONFIRMED')))`,
		key.Store, payload.Storable(key.IntentID)).Scan(&watch.PaidFor, &watch.WasConfirmed)
	return watch, err
}

// HasPayment reports whether any payment is stored for the intent.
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

// Next is how soon to check an intent again or, if End is set, why its watch ends.
type Next struct {
	In  time.Duration
	End EndReason
}

// SaveIntent stores what the API said. If the watch had ended and the answer is not final, the watch starts again.
//
// A negative status is always stored, and so is an answer that ends the watch as final or as a conflict, or that says
// CONFIRMED of a stored payment. Any other answer may be stale by the time it arrives. So it is dropped if the watch
// has been started again since it was leased, and it replaces a final status only if that status is an unpaid one that
// was not saved since askedAt.
func (w *Watches) SaveIntent(ctx context.Context, watch Watch, intent payload.Intent, askedAt time.Time, next Next) error {
	args := store.Args{
		"store": watch.Store, "id": intent.ID, "status": int32(intent.Status), "order": intent.OrderID, "hash": intent.TxHash,
		"amount": intent.AmountCoins.Text(), "coin": intent.CoinSymbol, "paid": intent.ActualPaidAmount.Text(),
		"fee": intent.ServiceFeeAmount.Text(), "net": intent.NetIncomeAmount.Text(),
		"took": time.Since(askedAt), "in": next.In, "end": string(next.End), "watched_at": watch.WatchedAt,
	}
	return store.ExecPublishing(ctx, w.db, `
		WITH history AS (
			INSERT INTO allscale.checkout_statuses AS h (store, checkout_intent_id, status, tx_hash) VALUES (@store, @id, @status::int, @hash)
			ON CONFLICT ON CONSTRAINT checkout_statuses_pkey DO UPDATE SET tx_hash = excluded.tx_hash WHERE h.tx_hash IS NULL AND excluded.tx_hash IS NOT NULL
		)
		INSERT INTO allscale.checkout_intents AS i (
			store, checkout_intent_id, status, order_id, amount_coins, coin_symbol, actual_paid_amount,
			service_fee_amount, net_income_amount, checked_at, confirmed_at, next_check_at, end_reason)
		VALUES (
			@store, @id, @status::int, @order, @amount::text::numeric, @coin, @paid::text::numeric,
			@fee::text::numeric, @net::text::numeric, now(), CASE WHEN @status = allscale.status_code('CONFIRMED') THEN now() END,
			CASE WHEN @end = '' THEN now() + @in::interval END, nullif(@end, ''))
		ON CONFLICT ON CONSTRAINT checkout_intents_pkey DO UPDATE SET
			status = excluded.status, order_id = excluded.order_id, amount_coins = excluded.amount_coins,
			coin_symbol = excluded.coin_symbol, actual_paid_amount = excluded.actual_paid_amount,
			service_fee_amount = excluded.service_fee_amount, net_income_amount = excluded.net_income_amount,
			checked_at = now(), confirmed_at = coalesce(i.confirmed_at, excluded.confirmed_at),
			next_check_at = excluded.next_check_at, end_reason = excluded.end_reason, last_error = NULL,
			watched_at = CASE WHEN i.end_reason IS NOT NULL AND excluded.end_reason IS NULL THEN now() ELSE i.watched_at END
		WHERE excluded.end_reason IN ('final', 'conflict') OR allscale.ended_unpaid(excluded.status)
		   OR excluded.status = allscale.status_code('CONFIRMED') AND EXISTS (SELECT FROM allscale.payments_of(@store, @id))
		   OR (i.watched_at > @watched_at) IS NOT TRUE AND (
		       i.end_reason IS DISTINCT FROM 'final'
		       OR allscale.ended_unpaid(i.status) AND i.checked_at NOT BETWEEN now() - @took::interval AND clock_timestamp())`, args)
}

// Deny opens a conflict, since the API denied the checkout's payment when asked at askedAt. The denial says how.
// It opens none if another check has ended the watch in the meantime.
func (w *Watches) Deny(ctx context.Context, watch Watch, denial string, askedAt time.Time) error {
	return store.ExecPublishing(ctx, w.db, `SELECT FROM allscale.deny_payment(@store, @id, @denial, @took)`,
		store.Args{"store": watch.Store, "id": watch.CheckoutIntentID, "denial": denial, "took": time.Since(askedAt)})
}

// SaveIntentError notes why a check failed, unless the watch has ended or been started again since it was leased.
// A watch that had ended before, and was only to be checked once more, keeps its end_reason.
// If the checkout's payer was erased, it leaves out AllScale's own message, which may name them.
func (w *Watches) SaveIntentError(ctx context.Context, watch Watch, problem string, next Next) error {
	args := store.Args{
		"store": watch.Store, "id": watch.CheckoutIntentID, "watched_at": watch.WatchedAt,
		"problem": payload.Storable(problem), "in": next.In, "end": string(next.End),
	}
	return store.ExecPublishing(ctx, w.db, `
		UPDATE allscale.checkout_intents
		SET last_error = CASE WHEN EXISTS (SELECT FROM allscale.erasures WHERE checkout = left(@id, 250) AND store = @store)
				THEN split_part(@problem, ' (code', 1) ELSE @problem END,
			next_check_at = CASE WHEN @end = '' THEN now() + @in::interval END, end_reason = coalesce(end_reason, nullif(@end, ''))
		WHERE checkout_intent_id = @id AND store = @store AND next_check_at IS NOT NULL AND watched_at <= @watched_at`, args)
}

// CheckSoon makes an intent's next check due at once, unless its watch has ended.
func (w *Watches) CheckSoon(ctx context.Context, storeName, intentID string) error {
	_, err := w.db.General.Exec(ctx, `
		UPDATE allscale.checkout_intents SET next_check_at = now() WHERE (store, checkout_intent_id) = ($1, $2) AND end_reason IS NULL`, storeName, intentID)
	return err
}

// WatchPayments schedules a check of the checkouts of the next new payments, to learn their fees, and reports whether
// there may be more. It keeps a cursor in Postgres. Until that cursor exists, it begins with the payments that were
// received from since onwards.
func (w *Watches) WatchPayments(ctx context.Context, since time.Time) (more bool, err error) {
	step, err := store.Publish[struct{ More bool }](ctx, w.db, `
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
			WHERE i.status IS DISTINCT FROM allscale.status_code('CONFIRMED') OR i.service_fee_amount IS NULL
		), moved AS (
			INSERT INTO allscale.cursors AS c (task, seq) SELECT @task, coalesce(max(seq), (TABLE start)) FROM next
			HAVING count(*) > 0 OR (TABLE saved) IS NULL
			ON CONFLICT (task) DO UPDATE SET seq = greatest(c.seq, excluded.seq)
		)
		SELECT EXISTS (SELECT FROM next) AS more`, store.Args{"task": "watch_payments", "since": since, "limit": paymentsAtOnce})
	return step.More, err
}
