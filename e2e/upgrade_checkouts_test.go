//go:build upgrade

package e2e

import (
	"context"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestUpgradeOpensTheCasesOfCheckoutsThatEndedBeforeThereWereCases(t *testing.T) {
	t.Parallel()
	for name, throughLastRelease := range map[string]bool{"at once": false, "through the last release": true} {
		t.Run(name, func(t *testing.T) {
			d, api := deployEmpty(t).withAPI()
			old := d.asRelease(beforeCases)
			r := old.serve()
			for _, intent := range []string{"differs", "failed_later", "paid_late"} {
				r.pays(intent, "amount_coins=1")
			}
			r.stop(syscall.SIGTERM)
			api.SetIntent("moved", 3, askedFor1234)
			old.ok("reconcile", "moved")
			api.SetIntent("moved", -5, askedFor1234)
			api.SetIntent("held", -1)
			api.SetIntent("long_ago", -1)
			api.SetIntent("decided", -1)
			api.SetIntent("much", 20, askedFor1234, `"actual_paid_amount":"100"`)
			api.SetIntent("failed_later", -1)
			api.SetIntent("paid_late", -5)
			api.SetIntent("abandoned", -5, askedFor1234)
			api.SetIntent("refunded", -3)
			api.SetIntent("ordinary", 20)
			api.SetIntent("differs", 20)
			old.fails("reconcile", "moved", "held", "long_ago", "decided", "much", "failed_later", "paid_late", "abandoned", "refunded", "ordinary", "differs")
			d.pg.Run(t, `
				UPDATE allscale.checkout_intents SET watched_at = now() - interval '31 days', checked_at = now() - interval '31 days'
				WHERE checkout_intent_id = 'long_ago'`)

			decided := "funds_held decided"
			if throughLastRelease {
				last := d.asRelease(lastRelease)
				last.ok("migrate")
				last.ok("reconcile", "decided")
				last.ok("cases", "close", d.caseOf("funds_held", "decided"), "--as", "ignored")
				decided += " ignored"
			}
			const unchanged = `
				SELECT concat_ws(' ', seq, id, type) FROM allscale.events UNION ALL SELECT i::text FROM allscale.checkout_intents i ORDER BY 1`
			before := d.pg.Rows(t, unchanged)
			d.ok("migrate")
			require.Equal(t, []string{"conflict differs", "conflict failed_later", decided, "funds_held held", "funds_held moved", "overpaid much"},
				d.pg.Rows(t, `SELECT concat_ws(' ', kind, checkout_intent_id, resolution) FROM allscale.cases ORDER BY 1`))
			require.Equal(t, before, d.pg.Rows(t, unchanged))
		})
	}
}

func TestUpgradeKeepsTheLastReleaseAskingAboutAnUnconfirmedPayment(t *testing.T) {
	d, api := deployEmpty(t, "RECONCILE_GRACE=0s").withAPI()
	old := d.asRelease(lastRelease)
	r := old.serve()
	d.ok("migrate")
	api.SetIntent("a", -5, askedFor1234)
	r.pays("a", "")
	d.watch("a")
	d.pg.Await(t, "CONFIRMED|NULL", `SELECT status_name, end_reason FROM allscale.checkout_intents`)

	d.fails("reconcile", "a")
	d.cases("conflict a")
	api.SetIntent("a", 20)
	d.checkUntil(conflicts, "a: the checkout is TIMEOUT: confirmed")
	require.NotContains(t, r.text(), "a background task failed")
}

func TestUpgradeHoldsUpNoWebhookWhileItOpensMissedCases(t *testing.T) {
	d, api := deployEmpty(t).withAPI()
	api.SetIntent("held", -1)
	api.SetIntent("locked", -1)
	d.asRelease(beforeCases).ok("migrate")
	d.asRelease(beforeCases).ok("reconcile", "held", "locked")
	r := d.asRelease(lastRelease).serve()

	// A shop's transaction stops the migration halfway.
	tx, err := d.pg.Begin(t.Context())
	require.NoError(t, err)
	defer func() { _ = tx.Rollback(context.Background()) }()
	_, err = tx.Exec(t.Context(), `SELECT allscale.watch_intent('default', 'locked')`)
	require.NoError(t, err)
	migration := d.start("migrate")
	d.pg.Await(t, "t", `
		SELECT count(*) > 0 FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'transactionid' AND query LIKE '%suspects%'`)
	r.pays("other", "")

	require.NoError(t, tx.Commit(t.Context()))
	require.Zero(t, migration.wait(), migration.text())
	d.cases("funds_held held", "funds_held locked")
}
