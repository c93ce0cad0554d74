package e2e

import (
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/allscaletest"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

const (
	conflicts = `
		SELECT concat_ws(': ', checkout_intent_id, detail, resolution) FROM allscale.cases WHERE kind = 'conflict' ORDER BY 1`
	openWatches = `SELECT count(*) FROM allscale.checkout_intents WHERE end_reason IS NULL`
)

// agePayments moves every payment, and all that is known of its checkout, into the past.
func (d deployment) agePayments(span string) {
	d.t.Helper()
	d.pg.Run(d.t, `
		WITH seen AS (UPDATE allscale.checkout_statuses SET seen_at = seen_at - $1::text::interval)
		UPDATE allscale.payments SET received_at = received_at - $1::text::interval`, span)
	d.age(span)
}

// checkUntil makes the open watches due again and again, since a check under way undoes that, until a query gives these rows.
func (d deployment) checkUntil(query string, want ...string) {
	d.t.Helper()
	testenv.Eventually(d.t, func(t require.TestingT) {
		d.age("0")
		require.Equal(t, strings.Join(want, "\n"), d.pg.Text(t, query))
	})
}

// checkAgain waits until each of the open watches has had a check that began after this call.
func (d deployment) checkAgain(api *allscaletest.Server, intents ...string) {
	d.t.Helper()
	before := len(api.Calls())
	testenv.Eventually(d.t, func(t require.TestingT) {
		d.age("0")
		calls := strings.Join(api.Calls()[before:], " ") + " "
		for _, intent := range intents {
			require.GreaterOrEqual(t, strings.Count(calls, "/"+intent+" "), 3, intent)
		}
	})
}

func TestAPaymentThatTheAPIDeniesIsAConflictUntilItIsConfirmed(t *testing.T) {
	d, api := deployWithAPI(t, "RECONCILE_GRACE=10m")
	r := d.serve()
	api.SetIntent("canceled", -4, askedFor1234)
	api.SetIntent("created", 1, askedFor1234)
	api.SetIntent("expired", -5, askedFor1234)
	api.SetIntent("short", 20, askedFor1234, `"actual_paid_amount":"0.50"`)
	api.SetIntent("underpaid", -3, askedFor1234)
	doubted := []string{"canceled", "created", "expired", "short", "underpaid", "unknown"}
	api.SetIntent("ordinary", 20)
	api.SetIntent("no_amount", 20, askedFor1234)
	for _, intent := range append([]string{"ordinary", "no_amount"}, doubted...) {
		r.pays(intent, "")
		d.watch(intent)
	}
	d.checkAgain(api, doubted...)
	require.Empty(t, d.pg.Text(t, conflicts), "the API may lag for the grace time")

	d.agePayments("11 minutes")
	denied := []string{
		"canceled: the checkout is CANCELED", "expired: the checkout is TIMEOUT", "short: only 0.50 was paid",
		"underpaid: the checkout is UNDERPAID", "unknown: it does not know the checkout",
	}
	d.checkUntil(conflicts, denied...)
	d.pg.Await(t, "20 1 20 20 20", `
		SELECT string_agg(status::text, ' ' ORDER BY checkout_intent_id) FROM allscale.checkout_intents WHERE end_reason IS NULL`)
	testenv.Eventually(t, func(t require.TestingT) {
		require.GreaterOrEqual(t, r.metric(t, `intent_checks_total{result="conflict"}`), 5.0)
	})

	d.agePayments("10 hours")
	denied = append([]string{denied[0], "created: the checkout is still CREATED"}, denied[1:]...)
	d.checkUntil(conflicts, denied...)

	for i, intent := range doubted {
		api.SetIntent(intent, 20)
		denied[i] += ": confirmed"
	}
	d.checkUntil(conflicts, denied...)
	d.checkUntil(openWatches, "0")
	require.Equal(t, "payment.received|8", d.pg.Text(t, `SELECT type, count(*) FROM allscale.events GROUP BY 1`))
}

func TestAPaymentHasItsOldOrEndedWatchCheckedAtOnce(t *testing.T) {
	d, api := deployWithAPI(t, "RECONCILE_GRACE=0s")
	api.SetIntent("slow", -4, askedFor1234)
	d.pg.Run(t, `
		INSERT INTO allscale.checkout_intents (store, checkout_intent_id, status, watched_at, next_check_at, end_reason) VALUES
			('default', 'slow',    1,    now() - interval '1 day', now() + interval '9 hours', NULL),
			('default', 'unknown', NULL, now() - interval '1 day', NULL, 'not_found')`)
	r := d.serve()
	r.pays("slow", "")
	r.pays("unknown", "")
	d.pg.Await(t, "slow: the checkout is CANCELED\nunknown: it does not know the checkout", conflicts)
}

func TestADeniedPaymentIsAskedAboutForThirtyDays(t *testing.T) {
	d, api := deployWithAPI(t)
	r := d.serve()
	api.SetIntent("expired", -5, askedFor1234)
	for _, intent := range []string{"expired", "unknown"} {
		r.pays(intent, "")
		d.watch(intent)
	}
	d.agePayments("29 days")
	d.checkAgain(api, "expired", "unknown")
	d.pg.Await(t, "2", openWatches+` AND next_check_at > now() + interval '12 hours'`)

	d.agePayments("2 days")
	d.checkUntil(`SELECT end_reason FROM allscale.checkout_intents ORDER BY checkout_intent_id`, "final", "not_found")
	require.Equal(t, "expired: the checkout is TIMEOUT\nunknown: it does not know the checkout", d.pg.Text(t, conflicts))
}

func TestReconcileGivesALaggingAPIItsGraceTime(t *testing.T) {
	d, api := deployWithAPI(t, "RECONCILE_GRACE=1h")
	r := d.serve()
	r.pays("expired", "")
	r.pays("unknown", "")
	r.stop(syscall.SIGTERM)
	api.SetIntent("expired", -5, askedFor1234)
	d.agePayments("30 minutes")
	require.Contains(t, d.fails("reconcile", "expired", "unknown"), "1 not paid, 1 not checked")
	d.cases()

	d.agePayments("31 minutes")
	require.Regexp(t, `expired: conflict .*the checkout is TIMEOUT\nunknown: conflict.*does not know the checkout\n\n.* 2 conflict\n`,
		d.fails("reconcile", "expired", "unknown"))
	require.Equal(t, "expired: the checkout is TIMEOUT\nunknown: it does not know the checkout", d.pg.Text(t, conflicts))
	require.Equal(t, "2", d.pg.Text(t, openWatches))
}

func TestAConflictOfAmountsNeverClosesByItself(t *testing.T) {
	d, api := deployWithAPI(t, "RECONCILE_GRACE=0s")
	r := d.serve()
	r.pays("a", "")
	r.stop(syscall.SIGTERM)
	api.SetIntent("a", -5, askedFor1234)
	d.fails("reconcile", "a")
	require.Equal(t, "a: the checkout is TIMEOUT", d.pg.Text(t, conflicts))

	api.SetIntent("a", 20, `"amount_coins":"99","coin_symbol":"USDT"`)
	d.fails("reconcile", "a")
	require.Equal(t, "a", d.pg.Text(t, conflicts), "what the API said before is no longer its word")
	api.SetIntent("a", -5, askedFor1234)
	d.fails("reconcile", "a")
	api.SetIntent("a", 20)
	d.ok("reconcile", "a")
	require.Equal(t, "a", d.pg.Text(t, conflicts))
}

func TestAShopsQuestionFindsThePaymentOfACheckoutThatHadEnded(t *testing.T) {
	d, api := deployWithAPI(t, withToken, "RECONCILE_GRACE=0s")
	asks := map[string]func(*receiver){
		"get":    func(r *receiver) { r.call(http.StatusOK, "GET /v1/checkouts/default/get") },
		"put":    func(r *receiver) { r.call(http.StatusOK, `PUT /v1/checkouts/default/put {}`) },
		"expect": func(*receiver) { d.expects("expect", "NULL") },
		"watch":  func(*receiver) { d.watch("watch") },
	}
	for intent := range asks {
		api.SetIntent(intent, -5, askedFor1234)
		d.ok("reconcile", intent)
		api.SetIntent(intent, 20)
	}
	d.pg.Run(t, `UPDATE allscale.checkout_intents SET checked_at = now() - interval '1 hour'`)
	r := d.serve()
	for _, ask := range asks {
		ask(r)
	}
	d.pg.Await(t, "expect\nget\nput\nwatch", `SELECT checkout_intent_id FROM allscale.payments ORDER BY 1`)
}
