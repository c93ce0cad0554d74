package e2e

import (
	"fmt"
	"net/http"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/allscaletest"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

func deployWithAPI(t *testing.T, env ...string) (deployment, *allscaletest.Server) {
	t.Helper()
	return deploy(t, env...).withAPI()
}

// withAPI gives the deployment a stand-in for AllScale.
func (d deployment) withAPI() (deployment, *allscaletest.Server) {
	api := allscaletest.New(d.t, apiKey, apiSecret)
	d.shell = d.with("ALLSCALE_BASE_URL="+api.URL, "ALLSCALE_SIGNED_RESPONSES=true", "ALLSCALE_API_RATE=off")
	return d, api
}

const intentRow = `SELECT status, status_name, actual_paid_amount, service_fee_amount, net_income_amount, end_reason
	FROM allscale.checkout_intents WHERE checkout_intent_id = $1`

func (d deployment) watch(ids ...string) {
	d.t.Helper()
	d.pg.Run(d.t, `SELECT allscale.watch_intent('default', id) FROM unnest($1::text[]) id`, ids)
}

// age moves every watch into the past, and makes those that are open due.
func (d deployment) age(span string) {
	d.t.Helper()
	d.pg.Run(d.t, `UPDATE allscale.checkout_intents SET watched_at = watched_at - $1::text::interval, confirmed_at = confirmed_at - $1::text::interval,
		next_check_at = CASE WHEN end_reason IS NULL THEN now() END`, span)
}

func TestAMissedPaymentIsRecoveredAfterTheGraceTime(t *testing.T) {
	d, api := deployWithAPI(t, "RECONCILE_GRACE=1h")
	r := d.serve()
	other := d.serve()
	r.expect("200 stored", r.paying("delivered", ""))
	require.Empty(t, api.Calls(), "it calls out only when asked")

	api.SetIntent("missed", 20)
	api.SetIntent("delivered", 20)
	api.SetIntent("underpaid", -3, `"amount_coins":"12.34","coin_symbol":"USDT","actual_paid_amount":"1.50"`)
	d.watch("missed", "delivered", "underpaid")
	d.pg.Await(t, "20|CONFIRMED|12.34|0.0617|12.2783|NULL", intentRow, "missed")
	d.pg.Await(t, "20|CONFIRMED|12.34|0.0617|12.2783|final", intentRow, "delivered")
	d.pg.Await(t, "-3|UNDERPAID|1.50|NULL|NULL|final", intentRow, "underpaid")
	require.Len(t, api.Calls(), 3, "the replicas share the work")
	const payments = `SELECT seq, checkout_intent_id, source, webhook_id IS NULL FROM allscale.payments ORDER BY seq`
	require.Equal(t, "1|delivered|webhook|f", d.pg.Text(t, payments))

	d.age("2 hours")
	d.pg.Await(t, "1|delivered|webhook|f\n3|missed|api|t", payments)
	other.awaitMetric(`recovered_payments_total{store="default"}`, 1)

	r.expect("409 payment_conflict", r.paying("missed", "coin_symbol=USDC"))
	r.expect("200 stored", r.paying("missed", ""))
	require.Equal(t, "1|delivered|webhook|f\n3|missed|api|f", d.pg.Text(t, payments))
}

func TestARecoveredCoinPricedPaymentHasNoFiatPrice(t *testing.T) {
	d, api := deployWithAPI(t)
	r := d.serve()
	api.SetIntent("coins", 20, `"amount_coins":"10","coin_symbol":"USDT","amount_cents":1000,"currency":null,"currency_symbol":"USDT"`)
	d.ok("reconcile", "coins")
	require.Equal(t, "NULL|NULL|NULL", d.pg.Text(t, `SELECT amount_cents, currency, currency_symbol FROM allscale.payments`))

	w := r.payment("all_scale_checkout_intent_id=coins", "chain_id=137", "amount_coins=10", "amount_cents=null", "currency=null", "currency_symbol=null")
	r.expect("200 stored", w)
	r.expect("200 duplicate", r.resent(w))
}

func TestWatchesEnd(t *testing.T) {
	d, api := deployWithAPI(t, "RECONCILE_GRACE=0s")
	d.serve()
	api.SetIntent("abandoned", 1)
	api.SetIntent("reviewed", 4)
	d.watch("abandoned", "reviewed", "unknown")
	d.pg.Run(t, `SELECT allscale.watch_intent('typo', 'stray')`)
	const ends = `SELECT checkout_intent_id, status, end_reason, left(last_error, 17) FROM allscale.checkout_intents ORDER BY 1`
	d.pg.Await(t, "abandoned|1|NULL|NULL\nreviewed|4|NULL|NULL\nstray|NULL|NULL|no store is named\nunknown|NULL|NULL|AllScale knows no", ends)

	const ended = `SELECT checkout_intent_id, end_reason FROM allscale.checkout_intents WHERE end_reason IS NOT NULL ORDER BY 1`
	d.age("29 days")
	d.checkAgain(api, "abandoned", "reviewed")
	d.checkUntil(ended, "unknown|not_found")
	d.giveUp("abandoned")
	require.Equal(t, "abandoned|gave_up\nunknown|not_found", d.pg.Text(t, ended))

	api.SetIntent("reviewed", 20)
	api.SetIntent("unknown", 20)
	d.watch("unknown")
	testenv.Eventually(t, func(c require.TestingT) {
		d.age("0")
		require.Equal(c, "reviewed\nunknown", d.pg.Text(c, `SELECT checkout_intent_id FROM allscale.payments ORDER BY 1`))
	})
}

func TestReconcileCommand(t *testing.T) {
	d, api := deployWithAPI(t)
	r := d.serve()
	r.expect("200 stored", r.payment("all_scale_checkout_intent_id=differs", "amount_coins=1"))
	r.stop(syscall.SIGTERM)
	var list string
	for i := range 60 {
		api.SetIntent(fmt.Sprint("paid", i), 20)
		list += fmt.Sprint("paid", i, "\r\n")
	}
	api.SetIntent("expired", -5)
	api.SetIntent("differs", 20)

	d.write("ids.txt", "\uFEFF"+list+"\r\npaid1\r\n")
	p := d.start("reconcile", "--file", "ids.txt", "expired")
	require.Zero(t, p.wait(), p.text())
	require.Contains(t, p.stdout.String(), "61 intent(s): 1 not paid, 60 recovered")
	require.Contains(t, p.stderr.String(), "50 of 61")
	require.Contains(t, d.reading(list).ok("reconcile"), "60 already stored")
	require.Equal(t, "61", d.pg.Text(t, `SELECT count(*) FROM allscale.payments`))

	require.Regexp(t, `(?s)unknown: not checked: AllScale knows no such intent.*1 already stored, 1 not checked`, d.fails("reconcile", "paid0", "unknown"))
	require.Contains(t, d.fails("reconcile", "differs"), "1 conflict")
	require.Contains(t, d.fails("reconcile"), "no ids")

	calls := len(api.Calls())
	require.Contains(t, d.with("ALLSCALE_API_KEY=st_wrong").reading(list).fails("reconcile"), "60 not checked")
	require.Less(t, len(api.Calls())-calls, 20, "it stops at wrong credentials")

	api.SetIntent("forged", 20)
	api.Tamper(func(_ int, reply *allscaletest.Reply) { reply.Secret = "" })
	require.Contains(t, d.fails("reconcile", "forged"), "cannot be trusted")
	require.Equal(t, "61", d.pg.Text(t, `SELECT count(*) FROM allscale.payments`))
}

func TestDoctor(t *testing.T) {
	d, api := deployEmpty(t).withAPI()
	require.Regexp(t, `warn +AUTO_MIGRATE .*waiting`, d.ok("doctor"))
	require.Regexp(t, `FAIL +AUTO_MIGRATE .*receiver migrate`, d.with("AUTO_MIGRATE=false").fails("doctor"))
	require.Equal(t, "NULL", d.pg.Text(t, `SELECT to_regnamespace('allscale')`), "it changes nothing")
	d.ok("migrate")
	require.NotRegexp(t, "warn|FAIL", d.ok("doctor"))
	require.Empty(t, api.Calls())

	require.Contains(t, d.ok("doctor", "--api"), "AllScale accepts ALLSCALE_API_KEY")
	require.Regexp(t, `FAIL .*ALLSCALE_API_SECRET.* is wrong`, d.with("ALLSCALE_API_SECRET=st_hush_wrong", "ALLSCALE_SIGNED_RESPONSES=false").fails("doctor", "--api"))
	api.Tamper(func(_ int, reply *allscaletest.Reply) {
		reply.Header.Set("Date", time.Now().Add(time.Hour).UTC().Format(http.TimeFormat))
	})
	require.Regexp(t, `FAIL +clock .*NTP`, d.fails("doctor", "--api"))

	_, pg := testenv.OwnPostgres(t, "fsync=off")
	_, redis := testenv.OwnRedis(t, "--appendonly", "no", "--maxmemory-policy", "allkeys-lru")
	report := deployOn(t, pg, redis, "ALLSCALE_API_SECRET=").fails("doctor")
	for _, line := range []string{
		`FAIL +settings +ALLSCALE_API_SECRET`, `FAIL +DATABASE_URL .*set fsync = on`,
		`warn +REDIS_URL .*set appendonly yes`, `FAIL +REDIS_URL .*set maxmemory-policy noeviction`,
	} {
		require.Regexp(t, line, report)
	}
	pg.Run(t, `ALTER DATABASE postgres SET neon.timeline_id = 'a8f3'`) // as Neon's servers have
	require.Contains(t, d.with("DATABASE_URL="+pg.URL()).ok("doctor"), "Neon has storage of its own")
	require.Regexp(t, `(?s)FAIL +DATABASE_URL +Postgres cannot be reached.*FAIL +REDIS_URL`,
		d.with("DATABASE_URL=postgres://u:hush@127.0.0.1:1/x", "REDIS_URL=redis://:hush@127.0.0.1:1").fails("doctor"))
}
