package e2e

import (
	"context"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
)

func TestRegisteringACheckout(t *testing.T) {
	d := deploy(t, withToken)
	r := d.serve()
	const put = "PUT /v1/checkouts/default/a "
	r.call(http.StatusNotFound, "GET /v1/checkouts/default/a")
	for body, field := range map[string]string{
		`{"amount":"1"}`: "amount", `{"price":{"amount":"1"}}`: "price.currency", `{"price":{"currency":"USD"}}`: "price.amount",
		`{"price":{"amount":"1,50","currency":"USD"}}`: "price.amount", `{"price":{"amount":-1,"currency":"USD"}}`: "price.amount",
		`{"price":{"amount":1e999999,"currency":"USD"}}`: "price.amount", `{"price":{"amount":1,"currency":1}}`: "price.currency",
		`{"test":"yes"}`: "test", `{"order_id":"\u0000"}`: "order_id", `{"order_id":"` + strings.Repeat("x", 2001) + `"}`: "order_id",
		`{"test":true,"test":false}`: "body", `[]`: "body", `order_id=1`: "body",
	} {
		require.Contains(t, r.call(http.StatusBadRequest, put+body), `"field":"`+field+`"`, body)
	}
	r.call(http.StatusRequestEntityTooLarge, put+strings.Repeat(" ", 17<<10))
	require.Contains(t, r.call(http.StatusNotFound, "PUT /v1/checkouts/Default/a"), `"field":"store"`)
	r.call(http.StatusBadRequest, "PUT /v1/checkouts/default/%00")
	require.Equal(t, "0", d.pg.Text(t, `SELECT count(*) FROM allscale.checkout_intents`))

	require.Contains(t, r.call(http.StatusOK, "PUT /v1/checkouts/default/exact "+`{"price":{"amount":9007199254740993.000000000000000001,"currency":"USDT"}}`),
		`"amount":"9007199254740993.000000000000000001"`)
	require.Contains(t, r.call(http.StatusOK, "PUT /v1/checkouts/default/bare"), `"price":null`)
	r.call(http.StatusOK, put+`{"order_id":"7","price":{"amount":"12.34","currency":"USD"}}`)
	r.call(http.StatusOK, put+`{"order_id":7,"price":{"amount":12.340,"currency":"usd"},"test":false}`)
	require.Contains(t, r.call(http.StatusConflict, put+`{"order_id":"7","price":{"amount":"1","currency":"USD"}}`), `"field":"price.amount"`)
	r.call(http.StatusConflict, put+`{"order_id":"7","price":{"amount":"12.34","currency":"USD"},"test":true}`)
	r.order("a")
	require.Regexp(t, `"order_id":"7".*"payments":\[.*"match":"matched"`, r.call(http.StatusOK, "GET /v1/checkouts/default/a"))
	require.Equal(t, "3", d.pg.Text(t, `SELECT count(*) FROM allscale.checkout_intents`), "each is watched")
}

func TestPullingEvents(t *testing.T) {
	d := deploy(t, withToken)
	r := d.serve()
	other := d.serve()
	require.JSONEq(t, `{"events":[],"next":0}`, r.call(http.StatusOK, "GET /v1/events?wait=1"))
	r.order("a", "b", "c")
	require.Regexp(t, `^\{"events":\[\{"id":"evt_\w+","seq":2,.*\],"next":2\}$`, r.call(http.StatusOK, "GET /v1/events?after=1&limit=1"))
	for _, query := range []string{"after=-1", "after=x", "limit=0", "limit=1001", "wait=61", "wait=1.5", "since=3", "after=1&after=2"} {
		field, _, _ := strings.Cut(query, "=")
		require.Contains(t, r.call(http.StatusBadRequest, "GET /v1/events?"+query), `"field":"`+field+`"`)
	}

	for range 3 {
		r.expect("200 stored", r.payment(`extra_obj={"a":"`+strings.Repeat("x", 600<<10)+`"}`))
	}
	require.True(t, strings.HasSuffix(r.call(http.StatusOK, "GET /v1/events?after=3"), `"next":5}`), "large events make a short page")

	here := r.poll(6)
	there := other.poll(6)
	r.call(http.StatusOK, "GET /v1/events?after=6&wait=1")
	r.expect("200 stored", r.payout())
	require.Contains(t, <-here, "payout.claimed")
	require.Contains(t, <-there, "payout.claimed")
	ended := r.poll(7)
	r.call(http.StatusOK, "GET /v1/events?after=7&wait=1")
	require.Zero(t, r.stop(syscall.SIGTERM))
	require.Equal(t, `200 {"events":[],"next":7} <nil>`, <-ended)

	d.serve(noPostgres).call(http.StatusServiceUnavailable, "GET /v1/events")
}

func TestTheAPIExistsOnlyBehindItsToken(t *testing.T) {
	d := deploy(t, "WEBHOOK_PATH=/v1/events")
	require.Contains(t, d.with("API_TOKEN=hush").fails("serve"), "at least 24")
	r := d.serve()
	require.Equal(t, http.StatusMethodNotAllowed, get(t, r.public+"/v1/events", header("Authorization", "Bearer ")).Status)
	require.Equal(t, http.StatusNotFound, get(t, r.public+"/v1/checkouts/default/a").Status)

	d.write(".env", withToken)
	r.awaitMetric(`reloads_total{result="ok"}`, 1)
	r.expect("200 stored", r.webhook("/v1/events", sample.Payment()))
	r.call(http.StatusOK, "GET /v1/events")
	for _, wrong := range []string{"", "Bearer", "Bearer " + apiToken + "x", "Bearer " + apiToken[1:], "Basic " + apiToken, apiToken} {
		for _, request := range []string{"GET /v1/events", "GET /v1/checkouts/default/a", "PUT /v1/checkouts/default/a"} {
			r.call(http.StatusUnauthorized, request, header("Authorization", wrong))
		}
	}
	d.serve("ALLOWED_CIDRS=192.0.2.0/24").call(http.StatusOK, "GET /v1/events")
}

func TestAFloodOnTheAPICostsNoWebhook(t *testing.T) {
	d := deploy(t, withToken)
	r := d.serve()

	// More waiters than are allowed, and than there are connections. One that is refused for haste comes again.
	const waiters, allowed = 260, 256
	answers := make(chan string, waiters)
	for range waiters {
		go func() {
			answer := <-r.poll(0)
			for tries := 0; tries < 1000 && strings.Contains(answer, "requests at once"); tries++ {
				time.Sleep(100 * time.Millisecond)
				answer = <-r.poll(0)
			}
			answers <- answer
		}()
	}
	for range waiters - allowed {
		require.Regexp(t, "^429 .*256 long polls.* <nil>$", <-answers)
	}
	r.awaitMetric(`postgres_pool_connections{pool="read",state="in_use"}`, 0)
	r.order("a")
	for range allowed {
		require.Regexp(t, `^200 .*"next":1} <nil>$`, <-answers)
	}

	// Every place is taken by a registration that waits for another.
	tx, err := d.pg.Begin(t.Context())
	require.NoError(t, err)
	defer func() { _ = tx.Rollback(context.Background()) }()
	_, err = tx.Exec(t.Context(), `SELECT allscale.expect_payment('default', 'stuck')`)
	require.NoError(t, err)
	statuses := make(chan int, 40)
	for range cap(statuses) {
		go func() {
			reply, _ := r.api(http.MethodPut, "/v1/checkouts/default/stuck", "")
			statuses <- reply.Status
		}()
	}
	require.Equal(t, http.StatusTooManyRequests, <-statuses)
	r.order("b", "c")
	require.Equal(t, http.StatusOK, get(t, r.public+"/readyz").Status)
}

func TestACursorFromElsewhereIsRefusedAndTold(t *testing.T) {
	d := deploy(t, withToken)
	r := d.serve()
	r.order("a")
	r.call(http.StatusOK, "GET /v1/events?after=1")
	require.Contains(t, r.call(http.StatusConflict, "GET /v1/events?after=500&wait=30"), `"field":"after"`)
	r.call(http.StatusOK, "GET /v1/events?after=1") // another shop
	d.status(2, "A shop asks for events after a seq that this database has not reached")

	d.ok("restored", "--above", "500")
	r.call(http.StatusOK, "GET /v1/events?after=500")
	r.order("b")
	require.Contains(t, r.call(http.StatusOK, "GET /v1/events?after=500"), `"order_id":"b"`)
	d.ok("cases", "close", "--kind", "went_back", "--all", "--as", "ignored", "--yes")
	d.status(0, "All is well")
}

func TestAStoresOwnTokenSeesOnlyThatStore(t *testing.T) {
	const euToken, nextToken = "eu-" + apiToken, "next-" + apiToken
	stores := func(token string) string {
		return strings.Replace(twoStores, "name: eu,", "name: eu, api_token: "+token+",", 1)
	}
	d := deploy(t, "STORES_FILE=stores.yaml")
	d.write("stores.yaml", stores(euToken))
	r := d.serve()
	eu := header("Authorization", "Bearer "+euToken)
	payEU := func(order string) {
		r.expect("200 stored", as(r.payment("order_id="+order), "st_key_eu", "st_hush_eu"))
	}
	r.order("theirs")
	payEU("ours")
	r.order("theirs-too")

	page := r.call(http.StatusOK, "GET /v1/events?limit=1", eu)
	require.Regexp(t, `"order_id":"ours".*"next":2}$`, page)
	require.NotContains(t, r.call(http.StatusOK, "GET /v1/events", eu), "theirs")
	require.JSONEq(t, `{"events":[],"next":2}`, r.call(http.StatusOK, "GET /v1/events?after=2&wait=1", eu))
	require.Equal(t, page, r.call(http.StatusOK, "GET /v1/events?after=1", eu))
	r.call(http.StatusOK, "PUT /v1/checkouts/eu/a", eu)
	for _, method := range []string{"GET", "PUT"} {
		require.Equal(t, r.call(http.StatusNotFound, method+" /v1/checkouts/nowhere/theirs", eu),
			r.call(http.StatusNotFound, method+" /v1/checkouts/default/theirs", eu))
	}
	r.call(http.StatusNotFound, "POST /v1/checkouts/default "+anOrder, eu)
	r.call(http.StatusUnauthorized, "GET /v1/events", header("Authorization", "Bearer "))

	polled := make(chan string, 1)
	go func() {
		reply, _ := r.api(http.MethodGet, "/v1/events?after=2&wait=25", "", eu)
		polled <- string(reply.Body)
	}()
	r.order("theirs-again")
	payEU("ours-again")
	require.Regexp(t, `^\{"events":\[\{"id":"\w+","seq":5,.*"next":5}$`, <-polled)

	d.write("stores.yaml", stores(nextToken))
	r.awaitMetric(`reloads_total{result="ok"}`, 1)
	r.call(http.StatusUnauthorized, "GET /v1/events", eu)
	r.call(http.StatusOK, "GET /v1/events", header("Authorization", "Bearer "+nextToken))
	require.Contains(t, d.with("API_TOKEN="+nextToken).fails("serve"), "API_TOKEN equals the api_token of store eu")
}

// A validator of JSON Schema, such as Ajv, refuses nullable where there is no type.
func TestTheContractHasNoNullableWithoutAType(t *testing.T) {
	t.Parallel()
	text, err := os.ReadFile("../docs/openapi.yaml")
	require.NoError(t, err)
	var document yaml.Node
	require.NoError(t, yaml.Unmarshal(text, &document))
	for nodes := []*yaml.Node{&document}; len(nodes) > 0; nodes = append(nodes[1:], nodes[0].Content...) {
		var keys map[string]yaml.Node
		if nodes[0].Kind == yaml.MappingNode && nodes[0].Decode(&keys) == nil && keys["nullable"].Value != "" {
			assert.NotEmpty(t, keys["type"].Value, "line %d", nodes[0].Line)
		}
	}
}
