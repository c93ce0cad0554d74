package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
)

func TestSQLPullAndPushShowTheSameEvents(t *testing.T) {
	d, api := deployWithAPI(t, withToken, "RECONCILE_GRACE=0s")
	s := newShop(t)
	r := d.serve(s.settings()...)
	follower := d.start("events", "--follow", "--format", "jsonl")
	r.expect("200 stored", r.payment("user_name=<测试>\u2028", `extra_obj={"n":12345678901234567890.10,"q":"\"\\"}`))
	follower.await("payment.received")
	r.expect("200 stored", r.payment("amount_cents=null", "currency=null", "currency_symbol=null", "chain_id=56", "amount_coins=0.000000000000000001"))
	r.expect("200 stored", r.payout())
	for intent, status := range map[string]int{"failed": -1, "rejected": -2, "underpaid": -3, "canceled": -4, "expired": -5, "in_review": 4, "missed": 20, "open": 1} {
		api.SetIntent(intent, status)
		r.call(http.StatusOK, "PUT /v1/checkouts/default/"+intent+` {"order_id":"`+intent+`"}`)
	}
	d.pg.Await(t, "10|7", `SELECT count(*), count(*) FILTER (WHERE type = 'checkout.' || (data->>'order_id') OR data->>'order_id' = 'missed') FROM allscale.events`)
	d.ok("reconcile", "in_review", "underpaid") // asked again, and announced once
	s.hasAll(d)

	var pulled struct{ Events []json.RawMessage }
	require.NoError(t, json.Unmarshal([]byte(r.call(http.StatusOK, "GET /v1/events")), &pulled))
	pushed := s.events()
	require.Len(t, pulled.Events, 10)
	require.Len(t, pushed, 10)
	follower.await(pushed[9].ID)
	for i, line := range strings.Split(strings.TrimSpace(follower.stdout.String()), "\n") {
		require.Equal(t, string(pushed[i].raw), string(pulled.Events[i]))
		for _, shown := range []string{line, string(pushed[i].raw)} {
			require.Equal(t, "t", d.pg.Text(t, `
				SELECT ($1::jsonb - 'timestamp', ($1->>'timestamp')::timestamptz) = (to_jsonb(e) - 'created_at', created_at)
				FROM allscale.events e ORDER BY seq OFFSET $2 LIMIT 1`, shown, i), shown)
		}
	}

	// A payment's data is its row, as the command gives it.
	require.Equal(t, "2", d.pg.Text(t, `SELECT count(*) FROM allscale.events, jsonb_array_elements($1::jsonb) row WHERE data - 'price' - 'match' - 'expected' - 'withdrawn' = row`,
		d.ok("payments", "--first", "2", "--json")))
	require.Regexp(t, `payment.received +12.340000 USDT \(test\) .* unregistered +evt_`, d.ok("events", "--first", "1"))
	require.Regexp(t, `checkout.underpaid .* underpaid`, d.ok("events", "--order", "underpaid"))
	require.Regexp(t, `underpaid .* underpaid +final`, d.ok("intents", "--order", "underpaid"))
	require.Contains(t, d.ok("payouts", "--format", "csv"), ",claimed,link_test_")
}

func TestMatchAndPrice(t *testing.T) {
	d := deploy(t, "ALLSCALE_API_RATE=1/h")
	r := d.serve()
	const coins = "amount_cents=null currency=null currency_symbol=null"
	for _, c := range []struct{ intent, registration, changes, want string }{
		{"z", "", "", "unregistered 12.34 USD own"},
		{"a", "'A', 12.34, 'USD'", "", "matched 12.34 USD A"},
		{"a", "", "", "paid_twice 12.34 USD A"},
		{"b", "'A', 12.340, 'usd'", "", "paid_twice 12.34 USD A"},
		{"c", "'C'", "", "unregistered 12.34 USD C"},
		{"d", "'D', 1, 'USD'", "chain_id=11155111", "test_coins 12.34 USD D"},
		{"e", "'E', 12.34, 'USD', test => true", "chain_id=11155111", "matched 12.34 USD E"},
		{"f", "'F', 12.34, 'USD'", "amount_cents=1233", "wrong_amount 12.33 USD F"},
		{"f", "", "currency=44", "wrong_amount 12.34 EUR F"},
		{"f", "", coins, "wrong_amount 12.340000 USDT F"},
		{"f", "", "", "matched 12.34 USD F"},
		{"g", "'G', 12.34, 'USDT'", coins + " coin_symbol=DAI", "wrong_amount 12.340000 DAI G"},
		{"g", "", coins, "matched 12.340000 USDT G"},
		{"h", "'H', 12.34, 'CHF'", "currency=999 currency_symbol=CHF", "matched 12.34 CHF H"},
		{"i", "NULL, 12.34, 'USD'", "", "matched 12.34 USD own"},
		{"j", "NULL, 12.34, 'USD'", "", "paid_twice 12.34 USD own"},
	} {
		if c.registration != "" {
			d.pg.Run(t, `SELECT allscale.expect_payment('default', $1, `+c.registration+`)`, c.intent)
		}
		r.expect("200 stored", r.payment(strings.Fields("chain_id=137 order_id=own all_scale_checkout_intent_id="+c.intent+" "+c.changes)...))
		require.Equal(t, c.want, d.pg.Text(t, `
			SELECT concat_ws(' ', data->>'match', data#>>'{price,amount}', data#>>'{price,currency}', data->>'order_id') FROM allscale.events ORDER BY seq DESC LIMIT 1`), c)
	}
	require.Equal(t, "16", d.pg.Text(t, `SELECT count(DISTINCT id) FROM allscale.events`))
}

func TestMatchHoldsUnderRaces(t *testing.T) {
	d := deploy(t, withToken, "ALLSCALE_API_RATE=1/h")
	s := newShop(t)
	replicas := []*receiver{d.serve(s.settings()...), d.serve(s.settings()...)}
	const rounds, price = 30, `"price":{"amount":"12.34","currency":"USD"}`
	for round := range rounds {
		var webhooks []sample.Webhook
		for i, r := range replicas {
			intent := fmt.Sprint("twin", round, "-", i*round%2) // two checkouts for the order, or one
			r.call(http.StatusOK, fmt.Sprintf(`PUT /v1/checkouts/default/%s {"order_id":"order%d",%s}`, intent, round, price))
			webhooks = append(webhooks, r.payment("chain_id=137", "all_scale_checkout_intent_id="+intent))
		}
		late := fmt.Sprint("late", round)
		webhooks = append(webhooks, replicas[0].payment("chain_id=137", "order_id="+late, "all_scale_checkout_intent_id="+late))
		answers := []<-chan string{inBackground(t.Context(), webhooks[0]), inBackground(t.Context(), webhooks[1]), inBackground(t.Context(), webhooks[2])}
		replicas[1].call(http.StatusOK, "PUT /v1/checkouts/default/"+late+" {"+price+"}")
		for _, answer := range answers {
			require.Equal(t, "200 stored", <-answer)
		}
	}
	require.Equal(t, fmt.Sprint("matched paid_twice|", rounds), d.pg.Text(t, `
		SELECT matches, count(*) FROM (SELECT string_agg(data->>'match', ' ' ORDER BY seq) AS matches
		FROM allscale.events WHERE data->>'checkout_intent_id' LIKE 'twin%' GROUP BY data->>'order_id') orders GROUP BY 1`))

	d.pg.Await(t, fmt.Sprintf("%d|%[1]d", rounds), `
		SELECT count(*), count(DISTINCT data->>'order_id') FROM allscale.events WHERE data->>'checkout_intent_id' LIKE 'late%' AND data->>'match' = 'matched'`)

	// Whichever won, what the shop was told at the time still stands. And it was told once.
	s.hasAll(d)
	var told []string
	for _, e := range s.events() {
		told = append(told, e.Data.Match)
	}
	require.Equal(t, d.pg.Rows(t, `SELECT data->>'match' FROM allscale.events ORDER BY seq`), told)
}

func TestAnOpenRegistrationHoldsUpNoWebhook(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	tx, err := d.pg.Begin(t.Context())
	require.NoError(t, err)
	_, err = tx.Exec(t.Context(), `SELECT allscale.expect_payment('default', 'a', 'a', 12.34, 'USD')`)
	require.NoError(t, err)
	r.order("a")
	require.NoError(t, tx.Commit(t.Context()))
	d.paymentEvents("a unregistered", "a matched by registration")
}

func TestALateWebhookLeavesARecoveredPaymentsEventAsItWas(t *testing.T) {
	d, api := deployWithAPI(t)
	r := d.serve()
	api.SetIntent("a", 20)
	d.pg.Run(t, `SELECT allscale.expect_payment('default', 'a', 'A', 12.34, 'USD')`)
	d.ok("reconcile", "a")
	const feed = `SELECT seq, id, data->>'match', data->>'order_id' FROM allscale.events`
	recovered := d.pg.Text(t, feed)
	require.Contains(t, recovered, "|matched|A")
	r.order("a")
	require.Equal(t, recovered, d.pg.Text(t, feed))
}

func TestAPageOfEventsComesFromIndexes(t *testing.T) {
	d := deploy(t)
	d.pg.Run(t, `
		INSERT INTO allscale.payments (store, checkout_intent_id, amount_coins, coin_symbol) SELECT 'default', n, 1, 'USDT' FROM generate_series(1, 20000) n;
		INSERT INTO allscale.checkout_intents (store, checkout_intent_id, status) SELECT 'default', -n, -5 FROM generate_series(1, 1000) n;
		ANALYZE allscale.payments, allscale.other_events`)
	plan := d.pg.Text(t, `EXPLAIN (ANALYZE, COSTS OFF, TIMING OFF) SELECT * FROM allscale.events WHERE seq > 500 ORDER BY seq LIMIT 100`)
	require.Contains(t, plan, "Merge Append")
	require.NotRegexp(t, `Seq Scan on (payments|other_events)|Sort  |rows=\d{4}`, plan)
}
