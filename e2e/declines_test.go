package e2e

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

// declines returns whether the decline changed anything.
func (r *receiver) declines(seq int, reason string) bool {
	r.t.Helper()
	return strings.Contains(r.call(http.StatusOK, fmt.Sprintf(`POST /v1/events/%d/decline {"reason":%q}`, seq, reason)), `"declined":true`)
}

// withdrawn waits until the events that are withdrawn are those with these seqs.
func (d deployment) withdrawn(seqs ...string) {
	d.t.Helper()
	d.pg.Await(d.t, strings.Join(seqs, "\n"), `SELECT seq FROM allscale.events WHERE (data->'withdrawn')::boolean ORDER BY seq`)
}

func TestADeclinedPaymentFreesItsOrderAndReachesAPerson(t *testing.T) {
	p := newPhone(t)
	d, _ := deployWithAPI(t, withToken, p.notify())
	r := d.serve()
	created := r.create(http.StatusCreated, anOrder)
	r.pays(created.ID, "")
	order := d.pg.Text(t, `SELECT order_id FROM allscale.registrations`)
	const firstEvent = `SELECT id, data->>'match' FROM allscale.events WHERE seq = 1`
	givenOut := d.pg.Text(t, firstEvent)

	require.True(t, r.declines(1, "Zoë cancelled "+strings.Repeat("é", 300)))
	require.False(t, r.declines(1, "again"))
	require.Equal(t, "declined|1|200", d.pg.Text(t, `SELECT kind, c.payment_seq, length(reason) FROM allscale.cases c, allscale.declines`))
	require.Equal(t, givenOut, d.pg.Text(t, firstEvent))
	d.withdrawn("1")

	now := r.orderNow(order)
	require.Equal(t, "false [{matched declined 0 true}]", fmt.Sprint(now.Paid, now.Payments))
	require.Regexp(t, `"paid":false.*"standing":"declined"`, r.call(http.StatusOK, "GET /v1/checkouts/default/"+created.ID))
	require.NotEqual(t, created.ID, r.create(http.StatusCreated, anOrder).ID)
	require.Regexp(t, `\n1 .* declined `, d.ok("payments", "--match", "declined"))
	require.NotRegexp(t, `\n1 `, d.ok("payments", "--match", "matched"))
	require.Regexp(t, `\n1 .* withdrawn `, d.ok("events"))
	require.Contains(t, d.ok("report", "--since", "1d", "--format", "csv"), "open,,default,USDT,false,declined,1,12.34")
	require.Contains(t, d.ok("cases"), "The shop said: Zoë cancelled")
	require.Contains(t, r.page(t, "/cases/1"), "The shop said: Zoë cancelled")
	d.status(2, "1 declined by the shop.*the shop declined 1 payment")
	r.awaitMetric(`corrections_total{kind="decline"}`, 1)

	p.hears("12.34 USD was paid, and the shop declined it")
	require.NotContains(t, p.messages()[0], "Zoë")
	require.NotContains(t, r.text(), "Zoë")
}

func TestAPaymentThatIsAcceptedAfterADeclineHasANewEvent(t *testing.T) {
	d := deploy(t, withToken)
	r := d.serve()
	d.register("a", "A", "12.34")
	r.pays("a", "")
	r.declines(1, "sold out")
	d.ok("cases", "accept", "1", "--by", "ana", "--note", "more came in")
	require.False(t, r.declines(1, "the first event, read again"))
	require.True(t, r.orderNow("A").Paid)
	d.withdrawn("1")

	require.True(t, r.declines(2, "still sold out"))
	d.cases("declined a")
	require.Regexp(t, `(?s)The shop said: still sold out.*declined payment 1 for order A: sold out.*accepted by ana: more came in.*opened again`, d.ok("cases", "show", "1"))
	d.ok("cases", "accept", "1")
	d.withdrawn("1", "2")
	require.Equal(t, "3|3", d.pg.Text(t, `SELECT count(DISTINCT id), count(*) FILTER (WHERE data->>'match' = 'matched') FROM allscale.events`))
}

func TestAPaymentThatWasAcceptedForAnotherOrderFreesThatOne(t *testing.T) {
	d := deploy(t, withToken)
	r := d.serve()
	d.register("a", "A", "12.34")
	d.register("b", "B", "12.34")
	r.pays("a", "")
	r.pays("a", "")
	d.ok("cases", "accept", "1", "--order", "B")
	r.pays("b", "")
	require.True(t, r.declines(3, ""))
	d.paymentEvents("a matched", "a paid_twice", "a matched by operator", "b paid_twice", "b matched by registration")
	require.Equal(t, []string{"matched", "declined"}, r.orderNow("A").standings())
	require.Equal(t, []string{"declined", "matched"}, r.orderNow("B").standings())
}

func TestADeclineGivesTheOrderToTheOldestPaymentThatWaits(t *testing.T) {
	d := deploy(t, withToken, "ALLSCALE_API_RATE=1/h")
	r := d.serve()
	intents := []string{"first", "ignored", "refunded", "part", "oldest", "newest"}
	for _, intent := range intents {
		d.register(intent, "A", "12.34")
		r.pays(intent, "")
	}
	d.ok("cases", "close", "1", "--as", "ignored")
	d.ok("refund", "3")
	d.ok("refund", "4", "--amount", "1")
	r.declines(1, "")
	require.Equal(t, []string{"declined", "paid_twice", "refunded", "paid_twice", "matched", "paid_twice"}, r.orderNow("A").standings())
	require.Equal(t, "oldest|registration", d.pg.Text(t, `SELECT data->>'checkout_intent_id', data->>'matched_by' FROM allscale.events WHERE seq = 7`))

	// The last one no longer has the order's price.
	d.register("dearer", "A", "99")
	r.declines(7, "")
	require.False(t, r.orderNow("A").Paid)
	d.cases("paid_twice ignored ignored", "paid_twice refunded refunded", "paid_twice part", "paid_twice oldest judged_again", "paid_twice newest",
		"declined first", "declined oldest")
}

func TestABadDeclineChangesNothingAndSaysWhy(t *testing.T) {
	const euToken = "eu-" + apiToken
	d := deploy(t, withToken, "STORES_FILE=stores.yaml")
	d.write("stores.yaml", strings.Replace(twoStores, "name: eu,", "name: eu, api_token: "+euToken+",", 1))
	r := d.serve()
	d.register("a", "A", "12.34")
	r.pays("a", "")
	r.pays("a", "")
	r.expect("200 stored", r.payout())

	for request, status := range map[string]int{
		"2/decline": 409, "3/decline": 409, "4/decline": 404, "0/decline": 404, "evt_1/decline": 400, "99999999999999999999/decline": 400,
		`1/decline {"why":"x"}`: 400, `1/decline {"reason":{}}`: 400, "1/decline cancelled": 400, `1/decline {"reason":"` + strings.Repeat("x", 17_000) + `"}`: 413,
	} {
		r.call(status, "POST /v1/events/"+request)
	}
	r.call(http.StatusNotFound, "POST /v1/events/1/decline", header("Authorization", "Bearer "+euToken))
	r.call(http.StatusUnauthorized, "POST /v1/events/1/decline", header("Authorization", ""))
	// A shop takes 404 for "done", so a call that it has got wrong must not get that.
	for _, request := range []string{"GET /v1/events/1/decline", "POST /v1/events/1/decline/", "POST /v1/events/1/declined"} {
		method, path, _ := strings.Cut(request, " ")
		reply := get(t, r.public+path, header("Authorization", "Bearer "+apiToken), func(r *http.Request) { r.Method = method })
		require.Equal(t, http.StatusBadRequest, reply.Status, request)
	}
	for seq, problem := range map[string]string{"2": "event 2 is not matched", "4": "no event has the seq 4", "NULL": "no event has the seq NULL"} {
		_, err := d.pg.Exec(t.Context(), `SELECT allscale.decline_event(`+seq+`)`)
		require.ErrorContains(t, err, problem)
	}
	d.cases("paid_twice a")

	// No text is a reason to leave a person untold.
	r.call(http.StatusOK, `POST /v1/events/1/decline {"reason":"a NUL \u0000, half an emoji \ud83d, and `+"\xff"+`"}`)
	d.cases("paid_twice a judged_again", "declined a")
}

func TestADeclineInAShopsTransactionHoldsUpNothing(t *testing.T) {
	d := deploy(t, withToken)
	r := d.serve()
	for _, order := range []string{"a", "b", "c"} {
		d.register(order, order, "12.34")
		r.pays(order, "")
	}
	grants, err := os.ReadFile("../examples/reader-role.sql")
	require.NoError(t, err)
	d.pg.Run(t, `CREATE ROLE shop_`+d.pg.Name+`;`+strings.ReplaceAll(string(grants), "shop_app", "shop_"+d.pg.Name))
	asTheShop := `SET LOCAL ROLE shop_` + d.pg.Name + `;`
	_, err = d.pg.Exec(t.Context(), asTheShop+`SELECT allscale.decline_event(1)`)
	require.ErrorContains(t, err, "permission denied")
	d.pg.Run(t, `GRANT EXECUTE ON FUNCTION allscale.decline_event TO shop_`+d.pg.Name)

	undone, err := d.pg.Begin(t.Context())
	require.NoError(t, err)
	_, err = undone.Exec(t.Context(), asTheShop+`SELECT allscale.decline_event(3, 'by mistake')`)
	require.NoError(t, err)
	require.NoError(t, undone.Rollback(t.Context()))

	long, err := d.pg.Begin(t.Context())
	require.NoError(t, err)
	_, err = long.Exec(t.Context(), asTheShop+`SELECT allscale.decline_event(1, 'cancelled'), allscale.decline_event(1), allscale.decline_event(2)`)
	require.NoError(t, err)
	r.pays("a", "")
	require.True(t, r.declines(2, "by HTTP meanwhile"))
	require.NoError(t, long.Commit(t.Context()))
	d.cases("paid_twice a judged_again", "declined b", "declined a")
	d.withdrawn("1", "2")
}

func TestErasureReachesReasonsAndEveryNote(t *testing.T) {
	d := deploy(t, withToken)
	r := d.serve()
	for _, order := range []string{"a", "b", "c"} {
		d.register(order, order, "12.34")
		r.pays(order, "user_id=payer-"+order)
	}
	writeAboutThePayer := func(seq int) {
		id := fmt.Sprint(seq)
		r.declines(seq, "Zoë cancelled")
		d.ok("cases", "close", id, "--as", "ignored", "--note", "Zoë rang")
		d.ok("cases", "reopen", id, "--note", "Zoë rang again")
		d.ok("refund", id, "--amount", "1", "--note", "to Zoë")
		d.ok("refund", "--void", d.pg.Text(t, `SELECT max(id) FROM allscale.refunds`), "--note", "not to Zoë")
	}
	writeAboutThePayer(1)
	require.NotZero(t, d.traces(t, "Zoë"))
	d.ok("erase", "--user", "payer-a", "--yes")
	require.Zero(t, d.traces(t, "Zoë"))

	// A shop's reason that comes after the erasure is not kept, and a person's later notes are found by the order.
	d.ok("erase", "--user", "payer-b", "--yes")
	writeAboutThePayer(2)
	require.Equal(t, "0", d.pg.Text(t, `SELECT count(reason) FROM allscale.declines`))
	require.Contains(t, d.ok("erase", "--order", "b", "--yes"), "the refunds and declines of 1 payment")
	require.Zero(t, d.traces(t, "Zoë"))

	writeAboutThePayer(3)
	d.pg.Run(t, `
		UPDATE allscale.declines SET declined_at = now() - interval '3 days';
		UPDATE allscale.refunds SET recorded_at = now() - interval '3 days';
		UPDATE allscale.reopenings SET closed_at = now() - interval '3 days', reopened_at = now() - interval '3 days'`)
	d.serve("RETAIN_PERSONAL_DATA=2d")
	testenv.Eventually(t, func(t require.TestingT) { require.Zero(t, d.traces(t, "Zoë")) })
}
