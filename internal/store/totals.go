package store

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
)

// DayTotal is the exact sum of one coin on one UTC day, real or on test networks.
type DayTotal struct {
	Day         time.Time
	CoinSymbol  string
	Test        bool
	Payments    int64
	AmountCoins string
}

// uncounted sums the payments that payment_totals has not reached. Because seq
// is in commit order, none can turn up behind that point.
const uncounted = `
	SELECT (received_at AT TIME ZONE 'UTC')::date AS day, coin_symbol,
	       count(*) FILTER (WHERE NOT test) AS payments, coalesce(sum(amount_coins) FILTER (WHERE NOT test), 0) AS amount_coins, max(seq) AS last_seq,
	       count(*) FILTER (WHERE test) AS test_payments, coalesce(sum(amount_coins) FILTER (WHERE test), 0) AS test_amount_coins
	FROM (
		SELECT seq, received_at, coin_symbol, amount_coins, allscale.is_test_chain(chain_id) AS test FROM allscale.payments
		WHERE seq > (SELECT coalesce(max(last_seq), 0) FROM allscale.payment_totals)
		ORDER BY seq LIMIT @limit
	) next GROUP BY 1, 2`

const totalsColumns = `day, coin_symbol, payments, amount_coins, last_seq, test_payments, test_amount_coins`

const countNext = `
	WITH step AS (` + uncounted + `), counted AS (
		INSERT INTO allscale.payment_totals AS t (` + totalsColumns + `, sorted_seq)
		SELECT *, last_seq FROM step
		ON CONFLICT (day, coin_symbol) DO UPDATE
		SET payments = t.payments + excluded.payments, amount_coins = t.amount_coins + excluded.amount_coins,
		    test_payments = t.test_payments + excluded.test_payments, test_amount_coins = t.test_amount_coins + excluded.test_amount_coins,
		    last_seq = excluded.last_seq, sorted_seq = CASE WHEN t.sorted_seq = t.last_seq THEN excluded.last_seq ELSE t.sorted_seq END
	)
	SELECT coalesce(sum(payments + test_payments), 0) = @limit::bigint FROM step`

// sortNext takes the test coins out of one row to which an older binary has added.
const sortNext = `
	UPDATE allscale.payment_totals t SET sorted_seq = last_seq, (payments, amount_coins, test_payments, test_amount_coins) = (
		SELECT t.payments + t.test_payments - count(*), t.amount_coins + t.test_amount_coins - coalesce(sum(p.amount_coins), 0),
		       count(*), coalesce(sum(p.amount_coins), 0)
		FROM allscale.payments p
		WHERE received_at >= t.day::timestamp AT TIME ZONE 'UTC' AND received_at < (t.day + 1)::timestamp AT TIME ZONE 'UTC'
		  AND p.coin_symbol = t.coin_symbol AND seq <= t.last_seq AND allscale.is_test_chain(chain_id))
	WHERE (day, coin_symbol) = (
		SELECT day, coin_symbol FROM allscale.payment_totals WHERE sorted_seq IS DISTINCT FROM last_seq ORDER BY day DESC LIMIT 1)`

const rollUpStep = 50_000

// RollUp adds the next payments to payment_totals, and reports whether more are waiting.
func (db *DB) RollUp(ctx context.Context) (more bool, err error) {
	err = db.unlessLocked(ctx, totalsLock, func(tx pgx.Tx) error {
		if err := tx.QueryRow(ctx, countNext, pgx.NamedArgs{"limit": rollUpStep}).Scan(&more); err != nil {
			return err
		}
		sorted, err := tx.Exec(ctx, sortNext)
		more = more || sorted.RowsAffected() > 0
		return err
	})
	return more, err
}

// DayTotals covers every payment committed so far, oldest day first.
func (db *DB) DayTotals(ctx context.Context) ([]DayTotal, error) {
	return collectWithoutJIT[DayTotal](ctx, db, `
		SELECT day, coin_symbol, test, sum(n)::bigint AS payments, sum(amount)::text AS amount_coins
		FROM (SELECT `+totalsColumns+` FROM allscale.payment_totals UNION ALL `+uncounted+`) totals,
		LATERAL (VALUES (false, payments, amount_coins), (true, test_payments, test_amount_coins)) part (test, n, amount)
		WHERE n > 0 GROUP BY 1, 2, 3 ORDER BY 1, 2, 3`, pgx.NamedArgs{"limit": nil})
}

// Counts are the figures that live in Postgres, and so are the same on every replica.
type Counts struct {
	Quarantined int64
	Recovered   map[string]int64 // by store
	LastPayment *time.Time
}

// Counts reads only small indexes, and is cheap enough to poll.
func (db *DB) Counts(ctx context.Context) (Counts, error) {
	return only[Counts](ctx, db, `SELECT
		(SELECT count(*) FROM allscale.deliveries WHERE outcome = 'quarantined') AS quarantined,
		(SELECT json_object_agg(store, n) FROM (
			SELECT store, count(*) AS n FROM allscale.payments WHERE source = 'api' GROUP BY store) stores) AS recovered,
		(SELECT max(received_at) FROM allscale.payments) AS last_payment`, nil)
}
