package e2e

import (
	"bytes"
	"context"
	"encoding/hex"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

// Each of the payer's details has this in it.
const private = "zzprivate"

func payer(name string) []string {
	return []string{
		"user_id=" + private + "-" + name, "user_name=Zoë " + private, "tx_from=0x" + private, `extra_obj={"order_id":"` + private + `"}`,
		"unknown_field=" + private, "chain_id=137", "order_id=order-" + name, "all_scale_checkout_intent_id=intent-" + name,
	}
}

// traces counts where a text is in a dump of the whole database, in raw bodies too.
func (d deployment) traces(t require.TestingT, text string) int {
	dump := testenv.PostgresTool(d.t, "pg_dump", d.pg.URL())
	require.Contains(t, dump, "COPY allscale.deliveries")
	return strings.Count(dump, text) + strings.Count(dump, hex.EncodeToString([]byte(text)))
}

const money = `SELECT seq, webhook_id, transaction_id, checkout_intent_id, order_id, amount_coins, amount_cents, tx_hash, id
	FROM allscale.payments JOIN allscale.events USING (seq) ORDER BY seq`

func TestErasingLeavesNoTraceAndNothingComesBack(t *testing.T) {
	for _, who := range [][]string{{"--user", private + "-a"}, {"--order", "order-a"}, {"--payment", "1"}} {
		t.Run(who[0], func(t *testing.T) {
			d, api := deployWithAPI(t)
			shop := newShop(t)
			shop.answers(func(_ event, w http.ResponseWriter, _ *http.Request) int {
				http.Error(w, "cannot find "+private, http.StatusBadRequest)
				return 0
			})
			r := d.serve(shop.settings()...)
			paid := r.payment(payer("a")...)
			invalid := r.payment(append(payer("a"), "amount_coins=lots")...)
			deliveries := []struct {
				answer string
				sample.Webhook
			}{
				{"200 (stored|duplicate)", paid},
				{"200 duplicate", r.resent(paid, "webhook_id=again")},
				{"200 duplicate", r.resent(paid, "webhook_id=again", "user_name=another "+private)},
				{"409 payment_conflict", r.resent(paid, "amount_coins=1")},
				{"200 ignored", r.payment(append(payer("a"), "status=-3")...)},
				{"422 invalid_payload", invalid},
				{"422 invalid_payload", r.webhook(webhookPath, append([]byte("\xef\xbb\xbf"), bytes.Replace(invalid.Body, []byte("Zo"), []byte("\xff\\u0000\\ud800"), 1)...))},
			}
			deliver := func() {
				for _, delivery := range deliveries {
					r.eventually(delivery.answer, r.resent(delivery.Webhook))
				}
			}
			deliver()
			d.pg.Await(t, "1", `SELECT count(*) FROM allscale.parked_events`)
			d.ok("forward", "pause")
			d.pg.Await(t, "t", `SELECT holder IS NULL FROM allscale.destinations`)
			r.expect("200 stored", r.payment("user_name=bystander"))
			kept := d.pg.Rows(t, money)
			before := d.traces(t, private)

			require.Regexp(t, `(?s)Payment 1 .*12.340000 USDT, order order-a.*still awaits 1 .*Nothing has been done`, d.ok(append([]string{"erase"}, who...)...))
			require.Equal(t, before, d.traces(t, private))
			require.NotContains(t, d.ok(append([]string{"erase", "--yes"}, who...)...), private)
			require.Zero(t, d.traces(t, private))
			require.Contains(t, d.ok(append([]string{"erase"}, who...)...), "Nothing matches")

			deliver()
			require.Equal(t, "7", d.pg.Text(t, `SELECT count(*) - 1 FROM allscale.deliveries`))
			r.expect("200 duplicate", r.resent(paid, "webhook_id=third"))
			r.expect("422 invalid_payload", r.resent(invalid, "webhook_id=fourth"))
			api.SetIntent("intent-a", 20, `"amount_coins":"12.34","coin_symbol":"USDT","user_id":"`+private+`","tx_from":"`+private+`"`)
			require.Contains(t, d.ok("reconcile", "intent-a"), "already stored")
			require.Zero(t, d.traces(t, private))
			require.Equal(t, kept, d.pg.Rows(t, money))
			require.Equal(t, 2, d.traces(t, "bystander"))
			require.Regexp(t, `amount_coins +12.340000 +1\b`, d.ok("quarantine", "show", "4"))
			require.Contains(t, r.page(t, "/payments/1"), "The payer was erased")
		})
	}
}

func TestALateWebhookDoesNotFillInAnErasedPayer(t *testing.T) {
	d, api := deployWithAPI(t)
	r := d.serve()
	api.SetIntent("intent-a", 20, `"amount_coins":"12.34","coin_symbol":"USDT","user_id":"`+private+`-a"`)
	d.ok("reconcile", "intent-a")
	r.expect("422 invalid_payload", r.webhook(webhookPath, []byte("user="+private+"-a&name="+private)))
	r.expect("422 invalid_payload", r.webhook(webhookPath, []byte("user=zzprivat-ab")))
	require.Contains(t, d.fails("erase", "--user", "", "--yes"), "give an id")
	require.Contains(t, d.fails("erase", "--payment", "9", "--yes"), "no payment has seq 9")
	require.Contains(t, d.ok("erase", "--user", "zzprivat-a", "--yes"), "Nothing matches")
	require.Contains(t, d.ok("erase", "--user", private+"-a", "--store", "other", "--yes"), "Nothing matches")
	require.Contains(t, d.ok("erase", "--user", private+"-a", "--yes"), "Delivery 1")
	d.ok("erase", "--delivery", "1", "--yes")

	late := r.payment(payer("a")...)
	r.expect("200 stored", late)
	d.stored(late)
	require.Zero(t, d.traces(t, private))

	r.expect("200 stored", r.payment(payer("a")...))
	require.Equal(t, private+"-a", d.pg.Text(t, `SELECT user_id FROM allscale.payments WHERE seq = 2`), "a new payment is kept whole")
}

func TestAnErasureThatWaitsForARowHoldsUpNoWebhook(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	paid := r.payment(payer("a")...)
	r.expect("200 stored", paid)
	reader, err := d.pg.Begin(t.Context())
	require.NoError(t, err)
	defer reader.Rollback(context.Background()) //nolint:errcheck // It has ended, unless the test failed.
	_, err = reader.Exec(t.Context(), `SELECT FROM allscale.payments FOR UPDATE`)
	require.NoError(t, err)

	erasing := d.start("erase", "--payment", "1", "--yes")
	d.pg.Await(t, "1", `SELECT count(*) FROM allscale.erasures`)
	r.expect("200 duplicate", r.resent(paid, "webhook_id=meanwhile"))
	require.Equal(t, 1, erasing.wait())
	require.Contains(t, erasing.text(), "run this again")
	require.NoError(t, reader.Rollback(t.Context()))
	d.ok("erase", "--user", private+"-a", "--yes")
	require.Zero(t, d.traces(t, private))
}

func TestRetentionSparesWhatIsStillNeeded(t *testing.T) {
	d := deploy(t)
	for _, age := range []string{"90", "3m", "-1d", "0d", "999y"} {
		require.Contains(t, d.with("RETAIN_PERSONAL_DATA="+age).fails("serve"), "RETAIN_PERSONAL_DATA")
	}
	d.fill(2100) // more than one page of a sweep
	shop := newShop(t)
	shop.answers(func(e event, _ http.ResponseWriter, _ *http.Request) int {
		return map[bool]int{true: http.StatusBadRequest, false: http.StatusOK}[e.Data.Order == "order-refused"]
	})
	r := d.serve(shop.settings()...)
	r.expect("200 stored", r.payment(payer("delivered")...))
	r.expect("200 stored", r.payment(payer("refused")...))
	r.expect("200 ignored", r.payment(append(payer("ignored"), "status=-3")...))
	r.expect("422 invalid_payload", r.payment(append(payer("open"), "amount_coins=lots")...))
	d.pg.Await(t, "2102", `SELECT cursor FROM allscale.destinations`)
	d.ok("forward", "pause")
	d.pg.Await(t, "t", `SELECT holder IS NULL FROM allscale.destinations`)
	r.expect("200 stored", r.payment(payer("waiting")...))
	d.pg.Run(t, `UPDATE allscale.payments SET received_at = now() - interval '91 days'; UPDATE allscale.deliveries SET received_at = now() - interval '91 days'`)
	d.fill(1)
	d.pg.Run(t, `UPDATE allscale.payments SET received_at = now() - interval '89 days', user_id = 'young' WHERE seq = 2104`)
	const payers = `SELECT string_agg(user_id, ' ' ORDER BY seq) FROM allscale.payments`

	sweeper := d.serve("RETAIN_PERSONAL_DATA=90d")
	sweeper.awaitMetric(`personal_data_spared{reason="undelivered"}`, 2)
	sweeper.awaitMetric(`personal_data_spared{reason="quarantine"}`, 1)
	sweeper.awaitMetric(`personal_data_erased_total`, 2102)
	require.Equal(t, private+"-refused "+private+"-waiting young", d.pg.Text(t, payers))
	require.Zero(t, d.traces(t, private+"-delivered")+d.traces(t, private+"-ignored"))
	require.Positive(t, d.traces(t, private+"-open"))

	shop.answers(nil)
	d.ok("forward", "resume")
	d.ok("forward", "retry", "--all")
	d.ok("quarantine", "dismiss", "4")
	sweeper.awaitMetric(`personal_data_erased_total`, 2105)
	require.Zero(t, d.traces(t, private))
	require.Equal(t, "young", d.pg.Text(t, payers))
	require.Contains(t, string(shop.events()[1].raw), private, "the shop got it whole")
}
