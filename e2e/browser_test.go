//go:build browser

package e2e

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/localdb"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/standin"
)

func newBrowser(t *testing.T) context.Context {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-quic", true),
		chromedp.Flag("host-resolver-rules", "MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0)) // Chromium will not start as root otherwise
	ctx, cancel := context.WithTimeout(context.Background(), 3*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	return ctx
}

func evaluate(browser context.Context, t *testing.T, expression string) string {
	t.Helper()
	result, err := chromedp.Run(browser, chromedp.Evaluate[string]("String("+expression+")"))
	require.NoError(t, err)
	return result
}

// visit loads each page wide and narrow.
func visit(browser context.Context, t *testing.T, r *receiver, name string, pages ...string) {
	t.Helper()
	for _, width := range []int64{1280, 375} {
		for _, page := range pages {
			require.NoError(t, chromedp.Do(browser, chromedp.EmulateViewport(width, 800), chromedp.Navigate(r.admin+page)))
			require.Contains(t, evaluate(browser, t, `document.title`), "AllScale receiver", page)
			require.Equal(t, "grid", evaluate(browser, t, `getComputedStyle(document.querySelector("main")).display`), "the policy lets our styles in")
			require.Empty(t, evaluate(browser, t, `[document.documentElement, ...document.querySelectorAll(".card")]
				.filter(e => e.scrollWidth > e.clientWidth).map(e => e.tagName)`), "%s scrolls sideways at %d px", page, width)
			require.Empty(t, evaluate(browser, t, `performance.getEntriesByType("resource").map(r => r.name).filter(n => !n.startsWith(origin + "/static/"))`))
			photograph(browser, t, fmt.Sprintf("%s%s-%d", name, regexp.MustCompile(`\W+`).ReplaceAllString(page[:min(len(page), 30)], "-"), width))
		}
	}
}

// photograph saves a picture if SCREENSHOTS names a folder.
func photograph(browser context.Context, t *testing.T, name string) {
	t.Helper()
	if folder := os.Getenv("SCREENSHOTS"); folder != "" {
		picture, err := chromedp.Run(browser, chromedp.FullScreenshot(100))
		require.NoError(t, err)
		require.NoError(t, os.WriteFile(filepath.Join(folder, name+".png"), picture, 0o600))
	}
}

func click(browser context.Context, t *testing.T, target string) {
	t.Helper()
	_, err := chromedp.RunResponse(browser, chromedp.Click(target))
	require.NoError(t, err)
}

func TestBrowserRunsNoPayloadText(t *testing.T) {
	r := withMarkupEverywhere(deploy(t))
	browser := newBrowser(t)
	visit(browser, t, r, "markup", append(consolePages, foundByMarkup...)...)
	require.NoError(t, chromedp.Do(browser, chromedp.Navigate(r.admin+"/payments/1")))
	require.Contains(t, evaluate(browser, t, `document.body.innerText`), markup)

	// Even a script that got into the page would not run.
	evaluate(browser, t, `document.body.append(Object.assign(document.createElement("script"), {text: "document.title = 'owned'"}))`)
	require.NotEqual(t, "owned", evaluate(browser, t, `document.title`))
}

func TestBrowserFindsAPayment(t *testing.T) {
	d, api := deployWithAPI(t, "RECONCILE_GRACE=0s")
	r := d.serve()
	browser := newBrowser(t)
	visit(browser, t, r, "empty", "/", "/forwarding")

	d.pg.Run(t, `
		INSERT INTO allscale.payments (store, checkout_intent_id, order_id, amount_cents, currency_symbol, amount_coins, coin_symbol, chain_id, received_at)
		SELECT 'default', left(md5(n::text), 24), 'order_' || 1000 + n, cents, 'USD', round(cents / 100.0, 6), (ARRAY['USDT', 'USDT', 'USDC'])[1 + n % 3],
		       (ARRAY[137, 8453, 56, 42161, 1])[1 + n % 5], now() - interval '29 days' * (1 - (n / 900.0) ^ 0.8 + sin(n / 23.0) * (900 - n) / 70000)
		FROM generate_series(1, 899) n, LATERAL (SELECT 500 + abs(hashint4(n)) % 240 * 100 - n % 2 AS cents) price;
		INSERT INTO allscale.payment_matches SELECT seq, CASE seq WHEN 897 THEN 'wrong_amount' ELSE 'matched' END FROM allscale.payments;
		INSERT INTO allscale.registrations SELECT store, checkout_intent_id, order_id, 249, 'USD', false, received_at FROM allscale.payments WHERE seq = 897;
		SELECT allscale.open_payment_case('wrong_amount', 897)`)
	shop := newShop(t)
	shop.answers(func(e event, w http.ResponseWriter, _ *http.Request) int {
		if e.Type != "checkout.underpaid" {
			return http.StatusOK
		}
		http.Error(w, "unknown event type", http.StatusBadRequest)
		return 0
	})
	r.stop(syscall.SIGTERM)
	r = d.serve(shop.settings()...)
	w := r.payment("order_id=order_1900", "chain_id=137", "all_scale_checkout_intent_id=intent_test_paid")
	d.register("intent_test_paid", "order_1900", "12.34")
	r.expect("200 stored", w)
	r.expect("200 duplicate", r.resent(w, "amount_coins=12.34"))
	r.expect("409 payment_conflict", r.payment("webhook_id="+w.Stamp.ID))
	r.expect("200 stored", r.webhook(webhookPath+"/claim-links/default", sample.ClaimLink()))
	r.expect("401 signature_mismatch", r.webhook("/shop"+webhookPath, sample.Payment()), sentTo(webhookPath), header("X-Forwarded-Prefix", "/shop"))
	api.SetIntent("intent_test_missed", 20)
	api.SetIntent("intent_test_paid", 20)
	d.age("0")
	api.SetIntent("intent_test_underpaid", -3, `"amount_coins":"40","coin_symbol":"USDT","actual_paid_amount":"4"`)
	api.SetIntent("intent_test_in_review", 4, `"amount_coins":"250","coin_symbol":"USDC"`)
	d.watch("intent_test_missed", "intent_test_underpaid", "intent_test_in_review", "intent_test_unknown")
	d.pg.Await(t, "4|1", `SELECT count(status), (SELECT count(*) FROM allscale.parked_events) FROM allscale.checkout_intents`)
	visit(browser, t, r, "shop", append(consolePages, "/?coin=USDT", "/forwarding", "/search?q=order_1900", "/checkout?store=default&id=intent_test_paid")...)

	require.NoError(t, chromedp.Do(browser, chromedp.Navigate(r.admin+"/payments"), chromedp.SendKeys(`select[name=match]`, "wrong")))
	click(browser, t, `.filters button`)
	require.Equal(t, "#897", evaluate(browser, t, `[...document.querySelectorAll("tbody td:first-child")].map(e => e.innerText)`))
	visit(browser, t, r, "shop", "/payments/900")

	require.NoError(t, chromedp.Do(browser, chromedp.SendKeys(`input[name=q]`, "order_1900")))
	click(browser, t, `header button`)
	click(browser, t, `tbody a`)
	require.Equal(t, "/payments/900", evaluate(browser, t, `location.pathname`))
	require.Equal(t, string(w.Body), evaluate(browser, t, `document.querySelector("pre").innerText`))
}

func TestBrowserBuysFromTheExampleShop(t *testing.T) {
	s := devShell(t)
	browser := newBrowser(t)
	port, err := localdb.FreePort(t.Context(), 0)
	require.NoError(t, err)
	front := fmt.Sprint("http://127.0.0.1:", port)
	s.start("dev", "--forward-url", front+"/events").await("Ctrl-C")
	example := s.with(append(shopSettings(s), fmt.Sprint("PORT=", port))...)
	example.binary = goShopBinary(t)
	shop := example.start("-test")
	shop.await("listening")

	fitsAPhone := func(name string) {
		require.Equal(t, "375", evaluate(browser, t, `document.documentElement.scrollWidth`), name)
		require.Empty(t, evaluate(browser, t, `[...document.querySelectorAll("a, button")].filter(e => e.offsetHeight < 44).map(e => e.innerText)`), "too small to tap")
		photograph(browser, t, name)
	}
	buy := func() (checkoutURL string) {
		require.NoError(t, chromedp.Do(browser, chromedp.Navigate(front)))
		fitsAPhone("example-shop")
		click(browser, t, `form button`)
		require.Regexp(t, `(?s)^Simulation.*5.00 USD.*Coffee`, evaluate(browser, t, `document.body.innerText`))
		photograph(browser, t, "checkout")
		return evaluate(browser, t, `location`)
	}
	pay := func(decision, status string) {
		click(browser, t, `button[value=paid]`)
		shop.await(matches(t, "^"+front+`/orders/(.+)`, evaluate(browser, t, `location`))[0] + `": ` + decision)
		click(browser, t, `a[href^="/orders/"]`)
		require.Contains(t, evaluate(browser, t, `document.querySelector("[role=status]").innerText`), status)
		fitsAPhone("example-order-" + decision)
	}
	require.NoError(t, chromedp.Do(browser, chromedp.EmulateViewport(375, 800, chromedp.EmulateMobile)))
	buy()
	pay("fulfil", "Paid. Thank you!")

	// The cart grows from 1 bag to 100, and its first checkout is paid.
	small := buy()
	require.NoError(t, chromedp.Do(browser, chromedp.Navigate(front)))
	click(browser, t, `a[href^="/orders/"]`)
	evaluate(browser, t, `document.querySelector("[name=bags]").value = 100`)
	click(browser, t, `form[action$=cart] button`)
	require.NoError(t, chromedp.Do(browser, chromedp.Navigate(small)))
	pay("decline", "A person will look at it.")
}

func TestBrowserShowsAnOrdersTextAsText(t *testing.T) {
	t.Parallel()
	allScale := &standin.Server{}
	browser := newBrowser(t)
	text := markup + strings.Repeat("W", 200)
	server := httptest.NewServer(allScale.Handler())
	defer server.Close()
	require.NoError(t, allScale.Put(standin.Checkout{
		Intent: standin.Intent{ID: "a", AmountCoins: "5", OrderID: &text}, Description: text, UserName: &text, RedirectURL: "javascript:document.title='owned'",
	}))
	require.NoError(t, chromedp.Do(browser, chromedp.EmulateViewport(375, 800), chromedp.Navigate(server.URL+"/pay/a")))
	require.Equal(t, 3, strings.Count(evaluate(browser, t, `document.body.innerText`), text))
	require.Equal(t, "375", evaluate(browser, t, `Math.max(375, document.documentElement.scrollWidth)`))
	photograph(browser, t, "checkout-markup")
	click(browser, t, `button[value=expired]`)
	require.Equal(t, "Simulated checkout TIMEOUT", evaluate(browser, t, `document.title + " " + document.getElementById("status").innerText`))
}

func TestBrowserClosesCases(t *testing.T) {
	d := deploy(t, withOperator, "ADMIN_TOKEN=reader-"+hush)
	r := d.serve()
	browser := newBrowser(t)
	d.register("a", "A-1001", "99")
	d.register("b", "A-1001", "12.34")
	r.pays("a", "")
	r.pays("b", "")
	r.pays("b", "")
	r.pays("b", "")
	loopback := r.admin
	// A browser says less about a request's origin to a plain HTTP host than to loopback.
	named := strings.Replace(loopback, "127.0.0.1", "console.test", 1)
	for _, origin := range []string{loopback, named} {
		// It keeps this password as it does one that is typed.
		require.NoError(t, chromedp.Do(browser, chromedp.Navigate(strings.Replace(origin, "//", "//ana:"+operatorToken+"@", 1)+"/sign-in")))

		elsewhere := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			fmt.Fprintf(w, `<!doctype html><form method="post" action="%s/cases/1"><button name="resolution" value="ignored">Win</button></form>`, origin)
		}))
		require.NoError(t, chromedp.Do(browser, chromedp.Navigate(elsewhere.URL)))
		click(browser, t, `button`)
		require.Contains(t, evaluate(browser, t, `document.body.innerText`), "cross-origin")
		elsewhere.Close()
	}
	d.cases("wrong_amount a", "paid_twice b", "paid_twice b")
	visit(browser, t, r, "operator", "/", "/cases", "/cases/2")

	require.NoError(t, chromedp.Do(browser, chromedp.EmulateViewport(375, 800), chromedp.Navigate(named+"/cases/2"), chromedp.SendKeys(`textarea`, markup)))
	click(browser, t, `button[value=accepted]`)
	require.Contains(t, evaluate(browser, t, `document.querySelector("[role=alert]").innerText`), "the order is already paid")
	photograph(browser, t, "operator-refused")
	require.NoError(t, chromedp.Do(browser, chromedp.SendKeys(`input[name=order]`, "A-1002\r"))) // Enter chooses nothing
	click(browser, t, `button[value=accepted]`)
	require.Contains(t, evaluate(browser, t, `document.querySelector("[role=alert]").innerText`), "knows no such order")
	photograph(browser, t, "operator-confirm")
	require.NoError(t, chromedp.Do(browser, chromedp.Click(`input[name=force]`)))
	click(browser, t, `#confirm`)
	require.Equal(t, "accepted by ana", evaluate(browser, t, `document.getElementById("resolution").innerText`))
	require.Equal(t, markup, evaluate(browser, t, `document.querySelector(".note").innerText`))

	for page, resolution := range map[string]string{"/cases/1": "refunded", "/cases/3": "fulfilled"} {
		require.NoError(t, chromedp.Do(browser, chromedp.EmulateViewport(1280, 800), chromedp.Navigate(loopback+page)))
		click(browser, t, `button[value=`+resolution+`]`)
		click(browser, t, `#confirm`)
	}
	d.cases("wrong_amount a refunded", "paid_twice b accepted", "paid_twice b fulfilled")
	require.Equal(t, "A-1002", d.pg.Text(t, `SELECT data->>'order_id' FROM allscale.events WHERE type = 'payment.matched'`))

	for page, button := range map[string]string{"/cases/3": "#reopen", "/payments/1": "button[name=refund]", "/payments/2": "#refund"} {
		require.NoError(t, chromedp.Do(browser, chromedp.Navigate(loopback+page)))
		click(browser, t, button)
		click(browser, t, `#confirm`)
	}
	d.cases("wrong_amount a", "paid_twice b accepted", "paid_twice b")
	require.Equal(t, "2|12.34", d.pg.Text(t, `SELECT payment_seq, trim_scale(sum(amount_coins)) FROM allscale.refunds GROUP BY 1 HAVING sum(amount_coins) <> 0`))
	visit(browser, t, r, "closed", "/cases?all=1", "/cases/1", "/cases/2", "/payments/1")
}
