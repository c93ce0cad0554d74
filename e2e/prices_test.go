package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

// paysDollars is pays for a checkout of whole dollars.
func (r *receiver) paysDollars(intent string, dollars int) {
	r.t.Helper()
	r.pays(intent, fmt.Sprintf("amount_cents=%d00 amount_coins=%[1]d", dollars))
}

// orderNow is what GET /v1/orders gives.
type orderNow struct {
	Paid, Test bool
	Price      *struct{ Amount, Currency string }
	Checkouts  []struct {
		ID string `json:"checkout_intent_id"`
	}
	Payments []struct {
		Match, Standing, Refunded string
		Withdrawn                 bool
	}
}

func (r *receiver) orderNow(id string) (o orderNow) {
	r.t.Helper()
	require.NoError(r.t, json.Unmarshal([]byte(r.call(http.StatusOK, "GET /v1/orders/default?order_id="+url.QueryEscape(id))), &o))
	return o
}

func (o orderNow) standings() (standings []string) {
	for _, p := range o.Payments {
		standings = append(standings, p.Standing)
	}
	return standings
}

func TestFiveDoesNotPayForACartOfFiveHundred(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	d.register("small", "A", "5")
	d.register("large", "A", "500")
	d.register("small", "A", "5") // a repeated registration changes nothing
	r.paysDollars("small", 5)
	d.paymentEvents("small wrong_amount")
	require.Regexp(t, `5.00 USD was paid at an older checkout, and the order's price is now 500.00 USD.\n +495.00 USD is missing.*price was 5.00 USD, then 500.00 USD`, d.ok("cases"))

	r.paysDollars("large", 500)
	d.paymentEvents("small wrong_amount", "large matched")
	d.cases("wrong_amount small")
	require.Contains(t, d.ok("cases"), "Refund it, or accept it for another order.")
}

func TestACartThatHasShrunkDoesNotKeepThePayersMoney(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	d.register("large", "A", "500")
	d.register("small", "A", "5")
	r.paysDollars("large", 500)
	d.cases("wrong_amount large")
	require.Regexp(t, `500.00 USD was paid at an older checkout, and the order's price is now 5.00 USD.\n +495.00 USD too much came`, d.ok("cases"))

	require.Contains(t, d.fails("cases", "close", "1", "--as", "refunded", "--amount", "495"), "only a part")
	d.ok("refund", "1", "--amount", "495")
	d.ok("cases", "accept", "1")
	d.paymentEvents("large wrong_amount", "large matched by operator")
}

func TestWhichRegistrationSetsAnOrdersPrice(t *testing.T) {
	d := deploy(t, "ALLSCALE_API_RATE=1/h")
	r := d.serve()
	for order, later := range map[string]string{
		"same price": `'same price', 5.00, 'USD'`,
		"no price":   `'no price'`,
		"a test":     `'a test', 500, 'USD', test => true`,
		"other case": `'OTHER CASE', 500, 'USD'`,
	} {
		d.register(fmt.Sprintf("%x", order), order, "5")
		d.expects(fmt.Sprintf("later%x", order), later)
		d.pg.Run(t, `SELECT allscale.expect_payment('eu', $1, $1, 500, 'USD')`, order)
		r.paysDollars(fmt.Sprintf("%x", order), 5)
	}
	d.cases()

	// Only its webhook says which order this checkout is of.
	d.expects("nameless", `NULL, 12.34, 'USD'`)
	d.register("named", "B", "500")
	r.pays("nameless", "order_id=B")
	d.cases("wrong_amount nameless")
}

func TestTwoPartsOfAPriceAreNotToBeRefunded(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	d.register("whole", "A", "100")
	r.paysDollars("whole", 50)
	require.Contains(t, d.ok("cases"), "50.00 USD is missing. Take the rest in another way, and then accept it.")

	d.register("rest", "A", "50")
	r.paysDollars("rest", 50)
	advice := d.ok("cases")
	require.Contains(t, advice, "This and payment 2 of 50.00 USD add up to 100.00 USD")
	require.NotContains(t, advice, "Refund")
	d.ok("cases", "close", "1", "--as", "fulfilled")
	d.paymentEvents("whole wrong_amount", "rest matched")
}

func TestAThankYouPageNeedsOnlyTheOrder(t *testing.T) {
	const id = "2026/A&B #1"
	d, api := deployWithAPI(t, withToken, "RECONCILE_GRACE=0s")
	r := d.serve()
	api.SetIntent("old", 1, askedFor1234)
	api.SetIntent("new", 1, askedFor1234)
	d.register("old", id, "5")
	d.register("new", id, "12.34")
	d.expects("staging", `'`+id+`', 1, 'USD', test => true`)
	unpaid := r.orderNow(id)
	require.Equal(t, "false false &{12.34 USD} [{old} {new} {staging}] []", fmt.Sprint(unpaid.Paid, unpaid.Test, unpaid.Price, unpaid.Checkouts, unpaid.Payments))
	require.Contains(t, r.call(http.StatusOK, "GET /v1/orders/default?test=true&order_id="+url.QueryEscape(id)), `"test":true,"paid":false,"price":{"amount":"1"`)

	// Asking finds a payment whose webhook was lost, long before its next check is due.
	d.pg.Await(t, "2", `SELECT count(status) FROM allscale.checkout_intents`)
	d.pg.Run(t, `UPDATE allscale.checkout_intents SET watched_at = now() - interval '1 day', checked_at = now() - interval '1 hour', next_check_at = now() + interval '1 hour'`)
	api.SetIntent("new", 20)
	testenv.Eventually(t, func(t require.TestingT) { require.True(t, r.orderNow(id).Paid) })
	r.paysDollars("old", 5)
	require.Equal(t, []string{"matched", "wrong_amount"}, r.orderNow(id).standings())

	r.pays("unregistered", "order_id=B")
	require.Equal(t, []string{"unregistered"}, r.orderNow("B").standings())
	for query, status := range map[string]int{
		"default?order_id=b": 404, "eu?order_id=B": 404, "default?order_id=B&test=true": 404,
		"default": 400, "default?order_id=%00": 400, "default?order_id=2026/A&B": 400, "default?order_id=B&order_id=C": 400, "default?order_id=B&test=perhaps": 400,
	} {
		r.call(status, "GET /v1/orders/"+query)
	}
	r.call(http.StatusUnauthorized, "GET /v1/orders/default?order_id=B", header("Authorization", ""))
}
