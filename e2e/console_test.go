package e2e

import (
	"html"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
)

const markup = `"><script>document.title='owned'</script><img src=x>`

var consolePages = []string{"/", "/cases", "/cases/1", "/payments", "/payments/1", "/quarantine", "/quarantine/3", "/checkouts", "/intents", "/payouts", "/refusals"}

// foundByMarkup are the pages whose address has it too.
var foundByMarkup = []string{
	"/payments?q=" + url.QueryEscape(markup), "/search?q=" + url.QueryEscape(markup), "/checkout?store=default&id=" + url.QueryEscape(markup),
	"/?coin=" + url.QueryEscape(markup), "/intents?store=" + url.QueryEscape(markup),
}

// withMarkupEverywhere puts markup into every field that a page shows.
func withMarkupEverywhere(d deployment) *receiver {
	d.t.Helper()
	r := d.serve()
	var changes []string
	for _, field := range []string{
		"webhook_id", "all_scale_transaction_id", "all_scale_checkout_intent_id", "order_id", "user_id", "user_name",
		"coin_symbol", "currency_symbol", "tx_hash", "tx_from", "extra_obj", "event", "claim_link_id", "reference_id",
	} {
		changes = append(changes, field+"="+markup)
	}
	w := r.payment(changes...)
	r.expect("200 stored", w)
	r.expect("200 stored", r.webhook(webhookPath+"/claim-links/default", set(d.t, sample.ClaimLink(), changes...)))
	r.expect("409 payment_conflict", r.resent(w, "amount_coins=1"))
	d.watch(markup)
	return r
}

func TestConsoleShowsPayloadTextAsText(t *testing.T) {
	r := withMarkupEverywhere(deploy(t))
	for _, page := range append(consolePages, foundByMarkup...) {
		reply := get(t, r.admin+page)
		require.Equal(t, http.StatusOK, reply.Status, page)
		require.Contains(t, reply.Header.Get("Content-Security-Policy"), "default-src 'none'")
		require.Contains(t, string(reply.Body), "&lt;script&gt;", page)
		require.NotRegexp(t, `<script|<img src=x|https?://`, string(reply.Body), page)
	}
	for page, status := range map[string]int{
		"/payments/99": 404, "/payments/x": 404, "/quarantine/99": 404, "/nothing": 404, "/debug/pprof/": 404,
		"/payments?before=x": 400, "/intents?before=x": 400, "/payments?q=%00%ff": 200, "/search?q=%00%ff": 200, "/search": 200, "/checkout?id=%00": 404,
		"/payments?since=soon": 400, "/payments.csv?match=odd": 400, "/intents?status=odd": 400, "/forwarding": 200, "/static/console.css": 200,
	} {
		require.Equal(t, status, get(t, r.admin+page).Status, page)
	}
	require.Equal(t, http.StatusMethodNotAllowed, get(t, r.admin+"/payments", func(r *http.Request) { r.Method = http.MethodPost }).Status)
}

func TestConsoleTotalsAndPaging(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	d.fill(120)
	d.pg.Run(t, `SELECT allscale.watch_intent('default', 'a&' || n) FROM generate_series(1, 120) n`)
	hash := "0x" + strings.Repeat("ab", 32)
	r.expect("200 stored", r.payment("coin_symbol=USDC", "amount_coins=1234.5", "chain_id=137", "tx_hash="+hash))

	require.Regexp(t, `(?s)121 in 30 days.*12\.00000000000000012 <span>USDT.*1,234\.50 <span>USDC`, string(get(t, r.admin).Body))
	require.Regexp(t, `USDC a day <small>1,234\.50 USDC in 30 days.*(?s:.*)<span>1,400</span>`, string(get(t, r.admin+"/?coin=USDC").Body))
	require.Contains(t, string(get(t, r.admin+"/payments/121").Body), `href="https://polygonscan.com/tx/`+hash)

	for start, row := range map[string]string{"/payments?q=u": `href="/payments/\d+"`, "/checkouts?": `href="/checkout\?[^"]+"`} {
		path, query, _ := strings.Cut(start, "?")
		var rows []string
		query = "?" + query
		for query != "" {
			page := string(get(t, r.admin+path+query).Body)
			rows = append(rows, regexp.MustCompile(row).FindAllString(page, -1)...)
			query = ""
			if next := regexp.MustCompile(`href="([^"]+)" rel="next"`).FindStringSubmatch(page); next != nil {
				query = html.UnescapeString(next[1])
			}
		}
		require.Len(t, rows, 120, start)
		require.Len(t, slices.Compact(slices.Sorted(slices.Values(rows))), 120, start)
	}
}

func TestConsoleAccess(t *testing.T) {
	d := deploy(t, "PPROF=true")
	host := func(name string) func(*http.Request) { return func(r *http.Request) { r.Host = name } }
	password := func(text string) func(*http.Request) { return func(r *http.Request) { r.SetBasicAuth("anyone", text) } }
	local := d.serve()
	exposed := d.serve("ADMIN_ADDR=:0")
	guarded := d.serve("ADMIN_TOKEN=hush")

	for _, page := range []string{"/", "/cases", "/payments", "/debug/pprof/", "/debug/pprof/heap"} {
		require.Equal(t, 200, get(t, local.admin+page, host("localhost:1")).Status, page)
		require.Equal(t, 403, get(t, local.admin+page, host("localhost.example")).Status)
		require.Equal(t, 403, get(t, exposed.admin+page).Status)
		require.Equal(t, 401, get(t, guarded.admin+page).Status)
		require.Equal(t, 401, get(t, guarded.admin+page, password("hus")).Status)
		require.Equal(t, 200, get(t, guarded.admin+page, password("hush"), host("console.example")).Status)
		require.Equal(t, 404, get(t, local.public+page).Status)
	}
	for _, route := range []string{"/metrics", "/healthz", "/readyz/"} {
		require.Equal(t, 200, get(t, guarded.admin+route).Status)
		require.Equal(t, 200, get(t, exposed.admin+route, host("10.0.0.1")).Status)
	}
}
