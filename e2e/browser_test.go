//go:build browser

package e2e

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
)

func newBrowser(t *testing.T) context.Context {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-quic", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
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

// visit loads each page wide and narrow. With SCREENSHOTS set to a folder, it saves pictures there.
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

			if folder := os.Getenv("SCREENSHOTS"); folder != "" {
				picture, err := chromedp.Run(browser, chromedp.FullScreenshot(100))
				require.NoError(t, err)
				require.NoError(t, os.WriteFile(filepath.Join(folder, fmt.Sprintf("%s%s-%d.png", name, strings.ReplaceAll(page, "/", "-"), width)), picture, 0o600))
			}
		}
	}
}

func TestBrowserRunsNoPayloadText(t *testing.T) {
	r, browser := withMarkupEverywhere(deploy(t)), newBrowser(t)
	visit(browser, t, r, "markup", consolePages...)
	require.NoError(t, chromedp.Do(browser, chromedp.Navigate(r.admin+"/payments/1")))
	require.Contains(t, evaluate(browser, t, `document.body.innerText`), markup)

	// Even a script that got into the page would not run.
	evaluate(browser, t, `document.body.append(Object.assign(document.createElement("script"), {text: "document.title = 'owned'"}))`)
	require.NotEqual(t, "owned", evaluate(browser, t, `document.title`))
}

func TestBrowserFindsAPayment(t *testing.T) {
	d, api := deployWithAPI(t, "RECONCILE_GRACE=0s")
	r, browser := d.serve(), newBrowser(t)
	visit(browser, t, r, "empty", "/")

	d.pg.Run(t, `
		INSERT INTO allscale.payments (store, checkout_intent_id, order_id, amount_cents, currency_symbol, amount_coins, coin_symbol, chain_id, received_at)
		SELECT 'default', left(md5(n::text), 24), 'order_' || 1000 + n, cents, 'USD', round(cents / 100.0, 6), (ARRAY['USDT', 'USDT', 'USDC'])[1 + n % 3],
		       (ARRAY[137, 8453, 56, 42161, 1])[1 + n % 5], now() - interval '29 days' * (1 - (n / 900.0) ^ 0.8 + sin(n / 23.0) * (900 - n) / 70000)
		FROM generate_series(1, 899) n, LATERAL (SELECT 500 + abs(hashint4(n)) % 240 * 100 - n % 2 AS cents) price`)
	w := r.payment("order_id=order_1900", "chain_id=137")
	r.expect("200 stored", w)
	r.expect("200 duplicate", r.resent(w, "amount_coins=12.34"))
	r.expect("409 payment_conflict", r.payment("webhook_id="+w.Stamp.ID))
	r.expect("200 stored", r.webhook(webhookPath+"/claim-links/default", sample.ClaimLink()))
	r.expect("401 signature_mismatch", r.webhook("/shop"+webhookPath, sample.Payment()), sentTo(webhookPath), header("X-Forwarded-Prefix", "/shop"))
	api.SetIntent("intent_test_missed", 20)
	api.SetIntent("intent_test_underpaid", -3, `"amount_coins":"40","coin_symbol":"USDT","actual_paid_amount":"4"`)
	api.SetIntent("intent_test_in_review", 4, `"amount_coins":"250","coin_symbol":"USDC"`)
	d.watch("intent_test_missed", "intent_test_underpaid", "intent_test_in_review", "intent_test_unknown")
	d.pg.Await(t, "4", `SELECT count(*) FROM allscale.checkout_intents WHERE status IS NOT NULL OR last_error IS NOT NULL`)
	visit(browser, t, r, "shop", append(consolePages, "/payments/900")...)

	require.NoError(t, chromedp.Do(browser, chromedp.SendKeys(`input[name=q]`, "order_1900")))
	for _, target := range []string{`form button`, `tbody a`} {
		_, err := chromedp.RunResponse(browser, chromedp.Click(target))
		require.NoError(t, err)
	}
	require.Equal(t, "/payments/900", evaluate(browser, t, `location.pathname`))
	require.Equal(t, string(w.Body), evaluate(browser, t, `document.querySelector("pre").innerText`))
}
