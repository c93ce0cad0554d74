package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/allscaletest"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

const anOrder = `{"order_id":"A-1","price":{"amount":"12.34","currency":"USD"}}`

type newCheckout struct {
	ID  string `json:"checkout_intent_id"`
	URL string `json:"checkout_url"`
}

func (r *receiver) create(status int, body string) (created newCheckout) {
	r.t.Helper()
	require.NoError(r.t, json.Unmarshal([]byte(r.call(status, "POST /v1/checkouts/default "+body)), &created))
	return created
}

func anOrderWith(members string) string {
	return strings.TrimSuffix(anOrder, "}") + "," + members + "}"
}

func TestCreatingACheckout(t *testing.T) {
	d, api := deployWithAPI(t, withToken)
	r := d.serve()
	whole := anOrderWith(`"description":"Coffee","redirect_url":"https://shop.example/","user_id":7,"user_name":"` + private +
		`","extra":{"a":1,"b":"` + private + `"},"accepted_coins":["usdc"]`)
	first := r.create(http.StatusCreated, whole)
	require.Equal(t, api.URL+"/pay/"+first.ID, first.URL)
	require.Regexp(t, "(?s)12.34 USD.*Coffee", string(get(t, first.URL).Body))
	require.Equal(t, "A-1|12.34|USD|f", d.pg.Text(t, `SELECT order_id, amount, currency, test FROM allscale.registrations`))
	d.pg.Await(t, "USDC|A-1", `SELECT coin_symbol, order_id FROM allscale.checkout_intents`)
	require.Zero(t, d.traces(t, private))

	respelt := strings.NewReplacer(`"12.34"`, ` 12.340`, `"a":1,`, ``, `"},"acc`, `","a":1},"acc`).Replace(whole)
	require.Equal(t, first, r.create(http.StatusOK, respelt))
	require.NotEqual(t, first, r.create(http.StatusCreated, anOrder))

	d.pg.Run(t, `UPDATE allscale.offers SET offered_at = now() - interval '301 seconds'`)
	second := r.create(http.StatusCreated, whole)
	require.Equal(t, "1", d.pg.Text(t, `SELECT count(*) FROM allscale.offers`))
	api.SetIntent(second.ID, -5)
	d.ok("reconcile", second.ID)
	third := r.create(http.StatusCreated, whole)

	r.pays(third.ID, "")
	require.Contains(t, r.call(http.StatusConflict, "POST /v1/checkouts/default "+whole), `"field":"order_id"`)
	rehearsal := r.create(http.StatusCreated, anOrderWith(`"test":true`))
	r.pays(rehearsal.ID, onSepolia)
	r.create(http.StatusConflict, anOrderWith(`"test":true`))
	inCoins := r.create(http.StatusCreated, `{"order_id":2,"price":{"amount":"12.34","currency":"usdt\t"},"user_id":null,"extra":null}`)
	r.pays(inCoins.ID, pricedInCoins)
	d.paymentEvents(third.ID+" matched", rehearsal.ID+" matched", inCoins.ID+" matched")
}

func TestADoubleClickMakesOneCheckoutThatCanBePaid(t *testing.T) {
	d, api := deployWithAPI(t, withToken)
	replicas := []*receiver{d.serve(), d.serve()}
	// AllScale answers once both have asked.
	var asked sync.WaitGroup
	asked.Add(len(replicas))
	api.Tamper(func(_ int, reply *allscaletest.Reply) {
		if strings.Contains(reply.Body, "checkout_url") {
			asked.Done()
			asked.Wait()
		}
	})
	answers := make(chan string, len(replicas))
	for _, r := range replicas {
		go func() {
			reply, err := r.api(http.MethodPost, "/v1/checkouts/default", anOrder)
			var created newCheckout
			assert.NoError(t, err)
			assert.NoError(t, json.Unmarshal(reply.Body, &created))
			answers <- fmt.Sprint(reply.Status, " ", created.ID)
		}()
	}
	got := []string{<-answers, <-answers}
	registered := d.pg.Text(t, `SELECT checkout_intent_id FROM allscale.registrations`)
	require.ElementsMatch(t, []string{"200 " + registered, "201 " + registered}, got)
}

func TestWhatCannotBeCreatedSaysWhy(t *testing.T) {
	d, api := deployWithAPI(t, withToken, "WEBHOOK_PATH=/v1/checkouts/default")
	r := d.serve()
	priced := func(amount, currency string) string {
		return fmt.Sprintf(`{"order_id":"A-1","price":{"amount":%q,"currency":%q}}`, amount, currency)
	}
	for body, field := range map[string]string{
		``: "order_id", `{"order_id":"A-1"}`: "price", strings.Replace(anOrder, "A-1", strings.Repeat("x", 2001), 1): "order_id",
		priced("12.345", "USD"): "price.amount", priced("0", "USD"): "price.amount", priced("1e30", "USD"): "price.amount", priced("12,34", "USD"): "price.amount",
		priced("1", "CHF"): "price.currency", priced("1", ""): "price.currency", priced("1", "083"): "price.currency",
		anOrderWith(`"extra":[1]`): "extra", anOrderWith(`"accepted_coins":["DAI"]`): "accepted_coins", anOrderWith(`"redirect":"x"`): "redirect",
	} {
		require.Contains(t, r.call(http.StatusBadRequest, "POST /v1/checkouts/default "+body), `"field":"`+field+`"`, body)
	}
	r.call(http.StatusRequestEntityTooLarge, "POST /v1/checkouts/default "+anOrderWith(`"description":"`+strings.Repeat("x", 16<<10)+`"`))
	r.call(http.StatusNotFound, "POST /v1/checkouts/other "+anOrder)
	r.call(http.StatusUnauthorized, "POST /v1/checkouts/default "+anOrder, header("Authorization", "Bearer guess"))
	require.Empty(t, api.Calls())

	require.Contains(t, r.call(http.StatusBadRequest, "POST /v1/checkouts/default "+priced("0.01", "JPY")), "below the minimum")
	require.Contains(t, r.call(http.StatusBadRequest, "POST /v1/checkouts/default "+priced("1", "83")), "that the stand-in knows")
	for _, setting := range []string{"ALLSCALE_API_KEY=unknown", "ALLSCALE_BASE_URL=http://127.0.0.1:1"} {
		require.NotContains(t, d.serve(setting).call(http.StatusBadGateway, "POST /v1/checkouts/default "+anOrder), hush)
	}
	d.status(2, "AllScale refuses the credentials")
	require.Equal(t, "0", d.pg.Text(t, `SELECT count(*) FROM allscale.registrations`))
	r.expect("200 stored", r.webhook("/v1/checkouts/default", r.payment().Body))
}

func TestARepeatNeverGetsASecondCheckoutForMoneyThatHasMoved(t *testing.T) {
	d, api := deployWithAPI(t, withToken, "RECONCILE_GRACE=1h")
	r := d.serve()
	first := r.create(http.StatusCreated, anOrder)
	apiSays := func(status int) {
		api.SetIntent(first.ID, status)
		testenv.Eventually(t, func(waiting require.TestingT) {
			d.pg.Run(t, `UPDATE allscale.checkout_intents SET next_check_at = now()`)
			require.Equal(waiting, fmt.Sprint(status), d.pg.Text(t, `SELECT status FROM allscale.checkout_intents`))
		})
	}
	apiSays(4)
	d.pg.Run(t, `UPDATE allscale.offers SET offered_at = now() - interval '1 day'`)
	require.Equal(t, first, r.create(http.StatusOK, anOrder))

	apiSays(20)
	require.Contains(t, r.call(http.StatusConflict, "POST /v1/checkouts/default "+anOrder), "AllScale has confirmed")
	r.pays(first.ID, "amount_cents=100")
	r.create(http.StatusCreated, anOrder)
}

func TestCreatingTakesWhatJavaScriptAndPHPWrite(t *testing.T) {
	d, _ := deployWithAPI(t, withToken)
	r := d.serve()
	const summed = `{"order_id":"A-1","price":{"amount":19.990000000000002,"currency":"USD"}`
	created := r.create(http.StatusCreated, summed+`,"extra":[ ]}`)
	require.Contains(t, string(get(t, created.URL).Body), "19.99 USD")
	require.Equal(t, "19.99", d.pg.Text(t, `SELECT amount FROM allscale.registrations`))
	require.Equal(t, created, r.create(http.StatusOK, `{"order_id":"A-1","price":{"amount":"19.99","currency":"USD"}}`))

	r.call(http.StatusOK, "PUT /v1/checkouts/default/own "+strings.Replace(summed, "A-1", "A-2", 1)+"}")
	r.pays(created.ID, "amount_cents=1999")
	r.pays("own", "amount_cents=1999")
	d.paymentEvents(created.ID+" matched", "own matched")
}

func TestARefusalSaysThatACurrencysNumberIsAllScalesOwn(t *testing.T) {
	d, api := deployWithAPI(t, withToken)
	r := d.serve()
	refusalOf := func(currency string) string {
		return r.call(http.StatusBadRequest, "POST /v1/checkouts/default "+strings.Replace(anOrder, "USD", currency, 1))
	}
	const explained = `not ISO 4217.*"field":"price.currency"`
	for _, currency := range []string{"756", "036", "CHF"} {
		require.Regexp(t, explained, refusalOf(currency))
	}
	api.Tamper(func(_ int, reply *allscaletest.Reply) { reply.Refuse(http.StatusBadRequest, 50002, "creating failed") })
	require.Regexp(t, "creating failed.*"+explained, refusalOf("756"))
	require.NotContains(t, refusalOf("44"), "ISO")
}

func TestACheckoutThatCannotBeRightIsNotHandedOn(t *testing.T) {
	d, api := deployWithAPI(t, withToken)
	r := d.serve()
	first := r.create(http.StatusCreated, anOrder)
	r.pays("invoice", "")
	answerWith := func(id, url string) {
		api.Tamper(func(_ int, reply *allscaletest.Reply) {
			if strings.Contains(reply.Body, "checkout_url") {
				reply.Body = fmt.Sprintf(`{"code":0,"payload":{"allscale_checkout_intent_id":%q,"checkout_url":%q}}`, id, url)
			}
		})
	}
	sameOrder := anOrderWith(`"description":"again"`)
	otherOrder := strings.Replace(anOrder, "A-1", "A-2", 1)
	for _, row := range []struct{ id, url, order, cause string }{
		{"new", "http://pay.example/new", otherOrder, "checkout_url is not https"},
		{first.ID, "https://pay.example/", otherOrder, "the id of an earlier checkout"},
		{first.ID, "https://pay.example/", sameOrder, "the id of an earlier checkout"},
		{"invoice", "https://pay.example/", otherOrder, "the id of an earlier checkout"},
	} {
		answerWith(row.id, row.url)
		answer := r.call(http.StatusBadGateway, "POST /v1/checkouts/default "+row.order)
		require.Contains(t, answer, row.cause)
		require.NotContains(t, answer, "pay.example")
	}
	require.Equal(t, first.ID, d.pg.Text(t, `SELECT checkout_intent_id FROM allscale.registrations`))
}

func TestNoURLIsGivenOutBeforeItsRegistrationIsStored(t *testing.T) {
	d, _ := deployWithAPI(t, withToken)
	r := d.serve()
	d.pg.Run(t, `ALTER TABLE allscale.registrations ADD CONSTRAINT refuses CHECK (false)`)
	for range 2 {
		require.NotContains(t, r.call(http.StatusServiceUnavailable, "POST /v1/checkouts/default "+anOrder), "/pay/")
	}
	d.pg.Run(t, `ALTER TABLE allscale.registrations DROP CONSTRAINT refuses`)
	r.create(http.StatusCreated, anOrder)
}

func TestCreatingWaitsNeitherBehindPollingNorForEver(t *testing.T) {
	d, api := deployWithAPI(t, withToken)
	r := d.serve("ALLSCALE_API_RATE=1/h")
	d.register("polled", "B-1", "1")
	testenv.Eventually(t, func(t require.TestingT) { require.Len(t, api.Calls(), 1) })
	var failed atomic.Bool
	api.Tamper(func(_ int, reply *allscaletest.Reply) {
		if !failed.Swap(true) {
			reply.Refuse(http.StatusInternalServerError, 90000, "once")
		}
	})
	r.create(http.StatusCreated, anOrder)

	api.Tamper(func(int, *allscaletest.Reply) { <-t.Context().Done() })
	r.create(http.StatusBadGateway, anOrderWith(`"test":true`))
}

func TestTheConflictSaysThatARefundDoesNotFreeTheOrder(t *testing.T) {
	d, api := deployWithAPI(t, withToken)
	r := d.serve()
	created := r.create(http.StatusCreated, anOrder)
	r.pays(created.ID, "")
	api.SetIntent(created.ID, 20, `"amount_coins":"12.34","coin_symbol":"USDT","actual_paid_amount":"20"`)
	d.ok("reconcile", created.ID)
	conflictAfter := func(change string) string {
		require.Equal(t, "NULL", d.pg.Text(t, `SELECT refusal FROM allscale.`+change))
		return r.call(http.StatusConflict, "POST /v1/checkouts/default "+anOrder)
	}
	const refunded = "was refunded.*a refund does not free the order"
	require.NotRegexp(t, refunded, conflictAfter(`refund_payment(1, 7.66, NULL, NULL, 'ana', 'only the excess', NULL)`))
	require.Regexp(t, refunded, conflictAfter(`refund_payment(1, NULL, NULL, NULL, 'ana', NULL, NULL)`))
	require.NotRegexp(t, refunded, conflictAfter(`void_refund(2, 'ana', NULL)`))

	r.call(http.StatusOK, "POST /v1/events/1/decline")
	r.create(http.StatusCreated, anOrder)
}
