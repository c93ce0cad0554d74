package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
)

const (
	pricedInCoins = "amount_cents=null currency=null currency_symbol=null"
	onSepolia     = "chain_id=11155111"
	// Of an intent of 12.34 USD, as the API gives it.
	askedFor1234 = `"amount_coins":"12.34","coin_symbol":"USDT","amount_cents":1234,"currency":1,"currency_symbol":"USD"`
)

// paying is a webhook of 12.34 USD in real coins, with changes that spaces separate.
func (r *receiver) paying(intent, changes string) sample.Webhook {
	return r.payment(strings.Fields("chain_id=137 order_id=null all_scale_checkout_intent_id=" + intent + " " + changes)...)
}

func (r *receiver) pays(intent, changes string) {
	r.t.Helper()
	r.expect("200 stored", r.paying(intent, changes))
}

// expects registers a checkout with the further arguments of expect_payment.
func (d deployment) expects(intent, arguments string) {
	d.t.Helper()
	d.pg.Run(d.t, `SELECT allscale.expect_payment('default', $1, `+arguments+`)`, intent)
}

// paymentEvents waits until the feed's payment events are these, each as "checkout match" or "checkout matched_by".
func (d deployment) paymentEvents(want ...string) {
	d.t.Helper()
	d.pg.Await(d.t, strings.Join(want, "\n"), `
		SELECT concat_ws(' ', data->>'checkout_intent_id', data->>'match', 'by ' || (data->>'matched_by'))
		FROM allscale.events WHERE type LIKE 'payment.%' ORDER BY (data->>'seq')::bigint, seq`)
}

// cases waits until they are these, each as "kind checkout", with its resolution once it is closed.
func (d deployment) cases(want ...string) {
	d.t.Helper()
	d.pg.Await(d.t, strings.Join(want, "\n"), `SELECT concat_ws(' ', kind, checkout_intent_id, resolution) FROM allscale.cases ORDER BY id`)
}

func TestAnOrderIsTheWebhooksIfNoneWasRegistered(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	for _, intent := range []string{"a", "b", "c", "d"} {
		d.expects(intent, `NULL, 12.34, 'USD'`)
	}
	r.pays("a", "order_id=A-1")
	r.pays("b", "order_id=A-1")
	r.pays("c", "")
	r.pays("d", "")
	r.pays("c", "order_id=A-2") // a checkout is paid once too, whatever its webhooks say
	d.paymentEvents("a matched", "b paid_twice", "c matched", "d matched", "c paid_twice")
	d.cases("paid_twice b", "paid_twice c")
}

func TestALateRegistrationHasItsPaymentsJudgedAgain(t *testing.T) {
	d := deploy(t, withToken)
	s := newShop(t)
	r := d.serve(s.settings()...)
	r.pays("a", "user_name=Zoë")
	r.call(http.StatusOK, `PUT /v1/checkouts/default/a {"order_id":"A-1","price":{"amount":"12.34","currency":"USD"}}`)
	r.pays("a", "")
	d.paymentEvents("a unregistered", "a matched by registration", "a paid_twice")

	r.pays("b", "amount_cents=1")
	r.pays("b", "")
	r.pays("b", "")
	d.register("b", "B-1", "12.34")
	d.paymentEvents("a unregistered", "a matched by registration", "a paid_twice", "b unregistered", "b unregistered", "b matched by registration", "b unregistered")
	d.cases("paid_twice a", "wrong_amount b", "paid_twice b")

	s.hasAll(d)
	pushed := s.events()
	late := pushed[slices.IndexFunc(pushed, func(e event) bool { return e.Type == "payment.matched" })]
	require.Contains(t, r.call(http.StatusOK, "GET /v1/events"), string(late.raw))
	require.Equal(t, `t|{"amount": "12.34", "currency": "USD"}|null|A-1`, d.pg.Text(t, `
		SELECT late.id <> first.id AND late.data - '{match,matched_by,expected,order_id}'::text[] = first.data - '{match,expected,order_id}'::text[],
		       late.data->'expected', first.data->'expected', late.data->>'order_id'
		FROM allscale.events first, allscale.events late WHERE first.seq = 1 AND late.seq = $1`, late.Seq))
	require.Contains(t, r.call(http.StatusOK, "GET /v1/checkouts/default/a"), `"paid":true`)
}

func TestTestAndRealMoneyAreApart(t *testing.T) {
	d := deploy(t, withToken)
	r := d.serve()
	d.expects("staging", `'1001', 12.34, 'USD', test => true`)
	d.expects("real", `'1001', 12.34, 'USD'`)
	d.expects("again", `'1001', 12.34, 'USD', test => true`)
	r.pays("staging", onSepolia)
	unpaid := r.call(http.StatusOK, "GET /v1/checkouts/default/real")
	r.pays("real", "")
	r.pays("again", onSepolia)
	d.paymentEvents("staging matched", "real matched", "again paid_twice")
	require.Contains(t, unpaid, `"paid":false`)
	require.Contains(t, r.call(http.StatusOK, "GET /v1/checkouts/default/staging"), `"paid":true`)
}

func TestWhichPricesMatch(t *testing.T) {
	d := deploy(t, "ALLSCALE_API_RATE=1/h")
	r := d.serve()
	var want []string
	for i, row := range []struct{ registered, paid, match string }{
		{"10, 'USDT'", pricedInCoins + " amount_coins=10 coin_symbol=USDC", "matched"},
		{"10, 'USDC'", pricedInCoins + " amount_coins=10 coin_symbol=usdt", "matched"},
		{"10, 'USDT'", pricedInCoins + " amount_coins=10 coin_symbol=DAI", "wrong_amount"},
		{"10, 'USD'", pricedInCoins + " amount_coins=10", "wrong_amount"},
		{"10, 'USDT'", "amount_cents=1000 amount_coins=10", "wrong_amount"},
		{"34.1234, 'USD'", "amount_cents=3412", "matched"},
		{"34.1234, 'USD'", "amount_cents=3413", "matched"},
		{"34.1234, 'USD'", "amount_cents=3411", "wrong_amount"},
		{"34.1234, 'USD'", "amount_cents=3414", "wrong_amount"},
		{"34.12, 'USD'", "amount_cents=3413", "wrong_amount"},
		{"34.1234, 'USDT'", pricedInCoins + " amount_coins=34.1234", "matched"},
		{"34.1234, 'USDT'", pricedInCoins + " amount_coins=34.125", "wrong_amount"},
	} {
		intent := string(rune('a' + i))
		d.expects(intent, "NULL, "+row.registered)
		r.pays(intent, row.paid)
		want = append(want, intent+" "+row.match)
	}
	d.paymentEvents(want...)
}

func TestACurrencyMayBeRegisteredByItsNumber(t *testing.T) {
	d := deploy(t, withToken)
	r := d.serve()
	for intent, currency := range map[string]string{"a": `"83"`, "b": `"1"`, "c": `"83"`} {
		r.call(http.StatusOK, "PUT /v1/checkouts/default/"+intent+` {"price":{"amount":"12.34","currency":`+currency+`}}`)
	}
	r.pays("a", "currency=83 currency_symbol=MXN")
	r.pays("b", "")
	r.pays("c", "")
	d.paymentEvents("a matched", "b matched", "c wrong_amount")
}

func TestARecoveredPaymentThatTurnsOutToBeTestCoins(t *testing.T) {
	d, api := deployWithAPI(t)
	r := d.serve()
	d.expects("a", `'A-1', 12.34, 'USD'`)
	d.expects("staging", `'A-2', 12.34, 'USD', test => true`)
	for _, intent := range []string{"a", "staging", "stranger"} {
		api.SetIntent(intent, 20, askedFor1234, `"chain_id":null,"order_id":null`)
		d.ok("reconcile", intent)
	}
	const totals = `SELECT sum(payments), sum(test_payments) FROM allscale.payment_totals`
	d.pg.Await(t, "3|0", totals)
	for _, intent := range []string{"a", "staging", "stranger"} {
		r.pays(intent, onSepolia)
	}
	d.pg.Await(t, "0|3", totals)
	require.Contains(t, d.ok("report", "--since", "1d"), "3 payment(s) in test coins")
	require.Contains(t, d.pg.Text(t, `SELECT warnings FROM allscale.payments WHERE seq = 1`), "judged as real")
	d.cases("test_coins a")

	d.expects("real", `'A-2', 12.34, 'USD'`)
	r.pays("real", "")
	d.paymentEvents("a matched", "staging matched", "stranger unregistered", "real matched")
}

func TestARecoveredPaymentThatTurnsOutToHaveAnOrder(t *testing.T) {
	d, api := deployWithAPI(t)
	r := d.serve()
	for _, intent := range []string{"a", "b", "c"} {
		d.expects(intent, `NULL, 12.34, 'USD'`)
		api.SetIntent(intent, 20, askedFor1234, `"order_id":null`)
	}
	d.ok("reconcile", "a")
	d.ok("reconcile", "c")
	r.pays("a", "order_id=A-1")
	r.pays("b", "order_id=A-1")
	r.pays("c", "order_id=A-1")
	d.paymentEvents("a matched", "c matched", "b paid_twice")
	d.cases("paid_twice b", "paid_twice c")
}

func TestAWebhookCompletesOnlyWhatItCanBe(t *testing.T) {
	d, api := deployWithAPI(t)
	r := d.serve()
	const payments = `SELECT checkout_intent_id, source, chain_id, coin_symbol, webhook_id IS NOT NULL FROM allscale.payments ORDER BY seq`
	api.SetIntent("a", 20)
	d.ok("reconcile", "a")
	r.pays("a", "chain_id=56")
	require.Equal(t, []string{"a|api|137|USDT|f", "a|webhook|56|USDT|t"}, d.pg.Rows(t, payments))

	otherCoin := r.paying("a", "coin_symbol=USDC")
	r.expect("409 payment_conflict", otherCoin)
	require.Contains(t, d.ok("quarantine", "show", "2"), "retry 2 --accept")
	require.Equal(t, "2: stored, seq 3\n", d.ok("quarantine", "retry", "2", "--accept"))
	r.expect("200 duplicate", r.resent(otherCoin))
	r.pays("a", "coin_symbol=usdt")
	require.Equal(t, []string{"a|api|137|USDT|t", "a|webhook|56|USDT|t", "a|webhook|137|USDC|t"}, d.pg.Rows(t, payments))

	// The other way round, the API speaks of a payment that no webhook has brought.
	r.pays("b", "chain_id=56")
	api.SetIntent("b", 20)
	require.Contains(t, d.fails("reconcile", "b"), "1 conflict")
	d.cases("quarantined a retried", "conflict b")
}

func TestAnOverpaymentIsACaseAndInTheBooks(t *testing.T) {
	d, api := deployWithAPI(t)
	api.SetIntent("much", 20, askedFor1234, `"actual_paid_amount":"100"`)
	api.SetIntent("rounded", 20, askedFor1234, `"actual_paid_amount":"12.46"`)
	d.ok("reconcile", "much", "rounded")
	d.ok("reconcile", "much")
	require.Regexp(t, `(?s)OVERPAID\n.* 87.78\n`, d.ok("report", "--since", "1d"))
	d.cases("overpaid much")
	require.Regexp(t, `100.00 USDT was paid, and 12.34 USDT`, d.ok("cases"))
}

func TestDeletingAPaymentChangesAndFreesNoEventID(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	const ids = `SELECT id FROM allscale.events ORDER BY seq`
	r.order("a", "a", "b", "c")
	givenOut := d.pg.Rows(t, ids)
	d.pg.Run(t, `DELETE FROM allscale.payments WHERE seq IN (1, 3)`)
	require.Equal(t, []string{givenOut[1], givenOut[3]}, d.pg.Rows(t, ids))

	r.order("a", "b")
	for _, id := range d.pg.Rows(t, ids)[2:] {
		require.NotContains(t, givenOut, id, "a shop would skip it")
	}
}

func TestWhatWasExpectedIsShown(t *testing.T) {
	d, api := deployWithAPI(t)
	r := d.serve()
	d.register("a", "Registered-1", "99.5")
	r.pays("a", "order_id=own")
	api.SetIntent("short", -3, askedFor1234, `"actual_paid_amount":"1.5"`)
	d.ok("reconcile", "short")

	check := func(name, pattern, text string) {
		t.Run(name, func(t *testing.T) { require.Regexp(t, pattern, text) })
	}
	check("event", `"99.5"`, d.pg.Text(t, `SELECT data->'expected' FROM allscale.events WHERE seq = 1`))
	check("payments", `MATCH +EXPECTED\n.* wrong_amount +99.50 USD`, d.ok("payments"))
	check("by order", `\n1 `, d.ok("payments", "--order", "Registered-1"))
	check("by the webhook's order", `\n1 `, d.ok("payments", "--order", "own"))
	check("events", `checkout.underpaid +1.5 USDT of 12.34`, d.ok("events"))
	check("console", `Expected 99.50 USD`, r.page(t, "/payments/1"))
}

func TestACoinHasOneRowHoweverItIsSpelt(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	for _, coin := range []string{"USDT", "usdt"} {
		r.pays(coin, pricedInCoins+" amount_coins=1 coin_symbol="+coin)
		r.expect("200 stored", r.webhook(webhookPath+"/claim-links/default", set(t, sample.ClaimLink(), "amount=1", "token_symbol="+coin)))
	}
	report := d.ok("report", "--since", "1d", "--format", "csv")
	require.Equal(t, 3, strings.Count(report, ",2,2.00,"), report)
	require.Regexp(t, `Totals by coin all time 2.00 USDT 2 payments`, r.page(t, "/"))
}

func TestADecisionHoldsForTheOrderThatALateRegistrationNames(t *testing.T) {
	for name, decision := range map[string][]string{"accepted": {"accept"}, "fulfilled": {"close", "--as=fulfilled"}} {
		t.Run(name, func(t *testing.T) {
			d := deploy(t, "RECONCILE_GRACE=0s")
			r := d.serve()
			d.register("second", "A-1", "12.34")
			d.register("rival", "B-1", "12.34")
			for i, checkout := range []string{"first", "overtaken"} {
				r.pays(checkout, "")
				d.pg.Await(t, "1", `SELECT count(*) FROM allscale.cases WHERE closed_at IS NULL`)
				d.ok(slices.Concat([]string{"cases"}, decision, []string{fmt.Sprint(i + 1)})...)
			}
			r.pays("rival", "")
			d.register("first", "A-1", "12.34")
			r.pays("second", "")
			d.register("overtaken", "B-1", "12.34")
			d.cases("unregistered first "+name, "unregistered overtaken "+name, "paid_twice second", "paid_twice overtaken")
		})
	}
}
