package e2e

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
	"github.com/allscalereceiver/allscale-receiver/internal/verify"
)

func TestAnswers(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	w := r.payment()
	reply := r.expect("200 stored", w)
	id := reply.Header.Get("X-Request-Id")
	require.JSONEq(t, `{"code":0,"payload":{"status":"stored"},"error":null,"request_id":"`+id+`"}`, string(reply.Body))
	require.Contains(t, r.logLine(reply), w.Stamp.ID)

	stale := r.payment()
	future := r.payment()
	forged := r.payment()
	stale.Stamp.Time = time.Now().Add(-time.Hour)
	future.Stamp.Time = time.Now().Add(time.Hour)
	forged.Secret = secret.New("st_guess")
	for _, c := range []struct {
		want  string
		code  int
		w     sample.Webhook
		alter []func(*http.Request)
	}{
		{"200 duplicate", 0, r.resent(w), nil},
		{"200 ignored", 0, r.payment("status=10"), nil},
		{"409 nonce_replayed", 20002, w, nil},
		{"409 payment_conflict", 10001, r.resent(w, "amount_coins=99"), nil},
		{"422 invalid_payload", 10001, r.payment("coin_symbol=null"), nil},
		{"401 timestamp_out_of_range", 20002, stale, nil},
		{"401 timestamp_out_of_range", 20002, future, nil},
		{"401 signature_mismatch", 20002, forged, nil},
		{"401 signature_mismatch", 20002, r.payment(), []func(*http.Request){withBody(w.Body)}},
		{"401 missing_header", 20001, r.payment(), []func(*http.Request){header("X-API-Key", "")}},
		{"401 missing_header", 20001, r.payment(), []func(*http.Request){header("X-Webhook-Signature", "")}},
		{"404 not_found", 10001, r.webhook("/metrics", w.Body), nil},
		{"405 method_not_allowed", 10001, r.payment(), []func(*http.Request){func(r *http.Request) { r.Method = http.MethodPut }}},
	} {
		reply := r.expect(c.want, c.w, c.alter...)
		require.Equal(t, c.code, reply.Code, c.want)
		require.Contains(t, r.logLine(reply), string(reply.Outcome()))
	}
	require.Equal(t, r.expect("401 signature_mismatch", forged).Error, r.expect("401 signature_mismatch", w, header("X-API-Key", "st_unknown")).Error)
	require.Regexp(t, `3[67]\d\d s behind this clock`, r.logLine(r.expect("401 timestamp_out_of_range", stale)))

	d.stored(w)
	require.Equal(t, 1, strings.Count(r.text(), id), "one line a request")
	require.NotContains(t, r.text(), "Test Payer")
	r.awaitMetric(`requests_total{outcome="signature_mismatch",store="default"}`, 3)
	r.awaitMetric(`requests_total{outcome="signature_mismatch",store="unknown"}`, 1)
	r.awaitMetric("quarantine_open", 4)
	testenv.Eventually(t, func(t require.TestingT) {
		require.InDelta(t, time.Now().Unix(), r.metric(t, "last_payment_timestamp_seconds"), 600)
	})
}

func TestOnlyTheWebhookSchemeIsAccepted(t *testing.T) {
	r := deploy(t).serve()
	for _, scheme := range []verify.Scheme{verify.AllScaleRequest, verify.Allxon, verify.Balance} {
		w := r.payment()
		r.expect("401 signature_mismatch", w, func(request *http.Request) {
			fields, err := scheme.Sign(verify.MessageTo(request.Method, request.URL, request.Header, w.Body), w.Stamp, w.Secret)
			require.NoError(t, err)
			request.Header.Set("X-Webhook-Signature", fields[len(fields)-1].Value)
		})
	}
}

func TestNonces(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	other := d.serve()
	w := r.payment()
	forged := w
	forged.Secret = secret.New("st_guess")
	r.expect("401 signature_mismatch", forged)
	r.expect("200 stored", w)

	key := "allscale:nonce:default:" + w.Stamp.Nonce
	require.Equal(t, []string{key}, d.nonces())
	require.InDelta(t, 600, d.redis.TTL(t.Context(), key).Val().Seconds(), time.Since(w.Stamp.Time).Seconds()+1)
	require.Len(t, d.redis.Get(t.Context(), key).Val(), 16, "a fingerprint, not the signature")

	w.URL = other.public + webhookPath
	other.expect("409 nonce_replayed", w)

	// Another authentic request under that nonce is refused, but not dropped.
	second := r.payment()
	second.Stamp.Nonce = w.Stamp.Nonce
	r.expect("409 nonce_replayed", second)
	d.stored(w)
	require.Equal(t, "quarantined|nonce_replayed", d.pg.Text(t, `SELECT outcome, reason FROM allscale.deliveries WHERE webhook_id = $1`, second.Stamp.ID))
	r.expect("200 stored", r.resent(second))
	r.awaitMetric("quarantine_open", 0)
}

func TestConcurrentRequestsShareACommitThatNoCallerCanCancel(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	awaitWriter, release := d.blockWrites()
	impatient, hangUp := context.WithCancel(t.Context())
	gone := inBackground(impatient, r.payment())
	awaitWriter()

	var answers []<-chan string
	for range 20 {
		answers = append(answers, inBackground(t.Context(), r.payment()))
	}
	testenv.Eventually(t, func(t require.TestingT) { require.Len(t, d.nonces(), 21) })
	hangUp()
	require.Contains(t, <-gone, "canceled")
	for _, answer := range answers {
		require.Empty(t, answer, "no answer comes before the commit")
	}
	release()

	for _, answer := range answers {
		require.Equal(t, "200 stored", <-answer)
	}
	require.Equal(t, "21|t", d.pg.Text(t, `SELECT count(*), count(DISTINCT xmin::text) < 11 FROM allscale.payments`))
}

func TestSignedPaths(t *testing.T) {
	d := deploy(t)
	r := d.serve("WEBHOOK_PATH=/hooks/a b")
	signedFor := func(path, query string) func(*http.Request) {
		return func(request *http.Request) {
			body, _ := request.GetBody()
			content, _ := io.ReadAll(body)
			stamp := verify.Stamp{Key: apiKey, Time: time.Now(), Nonce: request.Header.Get("X-Webhook-Nonce"), ID: sample.WebhookID(content)}
			_, err := verify.AllScaleWebhook.Sign(verify.Message{Method: "POST", Path: path, Query: query, Header: request.Header, Body: content}, stamp, secret.New(apiSecret))
			require.NoError(t, err)
		}
	}
	const ok, refused = "200 stored", "401 signature_mismatch"
	r.expect(ok, r.payment(), sentTo("/hooks/a%20b/?b=2&a=%2F"), signedFor("/hooks/a%20b/", "b=2&a=%2F"))
	r.expect(ok, r.payment(), sentTo("/hooks/a%20b"), signedFor("/hooks/a b", ""))
	r.expect(ok, r.payment(), sentTo("/hooks/%61%20b"), signedFor("/hooks/%61%20b", ""))
	r.expect(refused, r.payment(), sentTo("/hooks/a%20b?b=2&a=%2F"), signedFor("/hooks/a%20b", "a=%2F&b=2"))
	r.expect(refused, r.payment(), sentTo("/hooks/a%20b/"), signedFor("/hooks/a%20b", ""))

	r = d.serve("WEBHOOK_PATH=/", "PUBLIC_PATH=/pay/caf%C3%A9/")
	r.expect(ok, r.payment(), sentTo("/?a=1"), signedFor("/pay/caf%C3%A9/", "a=1"))
	r.expect(ok, r.payment(), sentTo("/"), signedFor("/pay/café/", ""))
	r.expect(ok, r.webhook("/pay/café/claim-links/default", sample.ClaimLink()), sentTo("/claim-links/default"))
	r.expect(refused, r.webhook("/pay/café/", sample.ClaimLink()), sentTo("/claim-links/default"))
}

const twoStores = `stores:
  - {name: eu, api_key: st_key_eu, api_secret: st_hush_eu, api_secret_previous: st_hush_old}
  - {name: us, api_key: st_key_us, api_secret: st_hush_us}
`

func as(w sample.Webhook, key, apiSecret string) sample.Webhook {
	w.Stamp.Key = key
	w.Secret = secret.New(apiSecret)
	return w
}

func TestStoresAreApartAndEachHasTwoLiveSecrets(t *testing.T) {
	d := deploy(t, "STORES_FILE=stores.yaml")
	d.write("stores.yaml", twoStores)
	r := d.serve()
	w := r.payment()
	r.expect("200 stored", w)
	r.expect("200 stored", as(w, "st_key_eu", "st_hush_old"))
	r.expect("200 duplicate", as(r.resent(w), "st_key_eu", "st_hush_eu"))
	r.expect("401 signature_mismatch", as(w, "st_key_us", "st_hush_eu"))
	r.expect("401 signature_mismatch", as(w, "st_key_us", ""))
	r.expect("401 signature_mismatch", as(w, "st_nobody", ""))
	require.Equal(t, []string{"default", "eu"}, d.pg.Rows(t, `SELECT store FROM allscale.payments ORDER BY seq`))
}

func TestClaimLinks(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	const path = webhookPath + "/claim-links/default"
	w := r.webhook(path, set(t, sample.ClaimLink(), "occurred_at=2026-01-02T03:04:05Z"))
	r.expect("200 stored", w, header("X-API-Key", ""))
	r.expect("409 nonce_replayed", w)
	r.expect("200 duplicate", r.resent(w, "webhook_id=resent"))
	r.expect("409 payment_conflict", r.resent(w, "amount=6"))
	r.expect("422 invalid_payload", r.resent(w, "amount=six"))
	r.expect("200 stored", r.webhook(path+"/", set(t, w.Body, "webhook_id=later", "event=brand_new")))
	r.expect("401 signature_mismatch", r.webhook(webhookPath+"/claim-links/nobody", w.Body))
	r.expect("401 signature_mismatch", r.payment(), sentTo(path))

	require.Equal(t, []string{"default|claimed|5.000000|USDC|t", "default|brand_new|5.000000|USDC|t"}, d.pg.Rows(t,
		`SELECT store, event, amount, token_symbol, occurred_at = '2026-01-02T03:04:05Z' FROM allscale.claim_link_events ORDER BY seq`))
	require.Regexp(t, `!= +amount +5.000000 +6`, d.ok("quarantine", "show", "3"))
}

func TestAMismatchIsExplainedToTheOperatorAlone(t *testing.T) {
	d := deploy(t, "STORES_FILE=stores.yaml")
	d.write("stores.yaml", twoStores)
	r := d.serve()
	type change = func(*http.Request)
	signedFor := func(path string) sample.Webhook { return r.webhook(path, sample.Payment()) }
	here := sentTo(webhookPath)
	pretty := r.webhook(webhookPath, []byte("{\n}\n"))

	for _, c := range []struct {
		want  string
		w     sample.Webhook
		alter []change
	}{
		{"X-Forwarded-Prefix header): set PUBLIC_PATH=/shop/webhooks/allscale", signedFor("/shop" + webhookPath), []change{here, header("X-Forwarded-Prefix", "/shop")}},
		{"X-Original-Uri header): set PUBLIC_PATH=/pay", signedFor("/pay"), []change{here, header("X-Original-URI", "/pay")}},
		{"a proxy added): set PUBLIC_PATH=/allscale", signedFor("/allscale"), []change{here}},
		{"trailing slash): set PUBLIC_PATH=/webhooks/allscale/", signedFor(webhookPath + "/"), []change{here}},
		{"a query that a proxy dropped", signedFor("/pay?token=hush"), []change{here, header("X-Forwarded-Uri", "/pay?token=hush")}},
		{"added the query: set PUBLIC_PATH=/webhooks/allscale?", r.payment(), []change{sentTo(webhookPath + "?via=proxy")}},
		{"header): set PUBLIC_PATH=/pay", r.webhook("/pay/claim-links/default", sample.ClaimLink()),
			[]change{sentTo(webhookPath + "/claim-links/default"), header("X-Original-URI", "/pay/claim-links/default")}},
		{`signed with the secret of store \"eu\": correct ALLSCALE_API_SECRET`, as(r.payment(), apiKey, "st_hush_eu"), nil},
		{"correct the api_key of us in STORES_FILE", as(r.payment(), "st_typo", "st_hush_us"), nil},
		{"are swapped", as(r.payment(), apiSecret, apiKey), nil},
		{"from LF to CRLF", pretty, []change{withBody([]byte("{\r\n}\r\n"))}},
		{"last line end was removed", pretty, []change{withBody([]byte("{\n}"))}},
		{"a doubled slash that a proxy merged): set PUBLIC_PATH=//webhooks/allscale", signedFor("/" + webhookPath), []change{here}},
		{"a doubled slash that a proxy merged): set PUBLIC_PATH=/webhooks//allscale", signedFor("/webhooks//allscale"), []change{here}},
		{"it was compressed on the way", pretty, []change{withBody(gzipped(t, pretty.Body)), header("Content-Encoding", "gzip")}},
		{"no usual cause fits", as(r.payment(), apiKey, "st_guess"), []change{header("X-Original-URI", "/planted")}},
	} {
		reply := r.expect("401 signature_mismatch", c.w, c.alter...)
		require.Equal(t, "the signature does not match", reply.Error.Message)
		require.Contains(t, r.logLine(reply), c.want)
	}
	require.NotContains(t, r.text(), "planted")
	require.Contains(t, string(get(t, r.admin+"/refusals").Body), "set PUBLIC_PATH=/shop/webhooks/allscale")
	require.Equal(t, "0", d.pg.Text(t, `SELECT count(*) FROM allscale.deliveries`))

	// The advice works.
	r = d.serve("PUBLIC_PATH=" + webhookPath + "?")
	r.expect("200 stored", r.payment(), sentTo(webhookPath+"?via=proxy"))
}

func gzipped(t *testing.T, body []byte) []byte {
	t.Helper()
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, err := w.Write(body)
	require.NoError(t, errors.Join(err, w.Close()))
	return packed.Bytes()
}

func TestAnOddURLIsServedOrItsCauseNamed(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	r.expect("200 stored", r.webhook("/"+webhookPath, sample.Payment()))
	r.expect("200 stored", r.webhook("/webhooks//allscale//claim-links/default", sample.ClaimLink()))
	require.Contains(t, r.expect("422 invalid_payload", r.webhook(webhookPath, gzipped(t, sample.Payment()))).Error.Message, "compressed with gzip")

	require.Contains(t, r.logLine(r.expect("404 not_found", r.webhook("/webhook/allscale", sample.Payment()))), "only /webhooks/allscale is served")
	r.awaitMetric(`requests_total{outcome="not_found",store="default"}`, 1)

	merged := d.serve("PUBLIC_PATH=/" + webhookPath)
	merged.expect("200 stored", merged.webhook("/"+webhookPath, sample.Payment()), sentTo(webhookPath))
}

func untimely(w sample.Webhook, by time.Duration) sample.Webhook {
	w.Stamp.Time = time.Now().Add(by)
	return w
}

func TestAnUntimelyWebhookIsRefusedButKept(t *testing.T) {
	const refused, hour = "401 timestamp_out_of_range", time.Hour
	d := deploy(t)
	r := d.serve()
	away := d.serve(noPostgres)
	paid := r.payment()
	late := r.payment()
	early := r.payout()
	rescued := away.payment()
	r.expect("200 stored", paid)
	r.expect(refused, untimely(paid, -hour))
	forged := r.expect(refused, untimely(as(r.payment(), apiKey, "st_guess"), -hour))
	require.Equal(t, "1", d.pg.Text(t, `SELECT count(*) FROM allscale.deliveries`), "a replay or a forgery adds no row")

	authentic := r.expect(refused, untimely(late, -hour))
	require.Regexp(t, "behind this clock.*quarantined: timestamp_out_of_range", r.logLine(authentic))
	require.Len(t, authentic.Error.Message, len(forged.Error.Message), "the sender cannot tell which it was")
	r.expect(refused, untimely(early, hour))
	away.expect(refused, untimely(rescued, -hour))
	r.awaitMetric("quarantine_open", 3)
	d.stored(paid)

	d.ok("quarantine", "retry", "--all")
	d.stored(paid, late, rescued)
	require.Equal(t, early.Stamp.ID, d.pg.Text(t, `SELECT webhook_id FROM allscale.claim_link_events`))
}

func TestOldCapturesAreRationedAndAWrongClockIsNot(t *testing.T) {
	const refused, count = "401 timestamp_out_of_range", 300
	d := deploy(t)
	first := d.serve()
	var captures []sample.Webhook
	for range count {
		captures = append(captures, untimely(first.payment(), -time.Hour))
		first.expect(refused, captures[len(captures)-1])
	}
	require.Equal(t, fmt.Sprint(count), d.pg.Text(t, `SELECT count(*) FROM allscale.deliveries`))

	r := d.serve()
	start := time.Now()
	replay := func(w sample.Webhook) { w.URL = r.public + webhookPath; r.expect(refused, w) }
	for range count {
		replay(captures[0])
	}
	r.expect(refused, untimely(r.payment(), -time.Hour))
	require.EqualValues(t, 2, r.metric(t, "commit_batch_size_sum"), "one capture cannot crowd out a late retry")
	for _, w := range captures {
		replay(w)
	}
	require.LessOrEqual(t, r.metric(t, "commit_batch_size_sum"), 102+time.Since(start).Seconds())
	require.Equal(t, fmt.Sprint(count+1), d.pg.Text(t, `SELECT count(*) FROM allscale.deliveries`))
}

func TestANewPairOfKeyAndSecretOverlapsTheOld(t *testing.T) {
	d := deploy(t, "ALLSCALE_API_KEY=st_new", "ALLSCALE_API_SECRET=st_hush_new", "ALLSCALE_API_SECRET_PREVIOUS="+apiSecret,
		"ALLSCALE_API_KEY_PREVIOUS_FILE=old-key", "STORES_FILE=stores.yaml")
	d.write("old-key", apiKey)
	d.write("stores.yaml", strings.Replace(twoStores, "api_key: st_key_eu", "api_key: st_new_eu, api_key_previous: st_key_eu", 1))
	r := d.serve()
	r.expect("200 stored", r.payment())
	r.expect("200 stored", as(r.payment(), "st_new", "st_hush_new"))
	r.expect("200 stored", as(r.payment(), "st_key_eu", "st_hush_old"))
	require.Equal(t, []string{"default", "default", "eu"}, d.pg.Rows(t, `SELECT store FROM allscale.payments ORDER BY seq`))

	d.write("old-key", "")
	r.awaitMetric(`reloads_total{result="ok"}`, 1)
	require.Contains(t, r.logLine(r.expect("401 signature_mismatch", r.payment())), "ALLSCALE_API_KEY")
	d.write("old-key", "st_key_us")
	require.Contains(t, d.fails("doctor"), "already that of store default")
}
