package backoffice

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// BookedPayment is a payment as the books need it.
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
}

// The API has one fee for a checkout. If that was paid twice, the fee goes to
// the payment whose transaction the API names, or else to the first.
const bookedPayments = `
	SELECT seq, received_at, p.store, p.checkout_intent_id, coalesce(m.order_id, p.order_id) AS order_id, user_id, user_name, tx_hash, chain_id,
	       allscale.is_test_chain(chain_id) AS test, coalesce(match, 'unregistered') AS match, p.amount_coins::text AS amount, p.coin_symbol AS coin,
	       allscale.price_amount(p)::text AS price, allscale.price_currency(p) AS currency, fee, net
	FROM allscale.payments p LEFT JOIN allscale.payment_matches m USING (seq) LEFT JOIN LATERAL (
		SELECT service_fee_amount::text AS fee, net_income_amount::text AS net FROM allscale.checkout_intents i
		WHERE (i.checkout_intent_id, i.store) = (p.checkout_intent_id, p.store) AND status = 20 AND p.seq = (
			SELECT seq FROM allscale.payments same
			WHERE checkout_intent_id = i.checkout_intent_id AND store || '' = i.store AND (amount_coins, coin_symbol) = (i.amount_coins, i.coin_symbol)
			ORDER BY EXISTS (
				SELECT FROM allscale.checkout_statuses s
				WHERE (s.checkout_intent_id, s.store, s.status) = (i.checkout_intent_id, i.store, 20) AND lower(s.tx_hash) = lower(same.tx_hash COLLATE "C")
			) DESC, seq LIMIT 1)
		OFFSET 0
	) api ON true
	WHERE (@store = '' OR p.store = @store) AND (@since::timestamptz IS NULL OR received_at >= @since) AND received_at < @until
	ORDER BY received_at, seq`

// Books is the database as it stood at one moment, so that every total agrees with its rows.
type Books struct {
	tx   pgx.Tx
	args store.Args
}

// OpenBooks takes the filter's store and period, which must have an end.
func (q *Queries) OpenBooks(ctx context.Context, f Filter, read func(Books) error) error {
	snapshot := pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadOnly}
	return pgx.BeginTxFunc(ctx, q.db.General, snapshot, func(tx pgx.Tx) error { return read(Books{tx, f.args()}) })
}

// PaymentCount is of those on real chains, and those on test networks.
type PaymentCount struct{ Real, Test int64 }

// CountPayments counts the period's.
func (b Books) CountPayments(ctx context.Context) (PaymentCount, error) {
	return store.One[PaymentCount](ctx, b.tx, `
		SELECT count(*) FILTER (WHERE NOT allscale.is_test_chain(chain_id)) AS real,
		       count(*) FILTER (WHERE allscale.is_test_chain(chain_id)) AS test
		FROM allscale.payments
		WHERE (@store = '' OR store = @store) AND (@since::timestamptz IS NULL OR received_at >= @since) AND received_at < @until`,
		b.args, store.NoJIT)
}

// EachPayment visits them in order of time, in constant memory.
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

// EachPayout visits them in constant memory.
func (b Books) EachPayout(ctx context.Context, visit func(BookedPayout) error) error {
	return store.Each(ctx, b.tx, `
		SELECT received_at, store, event, amount::text, coalesce(token_symbol, '') AS coin
		FROM allscale.claim_link_events
		WHERE (@store = '' OR store = @store) AND (@since::timestamptz IS NULL OR received_at >= @since) AND received_at < @until`,
		b.args, visit, store.NoJIT)
}
