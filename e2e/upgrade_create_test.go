//go:build upgrade

package e2e

import (
	"net/http"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestUpgradeFindsTestCoinsThatWereTakenForRealOnes(t *testing.T) {
	d := deployEmpty(t, "ALLSCALE_API_RATE=1/h")
	old := d.asRelease(lastRelease).serve()
	d.register("real", "R", "12.34")
	d.register("shipped", "S", "12.34")
	d.expects("rehearsed", `'T', 12.34, 'USD', test => true`)
	old.pays("real", "")
	old.pays("shipped", "chain_id=5")
	old.pays("rehearsed", "chain_id=31337")
	old.pays("invoice", "chain_id=11")
	old.pays("sample", onSepolia)
	const totals = `SELECT sum(payments), sum(amount_coins), sum(test_payments) FROM allscale.payment_totals`
	d.pg.Await(t, "4|49.360000|1", totals)
	const events = `SELECT seq, id, data ->> 'match' FROM allscale.events ORDER BY seq`
	before := d.pg.Text(t, events)

	d.ok("migrate")
	r := d.serve()
	d.pg.Await(t, "1|12.340000|4", totals)
	require.Equal(t, before, d.pg.Text(t, events))
	d.cases("test_coins shipped")
	require.Equal(t, "order:R|f\norder:S|f\norder:T|t", d.pg.Text(t, `SELECT order_key, test FROM allscale.paid_orders ORDER BY 1`))

	old.pays("rehearsed", "chain_id=31337")
	d.register("earnest", "T", "12.34")
	r.pays("earnest", "")
	d.paymentEvents("real matched", "shipped matched", "rehearsed matched", "invoice unregistered", "sample unregistered", "rehearsed paid_twice", "earnest matched")
}

func TestUpgradeGivesTheLastReleaseASayInWhatIsIgnored(t *testing.T) {
	d := deployEmpty(t, "ALLSCALE_API_RATE=1/h")
	old := d.asRelease(lastRelease).serve("IGNORE_CASES=overpaid,wrong_amount")
	d.pg.Await(t, "1", `SELECT count(*) FROM allscale.replicas`)
	old.signal(syscall.SIGSTOP) // as if it were idling
	d.ok("migrate")
	d.serve("IGNORE_CASES=overpaid,paid_twice")
	agreed := d.pg.Text(t, ignoredKinds)
	old.signal(syscall.SIGCONT)
	require.Equal(t, "overpaid", agreed)

	d.register("a", "a", "99")
	d.pg.Await(t, "0", `SELECT count(*) FROM allscale.new_registrations`)
	old.pays("a", "")
	d.cases("wrong_amount a")
}

func TestUpgradeLetsTheLastReleaseChooseCheckoutsByTheNewRules(t *testing.T) {
	d, _ := deployEmpty(t, withToken, "ALLSCALE_API_RATE=1/h").withAPI()
	old := d.asRelease(lastRelease).serve("ALLSCALE_API_RATE=1/h")
	d.register("polled", "P", "1") // uses up the rate, so that only the test sets a status
	d.pg.Await(t, "t", `SELECT last_error IS NOT NULL FROM allscale.checkout_intents`)
	first := old.create(http.StatusCreated, anOrder)
	d.ok("migrate")

	apiSays := func(status int) {
		d.pg.Run(t, `UPDATE allscale.checkout_intents SET status = $2 WHERE checkout_intent_id = $1`, first.ID, status)
	}
	apiSays(10)
	d.pg.Run(t, `UPDATE allscale.offers SET offered_at = now() - interval '1 day'`)
	require.Equal(t, first, old.create(http.StatusOK, anOrder))
	apiSays(20)
	old.create(http.StatusConflict, anOrder)
}
