package e2e

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestEveryWatchThatEndsBadlyIsTold(t *testing.T) {
	d, api := deployWithAPI(t, withToken, "RECONCILE_GRACE=0s")
	r := d.serve()
	const paid, unpaid = `"actual_paid_amount":"12.34"`, `"tx_hash":null`
	checked := func(intent string, status int, money string) {
		api.SetIntent(intent, status, askedFor1234, money)
		d.ok("reconcile", intent)
	}
	checked("failed", -1, paid)
	checked("strange", -9, paid)
	checked("rejected", -2, paid)
	checked("underpaid", -3, paid)
	checked("empty", -1, unpaid)
	checked("stuck", 3, paid)
	checked("abandoned", 1, unpaid)
	d.watch("unknown")
	d.giveUp("stuck", "abandoned", "unknown")
	d.pg.Await(t, "abandoned gave_up, empty failed, failed failed, rejected rejected, strange failed, stuck gave_up, underpaid underpaid, unknown not_found", `
		SELECT string_agg(checkout_intent_id || ' ' || substr(type, 10), ', ' ORDER BY checkout_intent_id) FROM allscale.feed`)
	r.call(http.StatusOK, "GET /v1/events")
	d.cases("funds_held failed", "funds_held strange", "funds_held stuck")

	// Each gets a new life, and is confirmed after all.
	checked("stuck", 3, paid)
	checked("failed", 10, paid)
	require.Equal(t, "2", d.pg.Text(t, `SELECT count(*) FROM allscale.checkout_intents WHERE end_reason IS NULL AND watched_at > now() - interval '1 hour'`))
	api.SetIntent("stuck", 20)
	api.SetIntent("failed", 20)
	d.age("0")
	r.pays("strange", "tx_hash=0xfromapi")
	d.pg.Await(t, "confirmed\nconfirmed\nconfirmed", `SELECT resolution FROM allscale.cases WHERE kind = 'funds_held'`)
}

// giveUp ages some watches until they have ended.
func (d deployment) giveUp(intents ...string) {
	d.t.Helper()
	d.pg.Await(d.t, "", `
		UPDATE allscale.checkout_intents SET watched_at = now() - interval '31 days', next_check_at = now()
		WHERE checkout_intent_id = ANY ($1) AND end_reason IS NULL RETURNING checkout_intent_id`, intents)
}

func TestACheckoutThatIsPaidAfterItEndedShowsAsPaid(t *testing.T) {
	d, api := deployWithAPI(t, withToken, "RECONCILE_GRACE=1h")
	r := d.serve()
	api.SetIntent("late", -5, askedFor1234)
	api.SetIntent("short", -3, askedFor1234, `"actual_paid_amount":"1"`)
	d.register("late", "A-1", "12.34")
	d.register("short", "A-2", "12.34")
	d.pg.Await(t, "2", `SELECT count(*) FROM allscale.events`)
	r.pays("late", "")
	r.pays("short", "")
	// The API goes on saying that they ended, which is no conflict within the grace time.
	d.pg.Await(t, "CONFIRMED|t\nCONFIRMED|t", `SELECT status_name, checked_at > watched_at AND confirmed_at IS NOT NULL FROM allscale.checkout_intents`)
	d.ok("reconcile", "late")
	require.NotContains(t, d.ok("checkouts"), "expired")
	require.Regexp(t, `"status_name":"CONFIRMED".*"paid":true`, r.call(http.StatusOK, "GET /v1/checkouts/default/late"))
	require.NotContains(t, r.page(t, "/"), "refunds")
	d.cases()

	// A failure that comes after the payment is another matter.
	r.pays("failed", "")
	api.SetIntent("failed", -1)
	d.ok("reconcile", "failed")
	d.cases("conflict failed")
}
