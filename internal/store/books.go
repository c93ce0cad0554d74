package store

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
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
	Match                     Match
	Amount                    string
	Coin                      string
	Price, Currency           string
	// Fee and Net are nil unless AllScale's API has given them for this very payment.
	Fee, Net *string
}

// The API has one fee for a checkout. If that was paid twice, the fee goes to
// the payment whose transaction the API names, or else to the first.
const selectBookedPayments = `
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
	) api ON true `

// Books is the database as it stood at one moment, so that every total agrees with its rows.
type Books struct {
	tx     pgx.Tx
	filter Filter
}

// OpenBooks takes the filter's store and period.
func (db *DB) OpenBooks(ctx context.Context, f Filter, read func(Books) error) error {
	snapshot := pgx.TxOptions{BeginQuery: `BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL jit = off`}
	return pgx.BeginTxFunc(ctx, db.reads, snapshot, func(tx pgx.Tx) error { return read(Books{tx, f}) })
}

func (b Books) query(ctx context.Context, selectFrom, orderBy string) pgx.Rows {
	s := PaymentList.where(b.filter)
	rows, _ := b.tx.Query(ctx, selectFrom+s.String()+orderBy, s.args)
	return rows
}

// CountPayments counts those on real chains, and those on test networks.
func (b Books) CountPayments(ctx context.Context) (onRealChains, onTestNetworks int64, err error) {
	rows := b.query(ctx, `
		SELECT count(*) FILTER (WHERE NOT allscale.is_test_chain(chain_id)), count(*) FILTER (WHERE allscale.is_test_chain(chain_id)) FROM allscale.payments `, ``)
	_, err = pgx.ForEachRow(rows, []any{&onRealChains, &onTestNetworks}, func() error { return nil })
	return onRealChains, onTestNetworks, err
}

// EachPayment visits them in order of time, in constant memory.
func (b Books) EachPayment(ctx context.Context, visit func(BookedPayment) error) error {
	return each(b.query(ctx, selectBookedPayments, ` ORDER BY received_at, seq`), visit)
}

// EachPayout visits them in constant memory.
func (b Books) EachPayout(ctx context.Context, visit func(ClaimLinkEvent) error) error {
	return each(b.query(ctx, selectClaimLinkEvents, ``), visit)
}

func each[T any](rows pgx.Rows, visit func(T) error) error {
	defer rows.Close()
	for rows.Next() {
		row, err := pgx.RowToStructByName[T](rows)
		if err == nil {
			err = visit(row)
		}
		if err != nil {
			return err
		}
	}
	return rows.Err()
}
