package e2e

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/xuri/excelize/v2"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

// refunds checks the rows of allscale.refunds, each as "payment amount".
func (d deployment) refunds(want ...string) {
	d.t.Helper()
	require.Equal(d.t, strings.Join(want, "\n"), d.pg.Text(d.t, `
		SELECT concat(coalesce(payment_seq::text, 'none'), ' ', coalesce(trim_scale(amount_coins)::text, 'unknown')) FROM allscale.refunds ORDER BY id`))
}

// says runs a command that must succeed, and returns all that it printed.
func (s shell) says(args ...string) string {
	s.t.Helper()
	p := s.run(args...)
	require.Zero(s.t, p.wait(), p.text())
	return p.text()
}

func TestReturnedGoodsAreRefundedInParts(t *testing.T) {
	d := deploy(t, withToken)
	r := d.serve()
	d.register("a", "A", "12.34")
	r.pays("a", "")
	require.Equal(t, "Refund 1: 5.00 USDT recorded for payment 1.\n", d.ok("refund", "1", "--amount", "5.00", "--tx", "0xAB", "--by", "ana"))
	d.withdrawn()
	require.Equal(t, "[{matched matched 5.00 false}]", fmt.Sprint(r.orderNow("A").Payments))

	require.Contains(t, d.says("refund", "1"), "The order stays paid")
	d.refunds("1 5", "1 7.34")
	d.withdrawn("1")
	now := r.orderNow("A")
	require.Equal(t, "true [refunded]", fmt.Sprint(now.Paid, now.standings()))
	require.Regexp(t, `\n1 .* refunded `, d.ok("payments", "--match", "refunded"))
	require.Regexp(t, `refunded .*Refunds 0.00 USDT is left.*5.00 USDT 0xAB ana`, r.page(t, "/payments/1"))
	r.awaitMetric(`corrections_total{kind="refund"}`, 2)

	// The shop declines what is withdrawn. That frees the order, and needs no person until the refund is voided.
	require.True(t, r.declines(1, "withdrawn"))
	require.False(t, r.orderNow("A").Paid)
	d.cases()
	d.ok("refund", "--void", "2")
	d.cases("declined a")
	d.paymentEvents("a matched")
	require.Regexp(t, `\n2,1,default,A,a,,7.34\d*,USDT,false,.*\n3,1,default,A,a,,-7.34\d*,USDT,.*,2\n$`, d.ok("refunds", "--format", "csv"))
	r.awaitMetric(`corrections_total{kind="void"}`, 1)
}

func TestAnEventThatIsStillWaitingComesAsWithdrawn(t *testing.T) {
	d := deploy(t)
	s := newShop(t)
	proxy := testenv.NewProxy(t, strings.TrimPrefix(s.URL, "http://"))
	proxy.Stop()
	r := d.serve("FORWARD_URL=http://"+proxy.Listen, "FORWARD_SECRET="+forwardSecret)
	d.register("a", "A", "12.34")
	r.pays("a", "")
	// The sender now has the event in memory.
	d.pg.Await(t, "t", `SELECT last_error IS NOT NULL FROM allscale.destinations`)
	revision := d.pg.Text(t, `SELECT revision FROM allscale.destinations`)

	require.Contains(t, d.says("refund", "1"), "The shop has not had this payment's event yet")
	require.NotEqual(t, revision, d.pg.Text(t, `SELECT revision FROM allscale.destinations`))
	// A sender that has saved twice since then has heard of it.
	for range 2 {
		d.pg.Await(t, "t", `SELECT held_until > $1::text::timestamptz FROM allscale.destinations`, d.pg.Text(t, `SELECT held_until::text FROM allscale.destinations`))
	}
	proxy.Redirect(t, strings.TrimPrefix(s.URL, "http://"))
	s.has("A")
	require.Contains(t, string(s.events()[0].raw), `"withdrawn":true`)
}

func TestARefundIsOfWhatTheAPISaysWasPaid(t *testing.T) {
	d, api := deployWithAPI(t)
	for _, intent := range []string{"case", "command", "whole"} {
		api.SetIntent(intent, 20, askedFor1234, `"actual_paid_amount":"100"`)
		d.register(intent, intent, "12.34")
		d.ok("reconcile", intent)
	}
	d.ok("cases", "close", "1", "--as", "refunded")
	d.ok("refund", "2", "--amount", "87.66")
	require.Contains(t, d.fails("refund", "3", "--amount", "100.01"), "more than is left to refund, which is 100.00 USDT")
	d.ok("refund", "3")
	d.refunds("1 87.66", "2 87.66", "3 100")
	d.cases("overpaid case refunded", "overpaid command refunded", "overpaid whole refunded")
	d.withdrawn("3")

	d.ok("refund", "--void", "1")
	d.ok("refund", "--void", "3")
	d.cases("overpaid case", "overpaid command refunded", "overpaid whole")
	d.withdrawn()
}

func TestARefundedPaymentIsNeverMatchedByItself(t *testing.T) {
	d, api := deployWithAPI(t, "RECONCILE_GRACE=1h")
	r := d.serve()
	api.SetIntent("excess", 20, askedFor1234, `"actual_paid_amount":"100"`)
	d.ok("reconcile", "excess")
	r.pays("whole", "")
	r.pays("part", "")
	d.ok("refund", "1", "--amount", "87.66")
	d.ok("refund", "2")
	d.ok("refund", "3", "--amount", "0.01")
	d.pg.Run(t, `SELECT allscale.expect_payment('default', id, id, 12.34, 'USD') FROM unnest('{whole,part,excess}'::text[]) id`)
	d.paymentEvents("excess unregistered", "excess matched by registration", "whole unregistered", "part unregistered")

	d.ok("refund", "--void", "2")
	d.cases("overpaid excess refunded", "unregistered part", "unregistered whole")
}

func TestAnExcessThatComesToLightAfterARefundIsStillOwed(t *testing.T) {
	d, api := deployWithAPI(t)
	d.serve().pays("a", "")
	d.ok("refund", "1")
	api.SetIntent("a", 20, askedFor1234, `"actual_paid_amount":"20"`)
	d.ok("reconcile", "a")
	d.ok("cases", "close", "1", "--as", "refunded")
	d.refunds("1 12.34", "1 7.66")
}

func TestAStoreThatRegistersNothingGetsNoCaseFromAVoid(t *testing.T) {
	d := deploy(t)
	d.serve().pays("a", "")
	d.ok("refund", "1")
	d.ok("refund", "--void", "1")
	d.cases()
}

func TestABadRefundChangesNothingAndSaysWhy(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	r.pays("a", "")
	r.pays("b", "")
	d.ok("refund", "1", "--amount", "1", "--tx", "0xab")
	d.ok("refund", "2", "--amount", "1")
	d.ok("refund", "--void", "2")
	d.ok("refund", "2")
	for arguments, want := range map[string]string{
		"":                                      "either a payment's seq",
		"1 --void 1":                            "either a payment's seq",
		"9":                                     "payment 9: no payment has this seq",
		"2":                                     "nothing is left",
		"1 --amount 11.35":                      "which is 11.34 USDT",
		"1 --amount=":                           "--amount is empty",
		"1 --amount 0.00":                       "above 0",
		"1 --amount=-1":                         "above 0",
		"1 --amount 1,50":                       "such as 5.00",
		"1 --amount 1e1":                        "such as 5.00",
		"1 --amount NaN":                        "such as 5.00",
		"1 --amount 1 --tx 0xAB":                "already recorded",
		"1 --tx é":                              "must be a hash",
		"1 --at 2999-01-01":                     "in the future",
		"1 --at soon":                           "is not a span",
		"--void 9":                              "refund 9: no refund has this id",
		"--void 2":                              "already voided",
		"--void 3":                              "this is a void",
		"--void 1 --amount 1":                   "takes the whole refund back",
		"1 --note " + strings.Repeat("x", 1001): "may have 1000",
	} {
		require.Contains(t, d.fails(append([]string{"refund"}, strings.Fields(arguments)...)...), want, "%.40s", arguments)
	}
	d.refunds("1 1", "2 1", "2 -1", "2 12.34")
}

func TestAClosedMonthChangesOnlyByADateThatIsGiven(t *testing.T) {
	d := deploy(t, "RECONCILE_GRACE=1h")
	r := d.serve()
	for _, order := range []string{"a", "b", "c"} {
		d.register(order, order, "99")
		r.pays(order, "")
	}
	r.pays("late", "")
	d.pg.Await(t, "default", `SELECT store FROM allscale.priced_stores`)
	d.pg.Run(t, `
		UPDATE allscale.payments SET received_at = '2025-11-10Z';
		UPDATE allscale.cases SET opened_at = '2025-11-10Z';
		UPDATE allscale.migrations SET tstamp = '2025-01-01'`)
	november := func() string { return d.ok("report", "--month", "2025-11", "--format", "csv") }
	closed := november()
	require.Contains(t, closed, "open,,default,USDT,false,wrong_amount,3,37.02")

	d.ok("cases", "close", "1", "--as", "refunded")
	require.Equal(t, closed, november())
	d.ok("cases", "accept", "2")
	d.ok("refund", "3", "--amount", "2")
	d.ok("cases", "reopen", "1")
	d.register("late", "late", "99")
	d.cases("wrong_amount a", "wrong_amount b accepted", "wrong_amount c", "wrong_amount late")
	require.Equal(t, closed, november())

	require.Contains(t, d.says("refund", "3", "--at", "2025-11-20", "--amount", "3", "--by", "=ana"), "the report of November 2025 changes")
	changed := november()
	require.Equal(t, []string{"refunded,,default,USDT,false,refund,1,3.00", "open,,default,USDT,false,wrong_amount,3,34.02"}, matches(t, `(?m)^((?:refunded|open),.*?),,,,`, changed))
	d.ok("refund", "--void", "4")
	require.Equal(t, changed, november())
	require.Equal(t, []string{"refund,1,2.00", "void,2,-15.34", "wrong_amount,1,12.34"},
		matches(t, `(?m)^refunded,,default,USDT,false,(.*?),,,,`, d.ok("report", "--since", "1d", "--format", "csv")))

	d.ok("report", "--since", "2025-11-01", "-o", "books.xlsx")
	workbook, err := excelize.OpenFile(d.dir + "/books.xlsx")
	require.NoError(t, err)
	defer workbook.Close()
	payments, paymentsErr := workbook.GetRows("Payments")
	refunds, refundsErr := workbook.GetRows("Refunds")
	require.NoError(t, errors.Join(paymentsErr, refundsErr))
	require.Regexp(t, `Overpaid Refunded\] .* c .* 2.00\] \[4 `, fmt.Sprint(payments))
	require.Len(t, refunds, 1+5)
	require.Equal(t, []string{"4", "2025-11-20 00:00:00", "default", "c", "3.00", "USDT", "3", "refund", "", "=ana"}, refunds[4])
	require.Equal(t, []string{"-3.00", "USDT", "3", "void", "4"}, refunds[5][4:9])
}

func TestMoneyThatHasTwoCasesIsRefundedOnce(t *testing.T) {
	d, api := deployWithAPI(t)
	r := d.serve()
	api.SetIntent("held", 4, askedFor1234) // it does not say how much was paid
	d.ok("reconcile", "held")
	require.Contains(t, d.fails("cases", "close", "1", "--as", "refunded", "--amount", "1000"), "more than is left")
	d.ok("cases", "close", "1", "--as", "refunded")
	api.SetIntent("held", -1, askedFor1234)
	d.ok("reconcile", "held")

	sent := r.paying("resent", "")
	r.expect("422 invalid_payload", r.resent(sent, "amount_coins=lots"))
	d.register("resent", "A", "99")
	r.expect("200 stored", sent)
	d.ok("cases", "close", "2", "3", "4", "--as", "refunded", "--at", time.Now().UTC().Format(time.DateOnly))
	d.refunds("none 12.34", d.pg.Text(t, `SELECT seq FROM allscale.payments`)+" 12.34")
}

func TestARefundFromTheConsoleShowsItsEffectAndCountsOnce(t *testing.T) {
	d := deploy(t, withOperator)
	r := d.serve()
	d.register("a", "A", "12.34")
	r.pays("a", "")
	const form = "amount=5&seen=12.34&note=returned"
	require.Contains(t, r.submit(http.StatusOK, "/payments/1/refund", form+"&preview=1"), "A refund of 5.00 USDT will be recorded for order A")
	d.refunds()
	r.submit(http.StatusSeeOther, "/payments/1/refund", form)
	require.Regexp(t, `(?s)changed since you looked.*value="5".*>returned</textarea>`, r.submit(http.StatusConflict, "/payments/1/refund", form))
	r.submit(http.StatusBadRequest, "/payments/1/refund", "amount=five&preview=1")
	r.submit(http.StatusBadRequest, "/payments/1/refund", "at=soon")
	r.submit(http.StatusNotFound, "/payments/2/refund", "")

	require.Contains(t, r.submit(http.StatusOK, "/payments/1/void", "refund=1&preview=1"), "Refund 1, of 5.00 USDT for order A, will be reversed")
	r.submit(http.StatusSeeOther, "/payments/1/void", "refund=1")
	r.submit(http.StatusConflict, "/payments/1/void", "refund=1")
	d.refunds("1 5", "1 -5")
	for _, path := range []string{"/payments/1/refund", "/payments/1/void", "/cases/1/reopen"} {
		require.Equal(t, http.StatusUnauthorized, r.postTo(path, "a guess", "").Status)
	}
}
