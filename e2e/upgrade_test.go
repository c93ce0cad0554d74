//go:build upgrade

package e2e

import (
	"flag"
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

var releases = flag.String("releases", "", "the commits of the releases, which `make test-upgrade` builds")

func withEachRelease(t *testing.T, test func(t *testing.T, commit string)) {
	t.Helper()
	t.Parallel()
	require.NotEmpty(t, *releases, "run `make test-upgrade`")
	for commit := range strings.FieldsSeq(*releases) {
		t.Run(commit, func(t *testing.T) { test(t, commit) })
	}
}

func TestUpgradeOpensAllThatTheReleaseStored(t *testing.T) { withEachRelease(t, opensAllThatWasStored) }

func opensAllThatWasStored(t *testing.T, commit string) { //nolint:thelper // It is the test.
	d, api := deployEmpty(t, "RECONCILE_GRACE=0s").withAPI()
	old := d.asRelease(commit)
	r := old.serve()
	paid := r.payment("chain_id=137", "user_name=测试")
	payout := r.payout()
	held := r.payment()
	held.Stamp.Nonce = paid.Stamp.Nonce
	r.expect("200 stored", paid)
	r.expect("200 stored", r.payment("amount_coins=1000"))
	r.expect("200 stored", payout)
	r.expect("409 payment_conflict", r.resent(paid, "amount_coins=99"))
	r.expect("422 invalid_payload", r.webhook(webhookPath, []byte("\x00\xff")))
	r.expect("409 nonce_replayed", held)
	api.SetIntent("open", 4)
	api.SetIntent("missed", 20)
	d.watch("open", "missed")
	d.pg.Await(t, "2|3|t", `
		SELECT (SELECT count(status) FROM allscale.checkout_intents), count(*), max(seq) = (SELECT max(last_seq) FROM allscale.payment_totals)
		FROM allscale.payments`)
	r.stop(syscall.SIGTERM)
	away := old.serve(noPostgres)
	rescued := away.payment()
	away.expect(unavailable, rescued)
	away.stop(syscall.SIGTERM)

	everything := func() (rows []string) {
		for _, table := range []string{"payments", "claim_link_events", "deliveries", "checkout_intents"} {
			rows = append(rows, d.pg.Rows(t, `SELECT * FROM allscale.`+table+` ORDER BY 1, 2`)...)
		}
		return rows
	}
	before := everything()
	csv := old.ok("payments", "--format", "csv")
	require.Len(t, before, 3+1+6+2)
	d.ok("doctor")
	d.ok("migrate")
	require.Equal(t, before, everything())
	const types = `SELECT string_agg(type, ' ' ORDER BY type) FROM allscale.events`
	if commit == beforeEvents {
		require.Equal(t, "payment.received payment.received payment.received payout.claimed", d.pg.Text(t, `SELECT string_agg(type, ' ' ORDER BY seq) FROM allscale.events`))
	} else {
		require.Equal(t, "checkout.in_review payment.received payment.received payment.received payout.claimed", d.pg.Text(t, types))
	}
	require.Equal(t, csv, d.ok("payments", "--format", "csv"))
	require.Equal(t, old.ok("quarantine", "list"), d.ok("quarantine", "list"))
	require.Equal(t, "\x00\xff", d.ok("quarantine", "show", "5", "--raw"))

	api.SetIntent("open", 20)
	d.age("0")
	r = d.serve()
	d.drained()
	d.ok("quarantine", "retry", "6")
	for _, w := range []sample.Webhook{paid, payout, held, rescued} {
		r.expect("200 duplicate", r.resent(w))
	}
	d.pg.Await(t, "final", `SELECT end_reason FROM allscale.checkout_intents WHERE checkout_intent_id = 'open'`)
	d.pg.Await(t, "3|37.020000|3|1024.680000", `
		SELECT sum(payments), sum(amount_coins), sum(test_payments), sum(test_amount_coins) FROM allscale.payment_totals`)
}

func TestUpgradeMendsTheFiatPriceOfARecoveredPayment(t *testing.T) {
	d, api := deployEmpty(t).withAPI()
	api.SetIntent("coins", 20, `"amount_coins":"10","coin_symbol":"USDT","amount_cents":1000,"currency":null`)
	api.SetIntent("fiat", 20)
	d.asRelease(beforeEvents).ok("migrate")
	d.asRelease(beforeEvents).ok("reconcile", "coins", "fiat")
	d.ok("migrate")
	require.Equal(t, []string{"coins|NULL", "fiat|1234"}, d.pg.Rows(t, `SELECT checkout_intent_id, amount_cents FROM allscale.payments ORDER BY 1`))
}

func TestUpgradeLeavesTheReleaseWorking(t *testing.T) { withEachRelease(t, leavesItWorking) }

func leavesItWorking(t *testing.T, commit string) { //nolint:thelper // It is the test.
	d, api := deployEmpty(t).withAPI()
	d.asRelease(commit).ok("migrate")
	// A role that was given all that the release has, and owns nothing.
	role := "receiver_" + d.pg.Name
	d.pg.Run(t, strings.ReplaceAll(`CREATE ROLE R_ LOGIN; GRANT USAGE ON SCHEMA allscale TO R_; GRANT SELECT, INSERT, UPDATE ON ALL TABLES IN SCHEMA allscale TO R_;
		GRANT USAGE ON ALL SEQUENCES IN SCHEMA allscale TO R_; GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA allscale TO R_`, "R_", role))
	reader := "shop_" + d.pg.Name
	d.pg.Run(t, strings.ReplaceAll(`CREATE ROLE R_ LOGIN; GRANT USAGE ON SCHEMA allscale TO R_; GRANT EXECUTE ON FUNCTION allscale.watch_intent TO R_;
		GRANT SELECT ON allscale.payments, allscale.checkout_intents, allscale.claim_link_events TO R_`, "R_", reader))
	if commit != beforeEvents {
		d.pg.Run(t, `GRANT DELETE ON allscale.parked_events TO `+role)
		d.pg.Run(t, `GRANT SELECT ON allscale.events, allscale.payment_matches TO `+reader+`; GRANT EXECUTE ON FUNCTION allscale.expect_payment TO `+reader)
	}
	if commit == lastRelease {
		d.pg.Run(t, `GRANT SELECT ON allscale.cases TO `+reader)
	}
	owner := d
	d.shell = d.with("DATABASE_URL=" + d.as(role))
	old := d.asRelease(commit)
	running := old.serve()
	running.expect("200 stored", running.payment())

	owner.ok("migrate")
	require.Empty(t, d.pg.Text(t, `
		SELECT proname FROM pg_proc WHERE pronamespace = 'allscale'::regnamespace AND NOT has_function_privilege($1, oid, 'EXECUTE')`, role))
	s := newShop(t)
	restarted := old.serve()
	today := d.serve(s.settings()...)
	testenv.PostgresTool(t, "psql", d.as(reader), "-c", `SELECT allscale.expect_payment('default', 'missed', 'A', 12.34, 'USD'); TABLE allscale.events; TABLE allscale.cases`)
	for _, r := range []*receiver{running, restarted, today} {
		w := r.payment()
		r.expect("200 stored", w)
		r.expect("200 duplicate", r.resent(w))
		r.expect("200 stored", r.payout())
		require.Equal(t, http.StatusOK, get(t, r.admin).Status)
	}
	api.SetIntent("missed", 20)
	api.SetIntent("expired", -5)
	old.ok("reconcile", "missed", "expired")
	testenv.Eventually(t, func(t require.TestingT) { require.Len(t, s.events(), 8) })
	require.Equal(t, "9|1", d.pg.Text(t, `SELECT count(*), count(*) FILTER (WHERE data->>'match' = 'matched') FROM allscale.events`), "what the release writes is in the feed")
	old.ok("doctor")
	d.ok("doctor")
	d.register("dear", "B", "99")
	running.pays("dear", "")
	d.cases("funds_held expired", "wrong_amount dear")
	d.ok("cases", "accept", "2", "--note", "by a role that owns nothing")
	d.ok("erase", "--order", "B", "--yes")
	d.pg.Await(t, "2|4", `SELECT sum(payments), sum(test_payments) FROM allscale.payment_totals`)

	// After a roll-back, it drains what today's build rescued.
	today.stop(syscall.SIGTERM)
	away := d.serve(noPostgres)
	w := away.payment()
	away.expect(unavailable, w)
	d.pg.Await(t, "1", `SELECT count(*) FROM allscale.payments WHERE webhook_id = $1`, w.Stamp.ID)
}

func TestUpgradeOfADatabaseThatTheReleaseMovedOrDumped(t *testing.T) {
	withEachRelease(t, opensWhatWasMovedOrDumped)
}

func opensWhatWasMovedOrDumped(t *testing.T, commit string) { //nolint:thelper // It is the test.
	d := deployEmpty(t)
	old := d.asRelease(commit).serve()
	first := old.payment()
	old.expect("200 stored", first)
	old.stop(syscall.SIGTERM)
	testenv.PostgresTool(t, "pg_dump", "--format=custom", "--schema=allscale", "--file="+d.dir+"/dump", d.pg.URL())
	// As logical replication leaves them.
	d.pg.Run(t, `SELECT setval(oid, 1, false) FROM pg_class WHERE relkind = 'S'`)
	r := d.serve()
	r.expect("200 stored", r.payment())

	d.dropSchema()
	testenv.PostgresTool(t, "pg_restore", "--single-transaction", "--dbname="+d.pg.URL(), d.dir+"/dump")
	last := r.payment()
	r.eventually("200", last)
	d.stored(first, last)
	require.Equal(t, "t", d.pg.Text(t, `SELECT max(seq) > 2 FROM allscale.payments`))
}

func TestUpgradeKeepsTheFeedAndWhereEachShopStands(t *testing.T) {
	d, api := deployEmpty(t, withToken).withAPI()
	s := newShop(t)
	d.shell = d.with(s.settings()...)
	s.answers(func(e event, w http.ResponseWriter, _ *http.Request) int {
		if e.Data.Order == "parked" || e.Data.Order == "dismissed" {
			w.Header().Set("Retry-After", "7200")
			return http.StatusConflict
		}
		return http.StatusOK
	})
	old := d.asRelease(beforeCases)
	r := old.serve()
	for intent, status := range map[string]int{"paid": 1, "dear": 1, "expired": -5, "unpaid": 1} {
		api.SetIntent(intent, status)
	}
	d.pg.Run(t, `
		SELECT allscale.expect_payment('default', id, id, price, 'USD')
		FROM (VALUES ('paid', 12.34), ('dear', 99), ('expired', 1), ('unpaid', 12.34)) registered (id, price)`)
	d.pg.Await(t, "checkout.expired", `SELECT type FROM allscale.events`)
	r.order("dismissed", "paid", "paid", "dear", "parked")
	erased := r.payment("order_id=erased", "user_name=Forgotten")
	r.expect("200 stored", erased)
	s.has("expired", "paid", "paid", "dear", "erased")
	d.pg.Await(t, "7|2", `SELECT cursor, (SELECT count(*) FROM allscale.parked_events) FROM allscale.destinations`)
	old.ok("forward", "dismiss", "2")
	old.ok("erase", "--order", "erased", "--yes")
	old.ok("forward", "pause")
	d.pg.Await(t, "t", `SELECT holder IS NULL FROM allscale.destinations`)
	r.order("waiting")
	r.stop(syscall.SIGTERM)

	releasedColumns := d.pg.Rows(t, `
		SELECT format('SELECT %s FROM allscale.%s ORDER BY 1, 2, 3', string_agg(column_name, ',' ORDER BY ordinal_position), table_name)
		FROM information_schema.columns WHERE table_name IN ('registrations', 'destinations', 'parked_events', 'erasures', 'checkout_statuses')
		GROUP BY table_name`)
	require.Len(t, releasedColumns, 5)
	everything := func() (rows []string) {
		for _, query := range releasedColumns {
			rows = append(rows, d.pg.Rows(t, query)...)
		}
		return rows
	}
	d.pg.Run(t, `CREATE TABLE given_out AS TABLE allscale.events`)
	before := everything()
	d.ok("migrate")
	require.Equal(t, before, everything())
	require.Equal(t, "8|8", d.pg.Text(t, `
		SELECT count(*), count(*) FILTER (WHERE (now.id, now.type, now.created_at) = (was.id, was.type, was.created_at) AND now.data @> was.data)
		FROM allscale.events now FULL JOIN given_out was USING (seq)`))

	s.answers(nil)
	r = d.serve()
	d.ok("forward", "resume")
	d.ok("forward", "retry", "--all")
	r.order("unpaid", "paid")
	s.has("expired", "paid", "paid", "dear", "parked", "erased", "waiting", "unpaid", "paid")
	require.Equal(t, []string{"matched", "paid_twice"}, d.pg.Rows(t, `SELECT data->>'match' FROM allscale.events WHERE seq > 8 ORDER BY seq`))
	r.expect("200 duplicate", r.resent(erased, "tx_hash=0xother"))
	require.NotContains(t, d.pg.Text(t, `SELECT convert_from(body, 'UTF8') FROM allscale.deliveries`), "Forgotten")
}

func TestUpgradeOpensCasesForWhatTheReleaseGotWrong(t *testing.T) {
	d, api := deployEmpty(t).withAPI()
	old := d.asRelease(beforeCases)
	r := old.serve()
	for _, intent := range []string{"twin1", "twin2"} {
		d.expects(intent, `NULL, 12.34, 'USD'`)
		r.pays(intent, "order_id=twins")
	}
	for _, intent := range []string{"long_ago", "dear"} {
		d.register(intent, intent, "99")
		r.pays(intent, "")
	}
	d.pg.Run(t, `UPDATE allscale.payments SET received_at = now() - interval '40 days' WHERE checkout_intent_id = 'long_ago'`)
	r.pays("late", "")
	d.register("late", "late", "12.34")
	r.pays("later", "")
	r.pays("stranger", "")
	d.expects("staging", `'1001', 12.34, 'USD', test => true`)
	r.pays("staging", onSepolia)
	d.register("chainless", "chainless", "12.34")
	api.SetIntent("chainless", 20, askedFor1234, `"chain_id":null`)
	old.ok("reconcile", "chainless")
	d.pg.Await(t, "8", `SELECT sum(payments) FROM allscale.payment_totals`)
	r.pays("chainless", onSepolia)
	api.SetIntent("held", 4)
	api.SetIntent("expired", -5)
	old.ok("reconcile", "held", "expired")
	r.pays("expired", "")
	api.SetIntent("expired", 20)
	r.expect("422 invalid_payload", r.paying("garbled", "amount_coins=lots"))
	r.stop(syscall.SIGTERM)

	const feed = `SELECT seq, id, type, data->>'match' FROM allscale.events ORDER BY seq`
	givenOut := d.pg.Rows(t, feed)
	d.ok("migrate")
	opened := []string{"paid_twice twin2", "wrong_amount dear", "unregistered late", "test_coins chainless", "in_review held", "quarantined garbled"}
	d.cases(opened...)
	require.Contains(t, d.ok("cases", "show", "1"), "The shop has been told that it matched")
	require.Contains(t, d.fails("cases", "accept", "1", "--order", "other"), "already matched")

	// Only a person has such a payment matched, even if its registration comes now.
	r = d.serve("RECONCILE_GRACE=0s", "IGNORE_CASES=conflict") // the stand-in knows few of these checkouts
	d.register("later", "later", "12.34")
	d.cases(append(opened, "unregistered later")...)
	d.pg.Await(t, "8|2", `SELECT sum(payments), sum(test_payments) FROM allscale.payment_totals`)
	d.pg.Await(t, "CONFIRMED|final", `SELECT status_name, end_reason FROM allscale.checkout_intents WHERE checkout_intent_id = 'expired'`)
	require.Equal(t, givenOut, d.pg.Rows(t, feed))

	d.ok("cases", "accept", "3")
	d.register("twin3", "twins", "12.34")
	d.register("real", "1001", "12.34")
	r.pays("twin3", "")
	r.pays("real", "")
	require.Equal(t, []string{"late|matched", "twins|paid_twice", "1001|matched"},
		d.pg.Rows(t, `SELECT data->>'order_id', data->>'match' FROM allscale.events ORDER BY seq OFFSET $1`, len(givenOut)))
}

func TestUpgradeKeepsTheMatchWhileTheReleaseServes(t *testing.T) {
	d := deployEmpty(t, "ALLSCALE_API_RATE=1/h")
	old := d.asRelease(beforeCases).serve()
	// A shop's transaction stands in the migration's way, which must not stand in a webhook's.
	tx, err := d.pg.Begin(t.Context())
	require.NoError(t, err)
	_, err = tx.Exec(t.Context(), `TABLE allscale.events`)
	require.NoError(t, err)
	migration := d.start("migrate")
	d.pg.Await(t, "t", `SELECT count(*) > 0 FROM pg_locks WHERE NOT granted AND relation = 'allscale.feed'::regclass`)
	for _, intent := range []string{"during1", "during2"} {
		d.expects(intent, `NULL, 12.34, 'USD'`)
		old.pays(intent, "order_id=during")
	}
	require.NoError(t, tx.Commit(t.Context()))
	require.Zero(t, migration.wait(), migration.text())
	d.cases("paid_twice during2")

	raceForOrders(d, old, d.serve())
	require.Equal(t, http.StatusOK, get(t, old.admin).Status)
}
