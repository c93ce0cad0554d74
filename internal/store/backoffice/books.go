package backoffice

import (
	"context"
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
	Match                     store.Match
	Amount                    string
	Coin                      string
	Price, Currency           string
	// Fee and Net are nil unless AllScale's API has given them for this very payment.
	Fee, Net *string
	// Overpaid is what the API says was paid beyond Amount, if anything.
	Overpaid *string
}

// AllScale's API gives one fee for a checkout. If the checkout was paid twice, the fee goes to the payment whose
// transaction the API names, or else to the first payment.
const bookedPayments = `
	SELECT seq, received_at, p.store, p.checkout_intent_id, m.order_id, user_id, user_name, tx_hash, chain_id,
	       allscale.is_test_chain(chain_id) AS test, match, p.amount_coins::text AS amount, upper(p.coin_symbol COLLATE "C") AS coin,
	       allscale.price_amount(p)::text AS price, upper(allscale.price_currency(p) COLLATE "C") AS currency, fee, net, overpaid
	FROM allscale.payments p CROSS JOIN allscale.current_match(p.seq, p.store, p.checkout_intent_id, p.order_id) m LEFT JOIN LATERAL (
		SELECT service_fee_amount::text AS fee, net_income_amount::text AS net,
		       CASE WHEN actual_paid_amount > i.amount_coins THEN (actual_paid_amount - i.amount_coins)::text END AS overpaid
		FROM allscale.checkout_intents i
		WHERE (i.checkout_intent_id, i.store) = (p.checkout_intent_id, p.store) AND status = allscale.status_code('CONFIRMED') AND p.seq = (
			SELECT seq FROM allscale.payments same
			WHERE checkout_intent_id = i.checkout_intent_id AND store || '' = i.store
			  AND (amount_coins, upper(coin_symbol COLLATE "C")) = (i.amount_coins, upper(i.coin_symbol COLLATE "C"))
			ORDER BY EXISTS (
				SELECT FROM allscale.checkout_statuses s
				WHERE (s.checkout_intent_id, s.store, s.status) = (i.checkout_intent_id, i.store, i.status) AND lower(s.tx_hash) = lower(same.tx_hash COLLATE "C")
			) DESC, seq LIMIT 1)
		OFFSET 0
	) api ON true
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

// BookedCase is the money of a case that is open, or was closed as refunded.
type BookedCase struct {
	// At is when the case's payment was received or, if it has none, when the case opened.
	At       time.Time
	Store    string
	Kind     store.CaseKind
	Refunded bool
	Test     bool
	// Amount is the amount of the case's payment, the excess of an overpayment, or what the API says was sent. It is
	// nil if unknown.
	Amount *string
	Coin   string
}

// EachCase visits the open and refunded cases whose At lies in the period, even if the refund came later.
func (b Books) EachCase(ctx context.Context, visit func(BookedCase) error) error {
	return store.Each(ctx, b.tx, `
		SELECT coalesce(received_at, opened_at) AS at, c.store, kind, closed_at IS NOT NULL AS refunded,
		       CASE WHEN p.seq IS NULL THEN r.test IS TRUE ELSE allscale.is_test_chain(chain_id) END AS test,
		       CASE kind
		           WHEN 'overpaid' THEN actual_paid_amount - i.amount_coins
		           WHEN 'quarantined' THEN NULL
		           ELSE coalesce(p.amount_coins, actual_paid_amount) END::text AS amount,
		       coalesce(CASE WHEN kind <> 'quarantined' THEN upper(coalesce(p.coin_symbol, i.coin_symbol) COLLATE "C") END, '') AS coin
		FROM allscale.cases c
		LEFT JOIN allscale.payments p ON p.seq = payment_seq
		LEFT JOIN allscale.checkout_intents i ON (i.checkout_intent_id, i.store) = (c.checkout_intent_id, c.store)
		LEFT JOIN allscale.registrations r ON (r.checkout_intent_id, r.store) = (c.checkout_intent_id, c.store)
		WHERE (closed_at IS NULL OR resolution = 'refunded') AND c.store IS NOT NULL AND (@store = '' OR c.store = @store)
		  AND (@since::timestamptz IS NULL OR coalesce(received_at, opened_at) >= @since) AND coalesce(received_at, opened_at) < @until`,
		b.args, visit, store.NoJIT)
}
