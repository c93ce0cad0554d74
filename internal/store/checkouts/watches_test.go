package checkouts_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/storetest"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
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

// leased starts a watch of the checkout, and leases it.
func leased(t *testing.T, db *storetest.Replica, pg testenv.Database, intent string) checkouts.Watch {
	t.Helper()
	pg.Run(t, `SELECT allscale.watch_intent('default', $1)`, intent)
	watches, err := db.Lease(t.Context(), checkouts.Turn{Limit: 1}, time.Hour)
	require.NoError(t, err)
	require.Len(t, watches, 1)
	return watches[0]
}

func TestAnAnswerThatWasUnderWayLeavesARestartedWatchAlone(t *testing.T) {
	db, pg := storetest.SetUp(t)
	watch := leased(t, db, pg, "a")
	const state = `SELECT end_reason, next_check_at <= now() FROM allscale.checkout_intents`
	require.NoError(t, db.SaveIntentError(t.Context(), watch, "unknown", checkouts.Next{End: checkouts.EndNotFound}))
	require.Equal(t, "not_found|NULL", pg.Text(t, state))
	pg.Run(t, `SELECT allscale.watch_intent('default', 'a')`)

	for _, next := range []checkouts.Next{{End: checkouts.EndNotFound}, {End: checkouts.EndGaveUp}, {In: time.Hour}} {
		require.NoError(t, db.SaveIntentError(t.Context(), watch, "unknown", next))
		require.Equal(t, "NULL|t", pg.Text(t, state), next)
		require.NoError(t, db.SaveIntent(t.Context(), watch, payload.Intent{ID: "a", Status: payload.StatusCreated}, time.Now(), next))
		require.Equal(t, "NULL|t", pg.Text(t, state), next)
	}

	expired := payload.Intent{ID: "a", Status: payload.StatusTimeout}
	require.NoError(t, db.SaveIntent(t.Context(), watch, expired, time.Now(), checkouts.Next{End: checkouts.EndFinal}))
	require.Equal(t, "final|NULL", pg.Text(t, state), "a final status holds whenever it was asked for")
}

func TestNoCallOfAShopsTakesTheOrderingLockOrACasesRow(t *testing.T) {
	_, pg := storetest.SetUp(t)
	pg.Run(t, `
		INSERT INTO allscale.checkout_intents (store, checkout_intent_id, status, end_reason, actual_paid_amount)
		SELECT 'default', concat(status, end_reason), status, end_reason, 1
		FROM unnest('{NULL,1,3,4,20,-1,-3,-5}'::int[]) status, unnest('{NULL,gave_up,not_found,final,conflict}'::text[]) end_reason
		WHERE (status, end_reason) IS DISTINCT FROM (NULL, NULL)`)
	for _, call := range []string{`watch_intent(store, checkout_intent_id)`, `expect_payment(store, checkout_intent_id, 'A', 5, 'USD')`} {
		tx, err := pg.Begin(t.Context())
		require.NoError(t, err)
		defer func() { _ = tx.Rollback(context.Background()) }()
		_, err = tx.Exec(t.Context(), `SELECT allscale.`+call+` FROM allscale.checkout_intents`)
		require.NoError(t, err)

		require.Equal(t, "t", pg.Text(t, `SELECT pg_try_advisory_xact_lock(allscale.ordering_lock())`), call)
		require.NotEmpty(t, pg.Rows(t, `SELECT id FROM allscale.cases FOR UPDATE NOWAIT`), call)
		require.NoError(t, tx.Rollback(t.Context()))
	}
}

func TestNoCheckoutEventRepeatsASeqFromBeforeARestore(t *testing.T) {
	for name, save := range map[string]func(context.Context, *storetest.Replica, checkouts.Watch) error{
		"an error ends the watch": func(ctx context.Context, db *storetest.Replica, watch checkouts.Watch) error {
			return db.SaveIntentError(ctx, watch, "unknown", checkouts.Next{End: checkouts.EndNotFound})
		},
		"an answer ends it": func(ctx context.Context, db *storetest.Replica, watch checkouts.Watch) error {
			return db.SaveIntent(ctx, watch, payload.Intent{ID: "a", Status: payload.StatusTimeout}, time.Now(), checkouts.Next{End: checkouts.EndFinal})
		},
	} {
		t.Run(name, func(t *testing.T) {
			db, pg := storetest.SetUp(t)
			watch := leased(t, db, pg, "a")
			db.DB.Seen.Raise(store.Marks{Payment: 500})
			require.NoError(t, save(t.Context(), db, watch))
			require.Equal(t, "t", pg.Text(t, `SELECT seq > 500 FROM allscale.events`))
		})
	}
}

func TestACheckoutThatEndedUnpaidIsAskedAboutAgainAtABoundedRate(t *testing.T) {
	db, pg := storetest.SetUp(t)
	keys := []checkouts.Key{{Store: "default", IntentID: "a"}}
	expire := func() {
		expired := payload.Intent{ID: "a", Status: payload.StatusTimeout}
		require.NoError(t, db.SaveIntent(t.Context(), checkouts.Watch{Store: "default"}, expired, time.Now(), checkouts.Next{End: checkouts.EndFinal}))
	}
	lease := func() []checkouts.Watch {
		watches, err := db.Lease(t.Context(), checkouts.Turn{Limit: 1, Asked: keys}, time.Minute)
		require.NoError(t, err)
		return watches
	}
	expire()
	pg.Run(t, `UPDATE allscale.checkout_statuses SET seen_at = now() - interval '1 day'`)

	for name, ask := range map[string]func(){
		"a look-up":      func() { require.NoError(t, db.AskAgain(t.Context(), keys)) },
		"watch_intent":   func() { pg.Run(t, `SELECT allscale.watch_intent('default', 'a')`) },
		"expect_payment": func() { pg.Run(t, `SELECT allscale.expect_payment('default', 'a')`) },
	} {
		ask()
		ask()
		require.Equal(t, "final|00:05:00", pg.Text(t, `SELECT end_reason, (next_check_at - checked_at)::text FROM allscale.checkout_intents`), name)
		require.Empty(t, lease(), name)
		expire()

		pg.Run(t, `UPDATE allscale.checkout_intents SET checked_at = now() - interval '1 hour'`)
		ask()
		watches := lease()
		require.Len(t, watches, 1, name)
		require.NoError(t, db.SaveIntentError(t.Context(), watches[0], "away", checkouts.Next{End: checkouts.EndGaveUp}))
		ask()
		require.Empty(t, lease(), "%s: a call that fails counts too", name)
		expire()
	}
	require.Equal(t, "checkout.expired", pg.Text(t, `SELECT type FROM allscale.events`))
}

func TestACheckThatBeganBeforeThePaymentNeitherEndsItsWatchNorPutsItOff(t *testing.T) {
	db, pg := storetest.SetUp(t)
	for intent, c := range map[string]struct {
		status payload.Status
		next   checkouts.Next
	}{
		"expired": {payload.StatusTimeout, checkouts.Next{End: checkouts.EndFinal}},
		"gave up": {payload.StatusCreated, checkouts.Next{End: checkouts.EndGaveUp}},
		"put off": {payload.StatusCreated, checkouts.Next{In: 72 * time.Hour}},
	} {
		pg.Run(t, `TRUNCATE allscale.checkout_intents`)
		watch := leased(t, db, pg, intent)
		db.Commit(t, storetest.Payment(intent, intent, intent, "1", ""))
		require.NoError(t, db.SaveIntent(t.Context(), watch, payload.Intent{ID: intent, Status: c.status}, time.Now(), c.next))
		require.Equal(t, "NULL|t", pg.Text(t, `SELECT end_reason, next_check_at < now() + interval '1 minute' FROM allscale.checkout_intents`), intent)
	}
}

func TestADenialThatAConfirmationHasOvertakenOpensNoCase(t *testing.T) {
	db, pg := storetest.SetUp(t)
	db.Commit(t, storetest.Payment("w", "t", "a", "1", ""))
	watch := leased(t, db, pg, "a")
	askedAt := time.Now().Add(-time.Minute)
	confirmed := payload.Intent{ID: "a", Status: payload.StatusConfirmed}
	require.NoError(t, db.SaveIntent(t.Context(), watch, confirmed, time.Now(), checkouts.Next{End: checkouts.EndFinal}))
	require.NoError(t, db.Deny(t.Context(), watch, "it does not know the checkout", askedAt))
	require.Empty(t, pg.Rows(t, `SELECT kind FROM allscale.cases`))
}

func TestThePaymentOfAYoungWatchWritesNothingToIt(t *testing.T) {
	db, pg := storetest.SetUp(t)
	leased(t, db, pg, "a")
	const version = `SELECT xmin::text, ctid::text FROM allscale.checkout_intents`
	before := pg.Text(t, version)
	db.Commit(t, storetest.Payment("w", "t", "a", "1", ""))
	_, err := db.ConfirmCheckouts(t.Context())
	require.NoError(t, err)
	require.Equal(t, before, pg.Text(t, version))
}
