package monitor_test

import (
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/storetest"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

func TestMain(m *testing.M) { testenv.Main(m) }

const newest = `SELECT max(seq) FROM allscale.payments`

func TestNoNumberInUseIsDrawnAgain(t *testing.T) {
	db, pg := storetest.SetUp(t)
	pg.Run(t, `
		INSERT INTO allscale.payments (seq, store, checkout_intent_id, amount_coins, coin_symbol) VALUES (39, 's', 'i', 1, 'USDT');
		INSERT INTO allscale.claim_link_events (seq, store, webhook_id, event, claim_link_id) VALUES (7, 's', 'w', 'e', 'l');
		INSERT INTO allscale.deliveries (id, store, webhook_id, outcome, body) VALUES (1, 's', 'w', 'ignored', '')`)
	db.Commit(t, storetest.Numbered(1, ""), storetest.Arrival(payload.KindClaimLink, "w", []byte(`{"webhook_id":"w","event":"e","claim_link_id":"l"}`)))
	require.Equal(t, []string{"claim_link_events|8", "deliveries|3", "payments|41"}, pg.Rows(t, `SELECT table_name, taken FROM allscale.counters ORDER BY 1`),
		"the payment is 40, and the payout's event 41")
	require.Empty(t, pg.Rows(t, `TABLE allscale.rewinds`), "nothing was lost")

	pg.Run(t, `ALTER TABLE allscale.payments ALTER seq RESTART WITH 5000`)
	db.Commit(t, storetest.Numbered(2, ""))
	require.Equal(t, "5000", pg.Text(t, newest), "a sequence that is ahead stays there")
}

func TestReplicasThatFindOneLossNoteItOnce(t *testing.T) {
	db, pg := storetest.SetUp(t)
	other := storetest.Prepared(t, pg)
	db.Commit(t, storetest.Numbered(1, ""))
	db.Remember(store.Marks{Payment: 50})
	other.Remember(store.Marks{Payment: 60})
	require.NoError(t, db.Check(t.Context()))
	other.Commit(t, storetest.Numbered(2, ""))
	require.Equal(t, "payments|1|50|2000000", pg.Text(t, `SELECT table_name, last_kept, last_seen, resumed_above FROM allscale.rewinds`))
	require.Equal(t, "2000001", pg.Text(t, newest))
}

func TestDeletingTheNewestRowIsNotGoingBack(t *testing.T) {
	db, pg := storetest.SetUp(t)
	db.Commit(t, storetest.Numbered(1, ""), storetest.Numbered(2, ""))
	pg.Run(t, `DELETE FROM allscale.payments WHERE seq = 2`)
	db.Commit(t, storetest.Numbered(3, ""))
	require.Equal(t, "3", pg.Text(t, newest))
}

func TestARehearsalLeavesNoRowAndDrawsNoNumber(t *testing.T) {
	db, pg := storetest.SetUp(t)
	require.NoError(t, db.Rehearse(t.Context()))
	require.Equal(t, "0|0", pg.Text(t, `SELECT sum(drawn), (SELECT count(*) FROM allscale.payments) FROM allscale.counters`))
}

// A real queue takes 8 GB to fill, so this one only says that it is full.
func TestAFullNotifyQueueCostsOnlyTheNotification(t *testing.T) {
	db, pg := storetest.SetUp(t)
	pg.Run(t, `CREATE OR REPLACE FUNCTION pg_catalog.pg_notification_queue_usage() RETURNS float8 LANGUAGE sql AS 'SELECT 1'`)
	listener, err := pgx.Connect(t.Context(), pg.URL())
	require.NoError(t, err)
	defer listener.Close(t.Context())
	_, err = listener.Exec(t.Context(), `LISTEN allscale_payments`)
	require.NoError(t, err)

	require.Equal(t, []string{"stored", "stored"}, db.Commit(t, storetest.Numbered(1, ""), storetest.Payment("w2", "t2", "i1", "1", "")))
	pg.Run(t, `NOTIFY allscale_payments, 'end'`)
	notification, err := listener.WaitForNotification(t.Context())
	require.NoError(t, err)
	require.Equal(t, "end", notification.Payload)
}
