package e2e

import (
	"bytes"
	"encoding/csv"
	"html"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

var tags = regexp.MustCompile(`<[^>]*>`)

// page is what a person reads there.
func (r *receiver) page(t require.TestingT, path string) string {
	reply := get(t, r.admin+path)
	require.Equal(t, http.StatusOK, reply.Status, "%s: %s", path, reply.Body)
	_, content, _ := strings.Cut(string(reply.Body), "<main>")
	return html.UnescapeString(strings.Join(strings.Fields(tags.ReplaceAllString(content, " ")), " "))
}

func (r *receiver) awaitText(path, pattern string) {
	r.t.Helper()
	testenv.Eventually(r.t, func(t require.TestingT) { require.Regexp(t, pattern, r.page(t, path)) })
}

func (d deployment) register(intent, order, dollars string) {
	d.t.Helper()
	d.pg.Run(d.t, `SELECT allscale.expect_payment('default', $1, $2, $3::text::numeric, 'USD')`, intent, order, dollars)
}

func TestSearchTakesWhatACustomerPastes(t *testing.T) {
	d, api := deployWithAPI(t)
	r := d.serve()
	hash := "0x" + strings.Repeat("aB", 32)
	wallet := "0x" + strings.Repeat("Cd", 20)
	d.register("InTent-1", "Shop-Order-1", "12.34")
	r.expect("200 stored", r.payment("all_scale_checkout_intent_id=InTent-1", "order_id=Заказ 1", "user_id=McUser", "tx_hash="+hash, "tx_from="+wallet))
	r.expect("200 stored", r.webhook(webhookPath+"/claim-links/default", set(t, sample.ClaimLink(), "reference_id=PayOut-1", "claim_tx_hash=0x"+strings.Repeat("e", 64))))
	r.expect("422 invalid_payload", r.payment("order_id=Broken-1", "amount_coins=lots"))
	r.expect("422 invalid_payload", r.webhook(webhookPath, []byte(`order=Garbled-1`)))
	api.SetIntent("short", -3)
	d.watch("short")
	d.pg.Await(t, "3", `SELECT count(*) FROM allscale.events`)
	ids := d.pg.Rows(t, `SELECT id FROM allscale.events ORDER BY seq`)

	for want, pasted := range map[string][]string{
		`Payments Payment .*#1 `: {
			"intent-1", " #SHOP-ORDER-1.\n", "\u200bзаказ 1\u00a0", "mcuser", strings.ToUpper(hash), hash[2:], hash[:30] + "\n " + hash[30:], strings.ToLower(wallet),
			"https://polygonscan.com/tx/" + hash + "?tab=logs#eventlog", "see basescan.org/address/" + wallet + " please", strings.ToUpper(ids[0]),
			"https://checkout.example/pay/intent-1",
		},
		`Payouts .*PayOut-1`:    {"payout-1", "https://etherscan.io/tx/0x" + strings.Repeat("E", 64), ids[1]},
		`Checkouts .*underpaid`: {"SHORT", "ORDER_from_api", "0xFromAPI", ids[2]},
		`Quarantine .*#3 `:      {"broken-1"},
		`Quarantine .*#4 `:      {"GARBLED-1"},
		`Nothing was found`:     {"broken", "order_id", "%", "shop-order", "evt_" + strings.Repeat("0", 32)},
	} {
		for _, text := range pasted {
			page := r.page(t, "/search?q="+url.QueryEscape(text))
			require.Regexp(t, want, page, "%q", text)
			require.NotContains(t, page, "bounded")
		}
	}

	d.pg.Run(t, `INSERT INTO allscale.deliveries (store, webhook_id, outcome, body) SELECT 'default', n, 'quarantined', '' FROM generate_series(1, 1001) n`)
	require.Regexp(t, `Nothing was found.*bounded: of the quarantine, only the latest 1,000`, r.page(t, "/search?q=broken-1"))
}

func TestACheckoutsStoryAndWhatNeedsAttention(t *testing.T) {
	d, api := deployWithAPI(t, "RECONCILE_GRACE=1h")
	d.pg.Run(t, `INSERT INTO allscale.payments (store, checkout_intent_id, amount_coins, coin_symbol) VALUES ('default', 'early', 1, 'USDT')`)
	shop := newShop(t)
	shop.answers(func(e event, _ http.ResponseWriter, _ *http.Request) int {
		return map[bool]int{true: http.StatusTeapot, false: http.StatusOK}[e.Data.Match == "paid_twice"]
	})
	r := d.serve(shop.settings()...)
	require.Regexp(t, `^Overview Needs attention All cases Nothing\.`, r.page(t, "/"))

	const story = "/checkout?store=default&id=a"
	api.SetIntent("a", 4)
	d.register("a", "A-1", "12.34")
	r.awaitText(story, `says in_review .*default delivered`)
	r.order("a", "a")
	api.SetIntent("a", 20)
	d.age("0")
	r.awaitText(story, `^Order A-1 .*Registered by the shop, for 12.34 USD .*says in_review .*default delivered checkout.in_review `+
		`.*Payment #3 of 12.34 USDT matched default delivered .*Payment #4 of 12.34 USDT paid_twice default parked HTTP 418 .*says confirmed .*Fee 0.0617`)
	require.Contains(t, r.page(t, "/checkout?store=default&id=early"), "default not sent", "it is older than the destination")

	api.SetIntent("short", -3)
	api.SetIntent("held", 4)
	d.watch("short", "held")
	d.register("b", "B-1", "99")
	r.order("b")
	r.expect("422 invalid_payload", r.payment("amount_coins=lots"))
	r.awaitText("/", `1 with a wrong amount .*1 paid twice .*1 in review .*1 quarantined .*1 event undelivered to the shop .*Postgres`)

	// Each link and each command leads to its own row, and no other.
	concerns := regexp.MustCompile(`(?s)class="concern">\s*<a href="([^"]+)".*?<code>receiver (.*?)</code>`).FindAllStringSubmatch(string(get(t, r.admin).Body), -1)
	require.Len(t, concerns, 5)
	for i, want := range []string{"B-1", "A-1", "order_from_api", "amount_coins", "HTTP 418"} {
		link := html.UnescapeString(concerns[i][1])
		require.Regexp(t, want, r.page(t, link))
		require.Equal(t, 2, strings.Count(string(get(t, r.admin+link).Body), "</tr>"), link)
		require.Regexp(t, want, d.ok(strings.Fields(concerns[i][2])...))
	}
}

func TestWhatIsFilteredIsWhatIsDownloaded(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	d.fill(2500)
	r.expect("200 stored", r.payment("coin_symbol=USDC"))
	r.expect("200 stored", r.payout())
	r.expect("422 invalid_payload", r.payment("amount_coins=lots"))
	d.watch("a", "b")
	until := url.QueryEscape(d.pg.Text(t, `SELECT allscale.rfc3339(received_at) FROM allscale.payments WHERE seq = 11`))

	for path, want := range map[string]int{
		"/payments?store=s1": 1250, "/payments?coin=usdc": 1, "/payments?store=s0&until=" + until: 5, "/payments?since=2999-01-01": 0,
		"/payments?match=unregistered": 2501, "/payments?match=matched": 0, "/payments?q=U&store=s0": 1250,
		"/payouts?coin=USDC": 1, "/payouts?coin=USDT": 0, "/intents?store=default": 2, "/intents?status=expired": 0, "/quarantine?since=1d": 1, "/quarantine?store=s0": 0,
	} {
		page := string(get(t, r.admin+path).Body)
		require.Equal(t, min(want, 50), strings.Count(page, "<tr>\n"), path)
		reply := get(t, r.admin+html.UnescapeString(matches(t, `href="([^"]+)">Download`, page)[0]))
		records, err := csv.NewReader(bytes.NewReader(reply.Body)).ReadAll()
		require.NoError(t, err)
		require.Len(t, records, 1+want, path)
		require.NotContains(t, string(reply.Body), ",=1+")
	}
}
