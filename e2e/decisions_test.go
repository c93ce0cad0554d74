package e2e

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/allscaletest"
)

const theHeldTransfer = "tx_hash=0xfromapi"

// beforeThePayment has the ways in which checkout "a" gets a case before its money has become a payment.
var beforeThePayment = map[string]func(deployment, *receiver, *allscaletest.Server){
	"in_review": func(d deployment, _ *receiver, api *allscaletest.Server) {
		api.SetIntent("a", 4)
		d.ok("reconcile", "a")
	},
	"funds_held": func(d deployment, _ *receiver, api *allscaletest.Server) {
		api.SetIntent("a", -1)
		d.ok("reconcile", "a")
	},
	"quarantined": func(_ deployment, r *receiver, _ *allscaletest.Server) {
		r.expect("422 invalid_payload", r.paying("a", "amount_coins=lots"))
	},
}

func TestAnOrderThatWasFulfilledByHandTakesItsPaymentWhenItComes(t *testing.T) {
	for kind, cause := range beforeThePayment {
		t.Run(kind, func(t *testing.T) {
			d, api := deployWithAPI(t, withToken, "RECONCILE_GRACE=1h")
			r := d.serve()
			d.register("a", "A", "12.34")
			cause(d, r, api)
			d.ok("cases", "close", "1", "--as", "fulfilled")
			r.pays("a", onSepolia)
			r.pays("a", "")
			r.pays("a", "")
			d.paymentEvents("a test_coins", "a paid_twice", "a paid_twice")
			const openCases = `SELECT kind FROM allscale.cases WHERE closed_at IS NULL AND kind <> 'conflict' ORDER BY payment_seq, id`
			require.Equal(t, []string{"test_coins", "paid_twice"}, d.pg.Rows(t, openCases))
			require.Equal(t, []string{"test_coins", "fulfilled_by_hand", "paid_twice"}, r.orderNow("A").standings())
			require.Contains(t, d.ok("payments"), " fulfilled by hand ")

			d.ok("cases", "reopen", "1")
			require.False(t, r.orderNow("A").Paid)
			require.Equal(t, "2", d.pg.Text(t, `SELECT count(*) FROM allscale.cases WHERE kind = 'paid_twice' AND closed_at IS NULL`))
		})
	}
}

func TestAPaymentIsACaseIfAnotherHadTheOrderThatWasFulfilledByHand(t *testing.T) {
	d, api := deployWithAPI(t, "RECONCILE_GRACE=1h")
	r := d.serve()
	d.register("a", "A", "12.34")
	d.register("b", "A", "12.34")
	beforeThePayment["in_review"](d, r, api)
	r.pays("b", "")
	d.ok("cases", "close", "1", "--as", "fulfilled")
	r.pays("a", "")
	d.cases("in_review a fulfilled", "paid_twice a")
}

func TestADecisionFollowsMoneyThatIsNotRegisteredYet(t *testing.T) {
	for decision, want := range map[string]string{"fulfilled": "a paid_twice", "refunded": "a wrong_amount"} {
		t.Run(decision, func(t *testing.T) {
			d := deploy(t)
			r := d.serve()
			beforeThePayment["quarantined"](d, r, nil)
			d.ok("cases", "close", "1", "--as", decision)
			r.pays("a", "")
			d.register("a", "A", "12.34")
			d.pg.Await(t, "0", `SELECT count(*) FROM allscale.new_registrations`)
			d.paymentEvents(want)
		})
	}
}

func TestMoneyThatWasRefundedIsNotMatchedWhenItComes(t *testing.T) {
	for kind, cause := range beforeThePayment {
		t.Run(kind, func(t *testing.T) {
			d, api := deployWithAPI(t, "RECONCILE_GRACE=1h")
			r := d.serve()
			d.register("a", "A", "12.34")
			cause(d, r, api)
			d.ok("cases", "close", "1", "--as", "refunded")
			r.pays("a", theHeldTransfer)
			require.Equal(t, "wrong_amount", d.pg.Text(t, `SELECT data->>'match' FROM allscale.events WHERE type = 'payment.received'`))
			require.Contains(t, d.ok("cases", "show", "2"), "came after a refund was recorded for it")
			require.Contains(t, d.fails("cases", "accept", "2"), "its payment was refunded")

			// The refund had never gone out.
			d.ok("refund", "--void", "1")
			d.ok("cases", "accept", "2")
			d.paymentEvents("a wrong_amount", "a matched by operator")
		})
	}
}

func TestMoneyForAnotherOrderIsRefusedUnlessThePersonInsists(t *testing.T) {
	d := deploy(t, withOperator)
	r := d.serve()
	d.register("a", "A-1", "12.34")
	d.register("b", "B-1", "900")
	for range 3 {
		r.pays("a", "")
	}
	require.Regexp(t, `knows no such order.*add --force`, d.fails("cases", "accept", "1", "--order", "B-l"))
	require.Regexp(t, `another price.*add --force`, d.fails("cases", "accept", "1", "--order", "B-1"))
	r.submit(http.StatusConflict, "/cases/1", "resolution=accepted&order=B-l")
	r.submit(http.StatusConflict, "/cases/1", "resolution=accepted&order=B-1")
	require.Regexp(t, `(?s)another price.*fulfil order B-1, for a payment of 12.34 USD.*price is 900.00 USD.*This is final.*name="force"`,
		r.submit(http.StatusOK, "/cases/1", "resolution=accepted&order=B-1&preview=1"))
	d.cases("paid_twice a", "paid_twice a")

	r.submit(http.StatusSeeOther, "/cases/1", "resolution=accepted&order=B-1&force=on")
	require.Contains(t, d.fails("cases", "accept", "2", "--order", "B-1", "--force"), "the order is already paid")
	require.Contains(t, d.says("cases", "accept", "2", "--order", "elsewhere", "--force"), "This is final")
	d.cases("paid_twice a accepted", "paid_twice a accepted")
}

func TestADecisionCanBeTakenBack(t *testing.T) {
	d, api := deployWithAPI(t, withToken)
	r := d.serve()
	for _, order := range []string{"ignored", "fulfilled", "refunded", "accepted"} {
		d.register(order, order, "99")
		r.pays(order, "")
	}
	for id, how := range map[string]string{"1": "ignored", "2": "fulfilled", "3": "refunded"} {
		d.ok("cases", "close", id, "--as", how, "--by", "ana", "--note", "a wrong tap")
	}
	d.ok("cases", "accept", "4")
	require.True(t, r.orderNow("fulfilled").Paid)

	require.Contains(t, d.says("cases", "reopen", "1", "2", "3", "--by", "bo"), "Refund 1, of 12.34 USDT, will be voided")
	d.cases("wrong_amount ignored", "wrong_amount fulfilled", "wrong_amount refunded", "wrong_amount accepted accepted")
	require.False(t, r.orderNow("fulfilled").Paid)
	d.refunds("3 12.34", "3 -12.34")
	require.Regexp(t, `(?s)Case 3 refunded by ana: a wrong tap.*Case 3 reopened by bo`, d.ok("cases", "show", "3"))
	d.ok("cases", "accept", "2")
	d.ok("cases", "accept", "3")

	api.SetIntent("reviewed", 4)
	d.ok("reconcile", "reviewed")
	api.SetIntent("reviewed", 10)
	d.ok("reconcile", "reviewed")
	for id, want := range map[string]string{"1": "already open", "4": "cannot be taken back", "5": "closed by itself", "6": "no case has this id"} {
		require.Contains(t, d.fails("cases", "reopen", id), want)
	}
}

func TestReopeningFreesOnlyWhatThatCaseHeld(t *testing.T) {
	d := deploy(t, withToken)
	r := d.serve()
	d.register("a", "A", "12.34")
	d.register("b", "A", "12.34")
	beforeThePayment["quarantined"](d, r, nil)
	r.paysDollars("b", 1)
	d.ok("cases", "close", "1", "2", "--as", "fulfilled")

	d.ok("cases", "reopen", "1")
	require.Contains(t, d.ok("quarantine"), "amount_coins")
	require.True(t, r.orderNow("A").Paid, "the other case still says that it was fulfilled")
	d.ok("cases", "reopen", "2")
	r.pays("a", "")
	d.ok("cases", "close", "2", "--as", "fulfilled")
	d.ok("cases", "reopen", "2")
	require.True(t, r.orderNow("A").Paid, "a matched payment has it")
}

func TestAFormFromBeforeACaseWasReopenedIsStale(t *testing.T) {
	d := deploy(t, withOperator, withToken)
	r := d.serve()
	d.register("a", "A", "12.34")
	r.pays("a", "")
	r.declines(1, "sold out")
	const accept = "resolution=accepted&seen=0"
	require.Contains(t, r.submit(http.StatusOK, "/cases/1", accept+"&preview=1"), "and said: sold out")
	r.submit(http.StatusSeeOther, "/cases/1", accept)
	r.declines(2, "still sold out")
	require.Contains(t, r.submit(http.StatusConflict, "/cases/1", accept), "changed since you looked")

	r.submit(http.StatusSeeOther, "/cases/1", "resolution=ignored&seen=1")
	r.submit(http.StatusConflict, "/cases/1/reopen", "seen=0")
	r.submit(http.StatusSeeOther, "/cases/1/reopen", "seen=1")
	d.cases("declined a")
}

func TestARefundOfHeldFundsIsNotBookedAgainstAnotherTransfer(t *testing.T) {
	d, api := deployWithAPI(t, "RECONCILE_GRACE=1h")
	r := d.serve()
	d.register("a", "A", "12.34")
	beforeThePayment["funds_held"](d, r, api)
	d.ok("cases", "close", "1", "--as", "refunded")
	r.pays("a", "tx_hash=0xagain")
	require.Regexp(t, `after a refund was recorded.*another transfer.*\n +Find out whether the payer sent money twice`, d.ok("cases"))
	d.ok("cases", "accept", "2")
	d.refunds("none 12.34")

	d.ok("cases", "reopen", "1")
	d.ok("refund", d.pg.Text(t, `SELECT seq FROM allscale.payments`))
	require.Contains(t, d.ok("report", "--since", "1d", "--format", "csv"), "open,,default,USDT,false,funds_held,1,12.34")
}

func TestACaseFindsThePaymentThatCameWhileItWasOpen(t *testing.T) {
	d, api := deployWithAPI(t)
	d.register("a", "A", "12.34")
	beforeThePayment["in_review"](d, nil, api)
	d.serve("ALLSCALE_BASE_URL=http://127.0.0.1:1").pays("a", "")
	d.ok("cases", "close", "1", "--as", "refunded")
	d.refunds("2 12.34")
	d.withdrawn("2")
}

func TestTestCoinsThatAreAcceptedForARealOrderPayThatOrder(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	d.expects("staging", `'T', 99, 'USD', test => true`)
	d.register("paid", "paid", "12.34")
	d.register("unpaid", "unpaid", "12.34")
	r.pays("staging", onSepolia)
	r.pays("paid", "")
	require.Contains(t, d.fails("cases", "accept", "1", "--order", "paid"), "the order is already paid")
	d.ok("cases", "accept", "1", "--order", "unpaid")
	r.pays("unpaid", "")
	d.cases("wrong_amount staging accepted", "paid_twice unpaid")
}

func TestADeclineTakesBackAFulfilledThatWentByTheEvent(t *testing.T) {
	d, api := deployWithAPI(t, withToken)
	r := d.serve()
	api.SetIntent("a", 20, askedFor1234, `"actual_paid_amount":"100"`)
	d.register("a", "A", "12.34")
	d.ok("reconcile", "a")
	d.ok("cases", "close", "1", "--as", "fulfilled")
	r.declines(1, "")
	d.cases("overpaid a", "declined a")
	require.False(t, r.orderNow("A").Paid)
}
