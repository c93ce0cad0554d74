package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"html"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/xuri/excelize/v2"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
)

const (
	operatorToken = "operator-" + hush
	withOperator  = "OPERATOR_TOKEN=" + operatorToken
)

func TestAPersonAcceptsOrClosesAWrongAmount(t *testing.T) {
	d := deploy(t, withToken)
	s := newShop(t)
	r := d.serve(s.settings()...)
	for _, order := range []string{"a", "b", "c"} {
		d.register(order, order, "99")
		r.pays(order, "")
	}
	require.Regexp(t, `Case 1: wrong_amount, .* order a\n +12.34 USD was paid, and 99.00 USD was expected.\n.*\n +receiver cases accept 1\n`, d.ok("cases"))

	require.Contains(t, d.ok("cases", "accept", "1", "--note", "The rest came by wire", "--by", "ana"), "payment.matched")
	d.ok("cases", "close", "2", "--as", "fulfilled")
	d.ok("cases", "close", "3", "--as", "Refunded")
	d.cases("wrong_amount a accepted", "wrong_amount b fulfilled", "wrong_amount c refunded")
	require.Equal(t, "No case is open.\n", d.ok("cases"))
	s.has("a", "b", "c", "a")
	for order, paid := range map[string]string{"a": "true", "b": "true", "c": "false"} {
		require.Contains(t, r.call(http.StatusOK, "GET /v1/checkouts/default/"+order), `"paid":`+paid)
		r.pays(order, "amount_cents=9900")
	}
	require.Equal(t, []string{"a|paid_twice", "b|paid_twice", "c|matched"},
		d.pg.Rows(t, `SELECT data->>'order_id', data->>'match' FROM allscale.events WHERE seq > 4 ORDER BY 1`))

	require.Regexp(t, `(?s)accepted by ana.\n +Note: The rest came by wire\n.*Registered by the shop, for 99.00 USD.*Payment 1 of .*now matched`+
		`.*accepted after all +payment.matched.*now paid_twice`, d.ok("cases", "show", "1"))
	require.Equal(t, "2\n3", strings.Join(matches(t, `(?m)^(\d+) `, d.ok("payments", "--match", "wrong_amount")), "\n"))
	var all []struct{ Kind, Happened string }
	require.NoError(t, json.Unmarshal([]byte(d.ok("cases", "--all", "--kind", "wrong-amount", "--json")), &all))
	require.Len(t, all, 3)
}

func TestASecondPaymentCanPayAnotherOrder(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	d.register("a", "A-1", "12.34")
	d.register("b", "B-1", "12.34")
	r.pays("a", "")
	r.pays("a", "")
	require.Contains(t, d.ok("cases"), "accept 1 --order ORDER")
	require.Contains(t, d.fails("cases", "accept", "1"), "the order is already paid")
	require.Contains(t, d.fails("cases", "accept", "1", "--order", "A-1"), "the order is already paid")
	d.ok("cases", "accept", "1", "--order", "B-1")
	r.pays("b", "")
	d.paymentEvents("a matched", "a paid_twice", "a matched by operator", "b paid_twice")
	require.Equal(t, "B-1", d.pg.Text(t, `SELECT data->>'order_id' FROM allscale.events WHERE type = 'payment.matched'`))
	require.Equal(t, []string{"2", "4"}, matches(t, `(?m)^(\d+) `, d.ok("payments", "--order", "B-1")))
	require.Regexp(t, `Payment #2 .*Payment #4 `, r.page(t, "/cases/2"), "the order's story has both checkouts")
}

func TestARepeatedOrBadActionChangesNothingAndSaysWhy(t *testing.T) {
	d, api := deployWithAPI(t)
	r := d.serve()
	d.register("a", "a", "99")
	r.pays("a", "")
	r.pays("a", "")
	api.SetIntent("held", 4)
	d.ok("reconcile", "held")
	d.ok("cases", "close", "1", "--as", "ignored", "--by", "ana", "--note", strings.Repeat("é", 1000))
	d.pg.Await(t, "t", `SELECT bool_and(logged) FROM allscale.cases`) // the last change that comes by itself
	const everything = `SELECT c::text FROM allscale.cases c UNION ALL SELECT id FROM allscale.events UNION ALL SELECT order_key FROM allscale.paid_orders ORDER BY 1`
	before := d.pg.Rows(t, everything)

	for arguments, want := range map[string]string{
		"accept 1":                   "1: it is already closed (ignored by ana, 20",
		"close 1 --as refunded":      "already closed",
		"accept 99":                  "99: no case has this id",
		"show 99":                    "99: no case has this id",
		"accept 3":                   "no payment to accept",
		"accept 2 --order=":          "--order is empty",
		"close 2":                    "--as must be",
		"close 2 --as accepted":      "--as must be",
		"close --as ignored":         "either ids",
		"close --all --as ignored":   "either ids",
		"close 2 --all --as ignored": "either ids",
		"--kind odd":                 `"odd" is not one of`,
		"accept 2 --note " + strings.Repeat("é", 1001):  "1001 characters, and may have 1000",
		"accept 2 --order " + strings.Repeat("x", 2001): "at most 2000 bytes",
	} {
		require.Contains(t, d.fails(append([]string{"cases"}, strings.Fields(arguments)...)...), want, "%.40s", arguments)
	}
	all := strings.Fields("cases close --kind wrong_amount --all --as ignored")
	require.Regexp(t, `close 1 wrong_amount case.*\n.*add --yes`, d.ok(all...))
	require.Equal(t, before, d.pg.Rows(t, everything))

	d.ok(append(all, "--yes")...)
	d.cases("wrong_amount a ignored", "wrong_amount a ignored", "in_review held")
}

func TestAnUnregisteredPaymentIsACaseOnlyWherePricesAreRegistered(t *testing.T) {
	d := deploy(t, "RECONCILE_GRACE=1h")
	r := d.serve()
	r.pays("before", "")
	d.expects("priceless", `'P-1'`)
	r.pays("priceless", "")
	d.register("first", "first", "12.34")
	for _, intent := range []string{"late", "refunded", "by_hand", "accepted", "young"} {
		r.pays(intent, "")
	}
	const reached = `SELECT seq FROM allscale.cursors WHERE task = 'unregistered_payments'`
	d.pg.Await(t, "2", reached)
	d.pg.Await(t, "default", `SELECT store FROM allscale.priced_stores`) // another loop writes it, and it is moved back below
	d.cases()

	d.pg.Run(t, `
		UPDATE allscale.payments SET received_at = received_at - interval '2 hours' WHERE checkout_intent_id <> 'young';
		UPDATE allscale.priced_stores SET since = since - interval '2 hours'`)
	d.pg.Await(t, "6", reached)
	d.ok("cases", "close", "2", "--as", "refunded")
	d.ok("cases", "close", "3", "--as", "fulfilled")
	d.ok("cases", "accept", "4", "--order", "accepted", "--force")
	d.pg.Run(t, `SELECT allscale.expect_payment('default', id, id, 12.34, 'USD') FROM unnest('{late,refunded,by_hand,accepted}'::text[]) id`)
	d.cases("unregistered late judged_again", "unregistered refunded refunded", "unregistered by_hand fulfilled", "unregistered accepted accepted")
	require.Equal(t, []string{"accepted|operator", "late|registration"},
		d.pg.Rows(t, `SELECT data->>'order_id', data->>'matched_by' FROM allscale.events WHERE type = 'payment.matched' ORDER BY seq`))
}

func TestCasesThatCloseByThemselves(t *testing.T) {
	d, api := deployWithAPI(t)
	r := d.serve()
	api.SetIntent("held", 4)
	d.ok("reconcile", "held")
	d.ok("reconcile", "held")
	first := r.paying("first", "")
	r.expect("200 stored", first)
	for _, intent := range []string{"retried", "dismissed", "closed"} {
		w := r.paying(intent, "order_id="+intent)
		w.Stamp.Nonce = first.Stamp.Nonce
		r.expect("409 nonce_replayed", w)
	}
	d.cases("in_review held", "quarantined retried", "quarantined dismissed", "quarantined closed")

	api.SetIntent("held", 10)
	d.ok("reconcile", "held")
	d.ok("quarantine", "retry", "2")
	d.ok("quarantine", "dismiss", "3")
	d.ok("cases", "close", "4", "--as", "fulfilled")
	d.cases("in_review held moved_on", "quarantined retried retried", "quarantined dismissed dismissed", "quarantined closed fulfilled")
	require.Equal(t, "Nothing is quarantined.\n", d.ok("quarantine"))

	d.register("closed", "closed", "12.34")
	d.ok("quarantine", "retry", "4")
	api.SetIntent("held", 4)
	d.ok("reconcile", "held")
	d.ok("restored")
	d.cases("in_review held", "quarantined retried retried", "quarantined dismissed dismissed", "quarantined closed fulfilled", "went_back")
}

// post presses a button of a case's page.
func (r *receiver) post(id int, password string, form url.Values, alter ...func(*http.Request)) sample.Reply {
	r.t.Helper()
	return r.postTo(fmt.Sprint("/cases/", id), password, form.Encode(), alter...)
}

func (r *receiver) postTo(path, password, form string, alter ...func(*http.Request)) sample.Reply {
	r.t.Helper()
	return get(r.t, r.admin+path, append(alter, withBody([]byte(form)), func(request *http.Request) {
		request.Method = http.MethodPost
		request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		request.SetBasicAuth("ana", password)
	})...)
}

// submit sends a form of the console as an operator, and returns the page.
func (r *receiver) submit(status int, path, form string) string {
	r.t.Helper()
	reply := r.postTo(path, operatorToken, form)
	require.Equal(r.t, status, reply.Status, "%s %s: %s", path, form, reply.Body)
	return html.UnescapeString(string(reply.Body))
}

func TestOnlyAnOperatorCanPressAButton(t *testing.T) {
	const readerToken = "reader-" + hush
	d := deploy(t)
	readOnly := d.serve()
	r := d.serve(withOperator, "ADMIN_TOKEN="+readerToken)
	require.Contains(t, d.with(withOperator, "ADMIN_TOKEN="+operatorToken).fails("serve"), "OPERATOR_TOKEN equals ADMIN_TOKEN")
	d.register("a", "=A-1", "99")
	r.pays("a", "")
	accept := url.Values{"resolution": {"accepted"}, "note": {"=" + markup}}
	as := func(password string) func(*http.Request) {
		return func(request *http.Request) { request.SetBasicAuth("", password) }
	}

	require.NotRegexp(t, `method="post"|sign-in`, string(get(t, readOnly.admin+"/cases/1").Body))
	require.Regexp(t, `(?s)receiver cases accept 1.*sign-in`, string(get(t, r.admin+"/cases/1", as(readerToken)).Body))
	require.Contains(t, string(get(t, r.admin+"/cases/1", as(operatorToken)).Body), `method="post"`)
	require.Equal(t, http.StatusUnauthorized, get(t, r.admin+"/sign-in", as(readerToken)).Status)
	for name, row := range map[string]struct {
		reply  sample.Reply
		status int
	}{
		"no token is set": {readOnly.post(1, "", accept), http.StatusMethodNotAllowed},
		"no password":     {r.post(1, "", accept), http.StatusUnauthorized},
		"the reader's":    {r.post(1, readerToken, accept), http.StatusUnauthorized},
		"another site":    {r.post(1, operatorToken, accept, header("Sec-Fetch-Site", "same-site")), http.StatusForbidden},
		"another origin":  {r.post(1, operatorToken, accept, header("Origin", "null")), http.StatusForbidden},
		"no such case":    {r.post(2, operatorToken, accept), http.StatusNotFound},
		"no button":       {r.post(1, operatorToken, nil), http.StatusBadRequest},
		"a NUL":           {r.post(1, operatorToken, url.Values{"resolution": {"ignored"}, "note": {"\x00"}}), http.StatusBadRequest},
		"far too much":    {r.post(1, operatorToken, url.Values{"resolution": {"ignored"}, "note": {strings.Repeat("x", 70_000)}}), http.StatusBadRequest},
	} {
		require.Equal(t, row.status, row.reply.Status, name)
	}
	d.cases("wrong_amount a")

	require.Equal(t, http.StatusSeeOther, r.post(1, operatorToken, accept).Status)
	stale := r.post(1, operatorToken, accept)
	require.Equal(t, http.StatusConflict, stale.Status)
	require.Contains(t, string(stale.Body), "already closed (accepted by ana")
	require.NotContains(t, string(stale.Body), "<script")
	d.paymentEvents("a wrong_amount", "a matched by operator")
	require.Regexp(t, `,'=A-1,.*,ana,"'=`, string(get(t, readOnly.admin+"/cases.csv?all=1").Body))
}

func TestErasureReachesANoteAndALateEvent(t *testing.T) {
	d, api := deployWithAPI(t)
	r := d.serve()
	const traces = `SELECT (SELECT count(*) FROM allscale.events WHERE data::text LIKE '%Zoë%'), count(note) FROM allscale.cases`
	d.register("a", "a", "99")
	r.pays("a", "user_id=zoe user_name=Zoë")
	r.pays("a", "user_id=zoe user_name=Zoë")
	d.ok("cases", "accept", "1", "--note", "Zoë rang")
	require.Equal(t, "3|1", d.pg.Text(t, traces))
	d.ok("erase", "--user", "zoe", "--yes")
	require.Equal(t, "0|0", d.pg.Text(t, traces))

	d.ok("cases", "accept", "2", "--order", "b", "--force", "--note", "Zoë rang again")
	require.Equal(t, "0|1", d.pg.Text(t, traces))
	require.Contains(t, d.ok("erase", "--payment", "2", "--yes"), "the notes of 1 case")
	require.Equal(t, "0|0", d.pg.Text(t, traces))

	// A case may have no payment, and a note ages like the rest.
	for i, intent := range []string{"failed", "aged"} {
		api.SetIntent(intent, -1, askedFor1234, `"actual_paid_amount":"1","order_id":"`+intent+`"`)
		d.ok("reconcile", intent)
		d.ok("cases", "close", fmt.Sprint(3+i), "--as", "refunded", "--note", "to Zoë")
	}
	d.ok("erase", "--order", "failed", "--yes")
	require.Equal(t, "0|1", d.pg.Text(t, traces))
	d.pg.Run(t, `UPDATE allscale.cases SET closed_at = now() - interval '3 days'`)
	d.serve("RETAIN_PERSONAL_DATA=2d")
	d.pg.Await(t, "0|0", traces)
}

func TestTheBooksShowWhatWasRefundedAndWhatIsOpen(t *testing.T) {
	d, api := deployWithAPI(t)
	r := d.serve()
	d.register("a", "=a", "99")
	for range 3 {
		r.pays("a", "")
	}
	r.pays("a", onSepolia)
	api.SetIntent("much", 20, askedFor1234, `"actual_paid_amount":"100"`)
	api.SetIntent("failed", -1, askedFor1234, `"actual_paid_amount":"7"`)
	d.ok("reconcile", "much")
	d.ok("reconcile", "failed")
	d.ok("cases", "close", "1", "5", "--as", "refunded")

	require.Equal(t, []string{
		"refunded,,default,USDT,false,overpaid,1,87.66", "refunded,,default,USDT,false,wrong_amount,1,12.34",
		"open,,default,USDT,false,funds_held,1,7.00", "open,,default,USDT,false,wrong_amount,2,24.68",
	}, matches(t, `(?m)^((?:refunded|open),.*?),,,,`, d.ok("report", "--since", "1d", "--format", "csv")))
	require.Regexp(t, `(?s)Payouts: none\n\nRefunded\n.*Still open\n.*USDT \(test\) +test_coins`, d.ok("report", "--since", "1d", "--test"))
	require.NotContains(t, d.ok("report", "--month", "2020-01"), "Refunded")

	d.ok("report", "--since", "1d", "-o", "books.xlsx")
	workbook, err := excelize.OpenFile(d.dir + "/books.xlsx")
	require.NoError(t, err)
	defer workbook.Close()
	summary, summaryErr := workbook.GetRows("Summary")
	payments, paymentsErr := workbook.GetRows("Payments")
	require.NoError(t, errors.Join(summaryErr, paymentsErr))
	require.Regexp(t, `Overpaid\] .* 87.66\].*\[Refunded\].*\[Still open\]`, fmt.Sprint(summary))
	require.Regexp(t, `Overpaid Refunded\] .* =a .* 87.66 87.66\]\]$`, fmt.Sprint(payments))
}

func TestDoctorPointsOutADestinationThatWouldMissALateMatch(t *testing.T) {
	d := deploy(t, "DESTINATIONS_FILE=destinations.yaml")
	s := newShop(t)
	var file strings.Builder
	for name, types := range map[string]string{"old": "payment.received", "both": "payment.received, payment.matched", "family": "payment.*", "payouts": "payout.*"} {
		fmt.Fprintf(&file, "- {name: %s, url: %q, secret: %s, types: [%s]}\n", name, s.URL, forwardSecret, types)
	}
	d.write("destinations.yaml", "destinations:\n"+file.String())
	require.Equal(t, []string{"old"}, matches(t, `warn +destination (\w+) .*payment.matched`, d.ok("doctor")))
}

func TestNoRaceMatchesAnOrderTwiceOrLeavesOneUntold(t *testing.T) {
	d := deploy(t, "ALLSCALE_API_RATE=1/h")
	raceForOrders(d, d.serve(), d.serve())
}

// raceForOrders has a payment, a late registration and two people go for each order at once.
func raceForOrders(d deployment, one, other *receiver) {
	t := d.t
	t.Helper()
	desks := []*receiver{d.serve(withOperator), d.serve(withOperator)}
	const rounds = 20
	for round := range rounds {
		order := fmt.Sprint("race", round)
		d.register(order+"-dear", order, "99")
		d.register(order+"-exact", order, "12.34")
		one.pays(order+"-dear", "")
		id, err := strconv.Atoi(d.pg.Text(t, `SELECT id FROM allscale.cases WHERE order_id = $1`, order))
		require.NoError(t, err)

		paid := []<-chan string{
			inBackground(t.Context(), one.paying(order+"-exact", "")),
			inBackground(t.Context(), other.paying(order+"-late", "")),
		}
		var people sync.WaitGroup
		for _, desk := range desks {
			people.Go(func() {
				assert.Contains(t, []int{http.StatusSeeOther, http.StatusConflict}, desk.post(id, operatorToken, url.Values{"resolution": {"accepted"}}).Status)
			})
		}
		d.register(order+"-late", order, "12.34")
		people.Wait()
		for _, answer := range paid {
			require.Equal(t, "200 stored", <-answer)
		}
		one, other = other, one
	}
	// Of each order's three payments one is matched, and a person has the other two.
	d.pg.Await(t, fmt.Sprint("1|2|", rounds), `
		SELECT matched, open, count(*) FROM (
			SELECT (SELECT count(*) FROM allscale.events WHERE data->>'order_id' = o.id AND data->>'match' = 'matched') AS matched,
			       (SELECT count(*) FROM allscale.cases WHERE order_id = o.id AND closed_at IS NULL AND kind <> 'conflict') AS open
			FROM (SELECT DISTINCT order_id AS id FROM allscale.registrations WHERE order_id LIKE 'race%') o
		) orders GROUP BY 1, 2`)
}
