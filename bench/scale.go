package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"
)

// Rows of the same shape as the load's, a year's worth, with ids as random.
const fillSQL = `
	WITH payment AS (
		INSERT INTO allscale.payments (store, webhook_id, transaction_id, checkout_intent_id, order_id, user_id, user_name, amount_cents, currency,
			currency_symbol, amount_coins, coin_symbol, coin_contract_address, chain_id, tx_hash, tx_from, payment_method_type, extra_obj, received_at)
		SELECT 'default', 'whk_' || left(md5('w' || n), 16), left(md5('t' || n), 24), left(md5('i' || n), 24),
			'order_' || left(md5('o' || n), 12), 'user_' || left(md5('u' || n), 4), 'Test Payer', 1234, 1, 'USD', 12.340000, (ARRAY['USDT', 'USDC'])[1 + n %% 2],
			'0x' || repeat('c', 40), 137, '0x' || md5('h' || n) || md5('H' || n), '0x' || left(md5('f' || n %% 65536) || md5('F'), 40), 1, '{"source":"web"}',
			now() - interval '365 days' * (1 - n::float / %[1]d)
		FROM generate_series(1, %[1]d) n RETURNING seq, received_at, store, webhook_id
	)
	INSERT INTO allscale.deliveries (event_seq, received_at, store, webhook_id, outcome, body)
	SELECT seq, received_at, store, webhook_id, 'stored', convert_to(repeat('x', %[2]d), 'UTF8') FROM payment`

const fillIntentsSQL = `
	INSERT INTO allscale.checkout_intents (store, checkout_intent_id, status, order_id, amount_coins, coin_symbol, service_fee_amount, net_income_amount, watched_at, end_reason)
	SELECT store, checkout_intent_id, 20, order_id, amount_coins, coin_symbol, 0.1, amount_coins - 0.1, received_at, 'final' FROM allscale.payments`

// One in a hundred has a wrong amount, and all those are from the last 30 days.
const fillMatchesSQL = `
	WITH registered AS (
		INSERT INTO allscale.registrations SELECT store, checkout_intent_id, order_id, 12.34, 'USD', false, received_at FROM allscale.payments
	)
	INSERT INTO allscale.payment_matches
	SELECT seq, CASE WHEN seq % 5 = 0 AND seq > (SELECT max(seq) * 0.95 FROM allscale.payments) THEN 'wrong_amount' ELSE 'matched' END, order_id
	FROM allscale.payments`

// What today's build would have kept beside those.
const fillCasesSQL = `
	WITH paid AS (
		INSERT INTO allscale.paid_orders (order_key, store, test, payment_seq)
		SELECT allscale.order_key(order_id, NULL), 'default', false, seq FROM allscale.payment_matches WHERE match = 'matched' ON CONFLICT DO NOTHING
	)
	SELECT count(allscale.open_payment_case(match, seq)::text) FROM allscale.payment_matches WHERE match <> 'matched'`

// filled grows the indexes by insertion, as a live database's grow: built
// afterwards, they would be denser than any real one.
func (l *lab) filled(ctx context.Context, binary string, count int) (database string, err error) {
	fmt.Printf("\nStoring %d payments.\n", count)
	database, err = l.newDatabase(ctx, binary)
	if err == nil {
		_, err = l.sql(ctx, database, fmt.Sprintf(fillSQL, count, len(bodyPattern)), "VACUUM ANALYZE")
	}
	return database, err
}

func (l *lab) scale(ctx context.Context) error {
	var stored, whole []contender
	for _, count := range []int{l.Stored / 10, l.Stored} {
		database, err := l.filled(ctx, "", count)
		if err == nil { // each was registered, and a destination awaits them all
			_, err = l.sql(ctx, database, fillIntentsSQL, fillMatchesSQL, fillCasesSQL,
				`INSERT INTO allscale.destinations (name, cursor, began_after) VALUES ('stopped', 0, 0)`, "VACUUM ANALYZE")
		}
		if err != nil {
			return err
		}
		c := contender{name: fmt.Sprint(count, " stored"), connections: connections, database: database}
		if err := l.read(ctx, c); err != nil {
			return err
		}
		stored = append(stored, c)
		checkouts := wholeCheckouts(fmt.Sprint(count, " earlier"), connections)
		checkouts.database = database
		whole = append(whole, checkouts)
	}
	if err := l.race(ctx, "Whole checkouts, in tables that grow with their turns", whole...); err != nil {
		return err
	}
	return l.race(ctx, "Stored only, after those", stored...)
}

// read prints how look-ups are planned, and the slowest of five loads of each console page.
func (l *lab) read(ctx context.Context, c contender) error {
	for _, condition := range []string{`order_id = 'o'`, `checkout_intent_id = 'i'`, `seq > 1000 ORDER BY seq LIMIT 100`} {
		plan, err := l.sql(ctx, c.database, `EXPLAIN (COSTS OFF) SELECT * FROM allscale.payments WHERE `+condition)
		if err != nil {
			return err
		}
		fmt.Printf("  %-34s %s\n", condition, strings.Join(strings.Fields(strings.Join(plan, " ")), " "))
	}

	r, err := l.start(ctx, c)
	if err != nil {
		return err
	}
	defer r.stop()
	started := time.Now()
	for caughtUp := []string{}; len(caughtUp) == 0; time.Sleep(100 * time.Millisecond) {
		caughtUp, err = l.sql(ctx, c.database, `
			SELECT '' FROM (SELECT max(seq) FROM allscale.payments) newest (seq)
			WHERE seq IN (SELECT last_seq FROM allscale.payment_totals) AND (SELECT count(*) FROM allscale.search_blocks) = seq / 4096
			  AND (SELECT count(*) FROM allscale.cursors c WHERE c.seq = newest.seq) = 2`)
		if err != nil {
			return err
		}
	}
	fmt.Printf("  totals and search index built, and payments reviewed, in %.1f s\n", time.Since(started).Seconds())
	pages, err := l.sql(ctx, c.database, `
		SELECT unnest(ARRAY[
			'/search?q=' || upper(order_id), '/search?q=' || user_id, '/search?q=' || tx_from, '/search?q=https://polygonscan.com/tx/' || tx_hash,
			'/search?q=' || id, '/checkout?store=default&id=' || checkout_intent_id, '/payments?until=' || received_at::date + 9
		]) FROM allscale.payments JOIN allscale.events USING (seq) WHERE seq = 1000`)
	if err != nil {
		return err
	}
	for _, page := range append(pages,
		"/search?q=absent", "/search?q=evt_"+strings.Repeat("0", 32), "/", "/?coin=USDT", "/payments", "/payments?before=1000", "/payments?q=user_beef", "/payments/1000",
		"/payments?store=absent", "/payments?coin=usdc&match=matched", "/payments?match=wrong_amount&coin=absent", "/payments?match=unregistered",
		"/cases", "/cases?all=1", "/cases?kind=paid_twice", "/cases/1",
		"/intents", "/intents?store=absent", "/intents?status=underpaid", "/quarantine", "/payouts", "/forwarding", "/refusals",
	) {
		var slowest time.Duration
		for range 5 {
			start := time.Now()
			if _, err := fetch(ctx, "http://"+r.admin+page); err != nil {
				return err
			}
			slowest = max(slowest, time.Since(start))
		}
		fmt.Printf("  console %-42.42s %5.1f ms\n", page, slowest.Seconds()*1000)
	}
	return nil
}

func fetch(ctx context.Context, url string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+apiToken)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s answered %s", url, response.Status)
	}
	return io.ReadAll(response.Body)
}
