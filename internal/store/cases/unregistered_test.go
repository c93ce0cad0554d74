package cases_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/storetest"
)

func TestAPaymentFromTheFutureHoldsUpNoUnregisteredCase(t *testing.T) {
	db, pg := storetest.SetUp(t)
	db.Commit(t, storetest.Numbered(1, ""), storetest.Numbered(2, ""))
	pg.Run(t, `
		INSERT INTO allscale.priced_stores VALUES ('default', now() - interval '1 day');
		UPDATE allscale.payments SET received_at = now() + CASE checkout_intent_id WHEN 'i1' THEN interval '3 days' ELSE '-1 hour' END`)
	_, err := db.FindUnregistered(t.Context(), time.Minute)
	require.NoError(t, err)
	require.Equal(t, []string{"i1", "i2"}, pg.Rows(t, `SELECT checkout_intent_id FROM allscale.cases ORDER BY 1`))
}
