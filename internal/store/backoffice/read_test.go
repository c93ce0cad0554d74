package backoffice_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/storetest"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
)

func TestMain(m *testing.M) { testenv.Main(m) }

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
	_, pg := storetest.SetUp(t)
	fill(t, pg, 20_000)
	for _, condition := range []string{
		`order_id = 'o7'`, `checkout_intent_id = 'i7'`, `store = 'default' AND checkout_intent_id = 'i7'`, `transaction_id = 't7'`,
		`seq > 19990 ORDER BY seq`, `received_at < '2026-01-01T00:00:09Z'`,
	} {
		require.Regexp(t, `Index Cond`, pg.Text(t, `EXPLAIN SELECT * FROM allscale.payments WHERE `+condition))
	}
}

func TestTotalsAreExactAtEveryStageOfTheRollUp(t *testing.T) {
	db, pg := storetest.SetUp(t)
	fill(t, pg, 60_000)
	day := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	want := []backoffice.DayTotal{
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

// A list's query names every filter and both directions, and relies on the planner to drop what is not asked for.
func TestAPageOfAListReadsOnlyItsOwnRows(t *testing.T) {
	db, pg := storetest.SetUp(t)
	fill(t, pg, 20_000)
	pg.Run(t, `
		INSERT INTO allscale.checkout_intents (store, checkout_intent_id, watched_at) SELECT store, checkout_intent_id, received_at FROM allscale.payments;
		INSERT INTO allscale.deliveries (store, webhook_id, outcome, body)
		SELECT store, webhook_id, CASE seq % 1000 WHEN 0 THEN 'dismissed' ELSE 'stored' END, '' FROM allscale.payments;
		ANALYZE`)
	pg.Reset() // its sessions report their statistics as they end
	const rowsRead = `
		SELECT (SELECT sum(seq_tup_read) FROM pg_stat_user_tables) + (SELECT sum(idx_tup_read) FROM pg_stat_user_indexes)`
	pg.Await(t, "20000", `SELECT n_tup_ins FROM pg_stat_user_tables WHERE relname = 'deliveries'`)
	before := pg.Text(t, rowsRead)

	pagesBothWays(t, db, backoffice.PaymentList, backoffice.Filter{})
	pagesBothWays(t, db, backoffice.EventList, backoffice.Filter{})
	pagesBothWays(t, db, backoffice.IntentList, backoffice.Filter{})
	pagesBothWays(t, db, backoffice.DeliveryList, backoffice.Filter{Outcome: store.Dismissed})
	found, err := db.Payments(t.Context(), backoffice.Filter{OrderID: "o19000"}, 10)
	require.NoError(t, err)
	require.Len(t, found, 1)

	db.DB.Close()
	pg.Await(t, "0", `SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'allscale-receiver'`)
	pg.Await(t, "t", `SELECT (`+rowsRead+`) - $1::text::bigint BETWEEN 80 AND 1000`, before)
}

func pagesBothWays[T any](t *testing.T, db *storetest.Replica, list backoffice.List[T], f backoffice.Filter) {
	t.Helper()
	oldest, err := list.Page(t.Context(), db.Queries, f, 10)
	require.NoError(t, err)
	require.Len(t, oldest, 10)
	newest, err := list.Browse(t.Context(), db.Queries, f, backoffice.End, 10)
	require.NoError(t, err)
	require.Len(t, newest.Rows, 10)
	require.NotEqual(t, oldest[0], newest.Rows[0])
}
