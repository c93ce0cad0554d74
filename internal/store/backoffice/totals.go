package backoffice

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// DayTotal is the exact sum of one coin's payments on one UTC day. Payments on test networks have a total of their own.
// CoinSymbol is in upper case.
type DayTotal struct {
	Day         time.Time
	CoinSymbol  string
	Test        bool
	Payments    int64
	AmountCoins string
}

// countNext adds the next payments beyond the highest seq in payment_totals. Because seq is in commit order, no payment
// can turn up later below that seq.
const countNext = `
	WITH next AS (
		SELECT seq, received_at, coin_symbol, amount_coins, allscale.is_test_chain(chain_id) AS test FROM allscale.payments
		WHERE seq > (SELECT coalesce(max(last_seq), 0) FROM allscale.payment_totals)
		ORDER BY seq LIMIT @limit
	), counted AS (
		INSERT INTO allscale.payment_totals AS t (day, coin_symbol, payments, amount_coins, test_payments, test_amount_coins, last_seq, sorted_seq)
		SELECT (received_at AT TIME ZONE 'UTC')::date, coin_symbol,
		       count(*) FILTER (WHERE NOT test), coalesce(sum(amount_coins) FILTER (WHERE NOT test), 0),
		       count(*) FILTER (WHERE test), coalesce(sum(amount_coins) FILTER (WHERE test), 0),
		       max(seq), max(seq)
		FROM next GROUP BY 1, 2
		ON CONFLICT (day, coin_symbol) DO UPDATE
		SET payments = t.payments + excluded.payments, amount_coins = t.amount_coins + excluded.amount_coins,
		    test_payments = t.test_payments + excluded.test_payments, test_amount_coins = t.test_amount_coins + excluded.test_amount_coins,
		    last_seq = excluded.last_seq, sorted_seq = CASE WHEN t.sorted_seq = t.last_seq THEN excluded.last_seq ELSE t.sorted_seq END
	)
	SELECT count(*) = @limit::bigint FROM next`

// markForRecount marks a row of payment_totals for recountNext if one of its payments has turned out to be in test coins
// rather than real ones, or the reverse.
const markForRecount = `
	WITH changed AS (UPDATE allscale.recounts SET done = true WHERE NOT done RETURNING seq)
	UPDATE allscale.payment_totals t SET sorted_seq = NULL
	WHERE (day, coin_symbol) IN (
		SELECT (received_at AT TIME ZONE 'UTC')::date, coin_symbol FROM allscale.payments WHERE seq = ANY (ARRAY(TABLE changed)))`

// recountNext divides one row of payment_totals into real and test coins afresh. It picks a row that markForRecount has
// marked, or that an older release has added to, since such a release counts test coins as real.
const recountNext = `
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
func (u *Upkeep) RollUp(ctx context.Context) (more bool, err error) {
	err = store.UnlessLocked(ctx, u.db.General, store.TotalsLock, func(tx pgx.Tx) error {
		if err := tx.QueryRow(ctx, countNext, store.Args{"limit": rollUpStep}).Scan(&more); err != nil {
			return err
		}
		if _, err := tx.Exec(ctx, markForRecount); err != nil {
			return err
		}
		sorted, err := tx.Exec(ctx, recountNext)
		more = more || sorted.RowsAffected() > 0
		return err
	}, store.NoJIT)
	return more, err
}

// DayTotals returns the daily totals, oldest day first. They cover every committed payment, even one that RollUp has
// not reached.
func (q *Queries) DayTotals(ctx context.Context) ([]DayTotal, error) {
	return store.All[DayTotal](ctx, q.db.General, `
		SELECT day, upper(coin_symbol COLLATE "C") AS coin_symbol, test, sum(n)::bigint AS payments, sum(amount)::text AS amount_coins FROM (
			SELECT day, coin_symbol, test, n, amount FROM allscale.payment_totals,
			LATERAL (VALUES (false, payments, amount_coins), (true, test_payments, test_amount_coins)) part (test, n, amount)
			UNION ALL
			SELECT (received_at AT TIME ZONE 'UTC')::date, coin_symbol, allscale.is_test_chain(chain_id), 1, amount_coins FROM (
				SELECT * FROM allscale.payments WHERE seq > (SELECT coalesce(max(last_seq), 0) FROM allscale.payment_totals) ORDER BY seq
			) uncounted
		) totals
		WHERE n > 0 GROUP BY 1, 2, 3 ORDER BY 1, 2, 3`, nil, store.NoJIT)
}

// Counts are the figures that live in Postgres, and so are the same on every replica.
type Counts struct {
	Quarantined int64
	Recovered   map[string]int64 // by store
	LastPayment *time.Time
	// Refunds counts the voided ones too.
	Declines, Refunds, Voids int64
}

// Counts returns the current Counts. It reads only small indexes, and is cheap enough to poll.
func (q *Queries) Counts(ctx context.Context) (Counts, error) {
	return store.One[Counts](ctx, q.db.General, `SELECT
		(SELECT count(*) FROM allscale.deliveries WHERE outcome = 'quarantined') AS quarantined,
		(SELECT json_object_agg(store, n) FROM (
			SELECT store, count(*) AS n FROM allscale.payments WHERE source = 'api' GROUP BY store) stores) AS recovered,
		(SELECT max(received_at) FROM allscale.payments) AS last_payment,
		(SELECT count(*) FROM allscale.declines) AS declines,
		(SELECT coalesce(max(id), 0) FROM allscale.refunds) - count(*) AS refunds, count(*) AS voids
		FROM allscale.refunds WHERE voids IS NOT NULL`, nil)
}
