package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/allscaletest"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

// watchMany makes checkouts that nobody pays, and whose checks are all overdue.
func (d deployment) watchMany(store string, count int, age string) {
	d.t.Helper()
	d.pg.Run(d.t, `
		INSERT INTO allscale.checkout_intents (store, checkout_intent_id, watched_at, next_check_at)
		SELECT $1, 'idle' || n, now() - $3::text::interval, now() - $3::text::interval FROM generate_series(1, $2::int) n`, store, count, age)
}

func TestALostWebhookIsFoundAheadOfIdleCheckouts(t *testing.T) {
	d, api := deployWithAPI(t, withToken, "RECONCILE_GRACE=1s")
	const idle = 1000
	for i := range idle {
		api.SetIntent(fmt.Sprint("idle", i+1), 1)
	}
	api.SetIntent("new", 20)
	api.SetIntent("asked", 20)
	r := d.serve("ALLSCALE_API_RATE=5/s")
	d.watchMany("default", idle, "5 minutes")
	d.pg.Run(t, `
		INSERT INTO allscale.checkout_intents (store, checkout_intent_id, status, watched_at, next_check_at)
		VALUES ('default', 'asked', 1, now() - interval '1 day', now() + interval '9 hours')`)

	r.call(http.StatusOK, `PUT /v1/checkouts/default/new {"price":{"amount":"12.34","currency":"USD"}}`)
	for range 20 {
		r.call(http.StatusOK, "GET /v1/checkouts/default/asked")
	}
	d.pg.Await(t, "asked\nnew", `SELECT checkout_intent_id FROM allscale.payments ORDER BY 1`)
	calls := api.Calls()
	require.Less(t, len(calls), idle/2)
	require.LessOrEqual(t, strings.Count(strings.Join(calls, " "), "/asked"), 4, "not once for each time that the shop asked")

	d.status(2, "Checks of checkouts are")
	testenv.Eventually(t, func(c require.TestingT) { require.Greater(c, r.metric(c, "polling_lag_seconds"), 120.0) })
}

func TestOldCheckoutsAndFeesAreNotStarvedByYoungOnes(t *testing.T) {
	d, api := deployWithAPI(t)
	api.SetIntent("old", 1)
	api.SetIntent("paid", 20)
	r := d.serve("ALLSCALE_API_RATE=10/s")
	r.order("paid")
	d.pg.Run(t, `
		WITH young AS (SELECT allscale.watch_intent('default', 'young' || n) FROM generate_series(1, 1500) n)
		INSERT INTO allscale.checkout_intents (store, checkout_intent_id, watched_at, next_check_at)
		SELECT 'default', id, now() - interval '1 day', now() - interval '1 minute' FROM unnest('{old,paid}'::text[]) id, (SELECT count(*) FROM young) all_of`)
	d.pg.Await(t, "old|1\npaid|20", `SELECT checkout_intent_id, status FROM allscale.checkout_intents WHERE status IS NOT NULL ORDER BY 1`)
	require.Less(t, len(api.Calls()), 500)
}

func TestOneStoresTroubleHoldsUpNoOther(t *testing.T) {
	t.Parallel()
	for name, trouble := range map[string]http.HandlerFunc{
		"it hangs": func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
		"it fails": func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) },
		"it is limited": func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Retry-After", "20")
			w.WriteHeader(http.StatusTooManyRequests)
		},
	} {
		t.Run(name, func(t *testing.T) {
			healthy := allscaletest.New(t, "st_key_us", "st_hush_us")
			var troubled atomic.Int32
			api := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if r.Header.Get("X-API-Key") == "st_key_us" {
					healthy.Config.Handler.ServeHTTP(w, r)
					return
				}
				troubled.Add(1)
				trouble(w, r)
			}))
			t.Cleanup(api.Close)
			const each = 200
			for i := range each {
				healthy.SetIntent(fmt.Sprint("idle", i+1), 1)
			}
			d := deploy(t, "STORES_FILE=stores.yaml", "ALLSCALE_BASE_URL="+api.URL, "ALLSCALE_API_RATE=100/s")
			d.write("stores.yaml", twoStores)
			d.serve()
			d.watchMany("eu", each, "10 minutes") // which outrank the others
			d.watchMany("us", each, "2 hours")
			d.pg.Await(t, fmt.Sprint(each), `SELECT count(status) FROM allscale.checkout_intents WHERE store = 'us'`)
			require.Less(t, int(troubled.Load()), each/2)
		})
	}
}
