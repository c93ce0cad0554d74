package store_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

func fill(t *testing.T, pg testenv.Database, count int) {
	t.Helper()
	pg.Run(t, `
		INSERT INTO allscale.payments (store, webhook_id, transaction_id, checkout_intent_id, order_id, user_id, tx_hash, amount_coins, coin_symbol, received_at)
		SELECT 'default', 'w' || n, 't' || n, 'i' || n, 'o' || n, 'u' || n % 1000, '0xAB' || n, 0.000000000000000001,
		       CASE n % 2 WHEN 0 THEN 'USDT' ELSE 'USDC' END, '2026-01-01T00:00:00Z'::timestamptz + n * interval '1 second'
		FROM generate_series(1, $1::int) n`, count)
	pg.Run(t, `ANALYZE`)
}

func TestLookUpsUseAnIndex(t *testing.T) {
	_, pg := setUp(t)
	fill(t, pg, 20_000)
	for _, condition := range []string{
		`order_id = 'o7'`, `checkout_intent_id = 'i7'`, `store = 'default' AND checkout_intent_id = 'i7'`, `transaction_id = 't7'`,
		`seq > 19990 ORDER BY seq`, `received_at < '2026-01-01T00:00:09Z'`,
	} {
		require.Regexp(t, `Index Cond`, pg.Text(t, `EXPLAIN SELECT * FROM allscale.payments WHERE `+condition))
	}
}

func TestTotalsAreExactAtEveryStageOfTheRollUp(t *testing.T) {
	db, pg := setUp(t)
	fill(t, pg, 60_000)
	day := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	want := []store.DayTotal{
		{Day: day, CoinSymbol: "USDC", Payments: 30_000, AmountCoins: "0.000000000000030000"},
		{Day: day, CoinSymbol: "USDT", Payments: 30_000, AmountCoins: "0.000000000000030000"},
	}
	for _, counted := range []int{50_000, 60_000, 60_000} {
		totals, err := db.DayTotals(t.Context())
		require.NoError(t, err)
		require.Equal(t, want, totals)

		more, err := db.RollUp(t.Context())
		require.NoError(t, err)
		require.Equal(t, counted < 60_000, more)
		require.Equal(t, fmt.Sprint(counted), pg.Text(t, `SELECT sum(payments) FROM allscale.payment_totals`))
	}
}

func TestReplicasNeverLeaseTheSameWatch(t *testing.T) {
	db, pg := setUp(t)
	pg.Run(t, `SELECT allscale.watch_intent('default', 'i' || n % 5) FROM generate_series(1, 10) n`)
	for _, want := range []int{3, 2, 0} {
		watches, err := db.LeaseWatches(t.Context(), 3, time.Minute)
		require.NoError(t, err)
		require.Len(t, watches, want)
	}
	for _, arguments := range []string{`NULL, 'i'`, `'default', NULL`, `'default', ' '`, `'default', repeat('i', 1001)`} {
		_, err := pg.Exec(t.Context(), `SELECT allscale.watch_intent(`+arguments+`)`)
		require.ErrorContains(t, err, "watch_intent needs")
	}
}

// allscale.record keeps its plans, and on an empty table any plan looks as good as another.
func TestPlansMadeForEmptyTablesStillLookUpByID(t *testing.T) {
	db, pg := setUp(t)
	for _, table := range []string{"payments", "deliveries"} {
		pg.Run(t, `ALTER TABLE allscale.`+table+` SET (autovacuum_enabled = off)`)
	}
	pg.Run(t, `VACUUM ANALYZE`)
	const payments = 300
	for n := range payments {
		// The shortcut, a duplicate, and the long way to a new row.
		record(t, db, numbered(n, ""), numbered(n, " "), payment(fmt.Sprint("w2-", n), fmt.Sprint("t2-", n), fmt.Sprint("i", n), "1", ""))
	}
	db.Close() // its sessions report their statistics as they end

	pg.Await(t, fmt.Sprint(2*payments), `SELECT n_tup_ins FROM pg_stat_user_tables WHERE relname = 'payments'`)
	require.Empty(t, pg.Rows(t, `
		SELECT indexrelname, idx_tup_read FROM pg_stat_user_indexes WHERE idx_tup_read > 10 * $1::int
		UNION ALL SELECT relname, seq_tup_read FROM pg_stat_user_tables WHERE seq_tup_read > 10 * $1::int`, payments))
}
