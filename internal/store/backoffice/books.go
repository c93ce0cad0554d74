package backoffice

import (
	"context"
	"maps"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// BookedPayment is a payment as the books need it. Its coin and currency are in upper case.
type BookedPayment struct {
	Seq                       int64
	ReceivedAt                time.Time
	Store, CheckoutIntentID   string
	OrderID, UserID, UserName *string
	TxHash                    *string
	ChainID                   *int64
	Test                      bool
	Match                     store.Match // how it stands now
	Amount                    string
	Coin                      string
	Price, Currency           string
	// Fee and Net are nil unless AllScale's API has given them for this very payment.
	Fee, Net *string
	// Overpaid is what the API says was paid beyond Amount, if anything.
	Overpaid *string
	// Refunded is what has been refunded of it so far, in whichever period.
	Refunded *string
}

const bookedPayments = `
	SELECT seq, received_at, p.store, p.checkout_intent_id, m.order_id, user_id, user_name, tx_hash, chain_id,
	       allscale.is_test_chain(chain_id) AS test, standing AS match, p.amount_coins::text AS amount, upper(p.coin_symbol COLLATE "C") AS coin,
	       allscale.price_amount(p)::text AS price, upper(allscale.price_currency(p) COLLATE "C") AS currency, fee::text, net::text,
	       CASE WHEN paid > p.amount_coins THEN (paid - p.amount_coins)::text END AS overpaid,
	       (SELECT nullif(sum(amount_coins), 0)::text FROM allscale.refunds WHERE payment_seq = p.seq) AS refunded
	FROM allscale.payments p
	CROSS JOIN allscale.current_match(p.seq, p.store, p.checkout_intent_id, p.order_id) m
	CROSS JOIN allscale.standing_of(p.seq)
	LEFT JOIN allscale.api_figures(p.seq, p.store, p.checkout_intent_id) ON true
	WHERE (@store = '' OR p.store = @store) AND (@since::timestamptz IS NULL OR received_at >= @since) AND received_at < @until
	ORDER BY received_at, seq`

// Books reads one period's money from a single snapshot of the database, so that every total agrees with its rows.
type Books struct {
	tx   pgx.Tx
	args store.Args
}

// OpenBooks calls read with the Books of the filter's store and period. The filter's Until must be set.
func (q *Queries) OpenBooks(ctx context.Context, f Filter, read func(Books) error) error {
	snapshot := pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadOnly}
	return pgx.BeginTxFunc(ctx, q.db.General, snapshot, func(tx pgx.Tx) error { return read(Books{tx, f.args()}) })
}

// PaymentCount is the number of payments on real chains, and the number on test networks.
type PaymentCount struct{ Real, Test int64 }

// CountPayments counts the period's payments.
func (b Books) CountPayments(ctx context.Context) (PaymentCount, error) {
	return store.One[PaymentCount](ctx, b.tx, `
		SELECT count(*) FILTER (WHERE NOT allscale.is_test_chain(chain_id)) AS real,
		       count(*) FILTER (WHERE allscale.is_test_chain(chain_id)) AS test
		FROM allscale.payments
		WHERE (@store = '' OR store = @store) AND (@since::timestamptz IS NULL OR received_at >= @since) AND received_at < @until`,
		b.args, store.NoJIT)
}

// EachPayment visits the period's payments in order of time, in constant memory.
func (b Books) EachPayment(ctx context.Context, visit func(BookedPayment) error) error {
	return store.Each(ctx, b.tx, bookedPayments, b.args, visit, store.NoJIT)
}

// BookedPayout is a payout event as the books need it.
type BookedPayout struct {
	ReceivedAt   time.Time
	Store, Event string
	Amount       *string
	Coin         string
}

// EachPayout visits the period's payout events, in constant memory.
func (b Books) EachPayout(ctx context.Context, visit func(BookedPayout) error) error {
	return store.Each(ctx, b.tx, `
		SELECT received_at, store, event, amount::text, coalesce(upper(token_symbol COLLATE "C"), '') AS coin
		FROM allscale.claim_link_events
		WHERE (@store = '' OR store = @store) AND (@since::timestamptz IS NULL OR received_at >= @since) AND received_at < @until`,
		b.args, visit, store.NoJIT)
}

// EachRefund visits the refunds and voids that are dated in the period, in the order in which they were recorded.
func (b Books) EachRefund(ctx context.Context, visit func(Refund) error) error {
	args := maps.Clone(b.args)
	args["newest_first"] = false
	return store.Each(ctx, b.tx, refundsByFilter, args, visit, store.NoJIT)
}

// BookedCase is the money of a case that was open when the period ended.
type BookedCase struct {
	// At is when the case opened.
	At    time.Time
	Store string
	Kind  store.CaseKind
	Test  bool
	// Amount is the amount of the case's payment, the excess of an overpayment, or what the API says was
	// sent, less what had been refunded by then. It is nil if unknown.
	Amount *string
	Coin   string
}

// EachOpenCase visits the cases whose At lies in the period, and that were open at its end. So nothing that a person
// does later changes a period that is over.
func (b Books) EachOpenCase(ctx context.Context, visit func(BookedCase) error) error {
	return store.Each(ctx, b.tx, `
		SELECT at, c.store, kind, CASE WHEN p.seq IS NULL THEN r.test IS TRUE ELSE allscale.is_test_chain(chain_id) END AS test,
		       (came - went)::text AS amount,
		       coalesce(CASE WHEN kind <> 'quarantined' THEN upper(coalesce(p.coin_symbol, i.coin_symbol) COLLATE "C") END, '') AS coin
		FROM allscale.cases c
		LEFT JOIN LATERAL (
			-- A case that is closed before its payment comes is given that payment afterwards.
			SELECT * FROM allscale.payments WHERE seq = c.payment_seq AND received_at < @until OFFSET 0
		) p ON true
		LEFT JOIN allscale.watch_of(c.store, c.checkout_intent_id) i ON true
		LEFT JOIN allscale.registration_of(c.store, c.checkout_intent_id) r ON true,
		-- Up to schema 6, a report dated a case by its payment, and left out every closed one. What it said of a period still holds.
		(SELECT min(tstamp)::timestamptz AS upgraded_at FROM allscale.migrations WHERE version_id > 6) schema,
		LATERAL (
			SELECT CASE WHEN opened_at < upgraded_at THEN coalesce(received_at, opened_at) ELSE opened_at END AS at, greatest(@until, upgraded_at) AS moment
		) dated,
		LATERAL (
			SELECT CASE kind
			           WHEN 'overpaid' THEN actual_paid_amount - i.amount_coins
			           WHEN 'quarantined' THEN NULL
			           ELSE coalesce(p.amount_coins, actual_paid_amount) END AS came,
			       -- An excess is refunded first.
			       greatest(coalesce(sum(amount_coins), 0) - coalesce((SELECT excess FROM allscale.money_of(p.seq) WHERE kind <> 'overpaid'), 0), 0) AS went,
			       count(*) FILTER (WHERE voids IS NULL) > count(voids) AS has_refund
			FROM allscale.refunds
			WHERE refunded_at < @until AND (
				payment_seq = c.payment_seq OR case_id = c.id
				OR p.seq IS NULL AND kind <> 'quarantined' AND checkout_intent_id = c.checkout_intent_id AND store = c.store
				   AND NOT EXISTS (SELECT FROM allscale.payments WHERE seq = refunds.payment_seq AND received_at < @until))
		) money
		WHERE c.store IS NOT NULL AND (@store = '' OR c.store = @store) AND (@since::timestamptz IS NULL OR at >= @since) AND at < @until
		  AND (closed_at IS NULL OR closed_at >= moment)
		  AND NOT EXISTS (SELECT FROM allscale.reopenings WHERE case_id = c.id AND closed_at < moment AND reopened_at >= moment)
		  -- A refund may be dated before its case was closed.
		  AND NOT (has_refund AND (came > went) IS NOT TRUE)`,
		b.args, visit, store.NoJIT)
}
