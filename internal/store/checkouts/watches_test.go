package checkouts_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/storetest"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func TestReplicasNeverLeaseTheSameWatch(t *testing.T) {
	db, pg := storetest.SetUp(t)
	pg.Run(t, `SELECT allscale.watch_intent('default', 'i' || n % 5) FROM generate_series(1, 10) n`)
	for _, want := range []int{3, 2, 0} {
		watches, err := db.Lease(t.Context(), checkouts.Turn{Limit: 3}, time.Minute)
		require.NoError(t, err)
		require.Len(t, watches, want)
	}
	for _, arguments := range []string{`NULL, 'i'`, `'default', NULL`, `'default', ' '`, `'default', repeat('i', 1001)`} {
		_, err := pg.Exec(t.Context(), `SELECT allscale.watch_intent(`+arguments+`)`)
		require.ErrorContains(t, err, "watch_intent needs")
	}
}

func TestCallsGoWhereMoneyIsLikely(t *testing.T) {
	db, pg := storetest.SetUp(t)
	db.Commit(t, storetest.Payment("w1", "t1", "fee", "1", ""), storetest.Payment("w2", "t2", "fee of moved", "1", ""))
	lease := func(turn checkouts.Turn) (ids []string) {
		pg.Run(t, `
			TRUNCATE allscale.checkout_intents;
			INSERT INTO allscale.checkout_intents (store, checkout_intent_id, status, watched_at, checked_at, next_check_at)
			SELECT store, id, status, now() - age::interval, now() - checked::interval, now() - overdue::interval FROM (VALUES
				('default', 'old idle',     1,    '1 day',  '1 hour', '9 min'),
				('default', 'fee of moved', 10,   '1 min',  '1 hour', '8 min'),
				('default', 'fee',          NULL, '1 s',    NULL,     '7 min'),
				('default', 'young',        1,    '9 min',  '1 hour', '6 min'),
				('other',   'youngest',     NULL, '2 s',    NULL,     '5 min'),
				('default', 'moved',        3,    '9 days', '1 hour', '1 s'),
				('default', 'moved, early', 3,    '1 s',    '1 hour', '-1 hour'),
				('default', 'asked',        1,    '1 day',  '1 hour', '-1 hour'),
				('default', 'just checked', 1,    '1 day',  '1 min',  '-1 hour'),
				('default', 'ended',        -5,   '1 day',  '1 hour', NULL)
			) w (store, id, status, age, checked, overdue)`)
		turn.Limit = 1
		turn.AskedPause = 30 * time.Minute
		for {
			watches, err := db.Lease(t.Context(), turn, time.Hour)
			require.NoError(t, err)
			if len(watches) == 0 {
				return ids
			}
			ids = append(ids, watches[0].CheckoutIntentID)
			pg.Run(t, `UPDATE allscale.checkout_intents SET checked_at = now() WHERE checkout_intent_id = $1`, watches[0].CheckoutIntentID)
		}
	}

	var asked []checkouts.Key
	for _, id := range []string{"just checked", "ended", "unknown", "asked"} {
		asked = append(asked, checkouts.Key{Store: "default", IntentID: id})
	}
	require.Equal(t, []string{"moved", "asked", "youngest", "young", "old idle", "fee of moved", "fee"}, lease(checkouts.Turn{Asked: asked}))
	require.Equal(t, []string{"old idle", "fee of moved", "fee", "young", "youngest", "moved"}, lease(checkouts.Turn{OverdueFirst: true}))
	require.Equal(t, []string{"youngest"}, lease(checkouts.Turn{Asked: asked, Resting: []string{"default"}}))
}
