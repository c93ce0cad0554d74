package cases_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/storetest"
)

func TestEveryOldPaymentInTestCoinsIsFoundAStepAtATime(t *testing.T) {
	_, pg := storetest.SetUp(t)
	pg.Run(t, `
		INSERT INTO allscale.payments (store, checkout_intent_id, amount_coins, coin_symbol, chain_id)
		SELECT 'default', n, 1, 'USDT', (ARRAY[5, 137, 11155111, NULL])[CASE WHEN n <= 70 THEN 1 ELSE n % 4 + 1 END] FROM generate_series(1, 400) n;
		INSERT INTO allscale.cursors VALUES ('test_chains', 0)`)
	steps := 1
	for pg.Text(t, `SELECT more FROM allscale.reconsider_test_chains(100)`) == "t" {
		steps++
	}
	require.Equal(t, 5, steps)
	require.Equal(t, pg.Text(t, `SELECT seq FROM allscale.payments WHERE chain_id = 5 ORDER BY 1`), pg.Text(t, `SELECT seq FROM allscale.recounts ORDER BY 1`))
	require.Empty(t, pg.Text(t, `SELECT seq FROM allscale.cursors WHERE task = 'test_chains'`))
}
