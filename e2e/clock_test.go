package e2e

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/require"
)

// These tests cannot set the clock. They move the stored times the other way, which Postgres cannot tell from that.

func TestNoWatchEndsOnOneLookAtAClockThatWasSetForward(t *testing.T) {
	d, api := deployWithAPI(t)
	api.SetIntent("unpaid", 1, askedFor1234)
	api.SetIntent("moved", 3)
	d.watch("unpaid", "moved", "unknown")
	d.pg.Run(t, `UPDATE allscale.checkout_intents SET watched_at = now() - interval '40 days', next_check_at = now() - interval '40 days'`)
	d.serve()
	d.pg.Await(t, "3", `SELECT count(*) FROM allscale.checkout_intents WHERE checked_at IS NOT NULL OR last_error IS NOT NULL`)
	require.Equal(t, "3", d.pg.Text(t, openWatches+` AND next_check_at > now() + interval '50 minutes'`))

	d.checkUntil(`SELECT end_reason FROM allscale.checkout_intents ORDER BY checkout_intent_id`, "gave_up", "not_found", "gave_up")
}

func TestPollingGoesOnAfterTheClockIsSetBack(t *testing.T) {
	d, api := deployWithAPI(t, "RECONCILE_GRACE=0s")
	for _, intent := range []string{"confirmed", "failing", "old", "young"} {
		api.SetIntent(intent, 20)
	}
	d.pg.Run(t, `
		INSERT INTO allscale.checkout_intents (store, checkout_intent_id, watched_at, checked_at, confirmed_at, next_check_at)
		SELECT 'default', id, now() + watched::interval, now() + checked::interval, now() + confirmed::interval, now() + due::interval FROM (VALUES
			('confirmed', '3 days',   '3 days', '3 days', '3 days'),
			('failing',   '-1 min',   NULL,     NULL,     '3 days'),
			('old',       '-20 days', '3 days', NULL,     '6 days'),
			('young',     '20 min',   NULL,     NULL,     '20 min')
		) w (id, watched, checked, confirmed, due)`)
	d.serve()
	d.pg.Await(t, "confirmed\nfailing\nold\nyoung", `SELECT checkout_intent_id FROM allscale.payments ORDER BY 1`)
}

func TestForwardingGoesOnAfterTheClockIsSetBack(t *testing.T) {
	d := deploy(t)
	d.serve().order("parked", "waiting")
	d.pg.Run(t, `
		INSERT INTO allscale.destinations (name, cursor, began_after, holder, held_until) VALUES ('default', 1, 0, 'dead', now() + interval '3 days');
		INSERT INTO allscale.parked_events (destination, seq, attempts, attempted_at, next_attempt_at, last_error)
		VALUES ('default', 1, 1, now() + interval '3 days', now() + interval '3 days', 'refused');
		INSERT INTO allscale.senders (id, destination, fingerprint, order_prefix, configured_at, heard_at, expires_at)
		SELECT 'dead', 'default', 'other settings', '', ahead, ahead, ahead FROM (SELECT now() + interval '3 days' AS ahead) clock`)
	s := newShop(t)
	d.serve(s.settings()...)
	s.has("parked", "waiting")
}

func TestMessagesGoOnAfterTheClockIsSetBack(t *testing.T) {
	d := deploy(t)
	chat := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	t.Cleanup(chat.Close)
	d.pg.Run(t, `
		INSERT INTO allscale.notices (version, held_until, told)
		SELECT 1, ahead, json_build_object('tried_at', ahead, 'sent', ARRAY[ahead]) FROM (SELECT now() + interval '3 days' AS ahead) clock`)
	d.register("a", "a", "99")
	d.serve("NOTIFY_URL="+chat.URL).pays("a", "")
	d.pg.Await(t, "t", `SELECT told FROM allscale.cases`)
}
