package standin_test

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/standin"
	"github.com/allscalereceiver/allscale-receiver/internal/verify"
)

type client struct {
	t        *testing.T
	url      string
	webhooks chan []byte
}

func start(t *testing.T) client {
	t.Helper()
	c := client{t: t, webhooks: make(chan []byte, 2)}
	s := &standin.Server{Key: "st_key", Secret: "st_hush", SignReplies: true, Deliver: func(_ context.Context, body []byte) error { c.webhooks <- body; return nil }}
	server := httptest.NewServer(s.Handler())
	t.Cleanup(server.Close)
	require.NoError(t, s.KeepIn(t.TempDir()))
	c.url = server.URL
	return c
}

// call signs with the receiver's code, and checks the reply's signature with it.
func (c client) call(method, path, body string, spoil ...func(*verify.Stamp, http.Header)) string {
	c.t.Helper()
	request, err := http.NewRequestWithContext(c.t.Context(), method, c.url+path, strings.NewReader(body))
	require.NoError(c.t, err)
	stamp := verify.Stamp{Key: "st_key", Time: time.Now(), Nonce: rand.Text()}
	after := http.Header{}
	for _, change := range spoil {
		change(&stamp, after)
	}
	sent := verify.MessageTo(method, request.URL, request.Header, []byte(body))
	_, err = verify.AllScaleRequest.Sign(sent, stamp, secret.New("st_hush"))
	require.NoError(c.t, err)
	maps.Copy(request.Header, after)
	reply, err := sample.Do(request)
	require.NoError(c.t, err)
	if strings.HasPrefix(path, "/v1/") {
		_, err = verify.AllScaleResponse.Verify(verify.Message{Status: reply.Status, Header: reply.Header, Body: reply.Body, Request: &sent}, secret.New("st_hush"), time.Now())
		require.NoError(c.t, err)
		require.True(c.t, json.Valid(reply.Body))
	}
	require.NotContains(c.t, string(reply.Body), "hush")
	return fmt.Sprint(reply.Status, " ", reply.Header.Get("Location"), string(reply.Body))
}

func (c client) create(order string) (id string) {
	c.t.Helper()
	var reply struct{ Payload standin.Created }
	require.NoError(c.t, json.Unmarshal([]byte(c.call("POST", "/v1/checkout_intents/", order)[4:]), &reply))
	require.Regexp(c.t, "^"+c.url+"/pay/[0-9a-f]{24}$", reply.Payload.URL)
	return reply.Payload.ID
}

func TestARefusalSaysWhatWasWrong(t *testing.T) {
	c := start(t)
	reuse := func(s *verify.Stamp, _ http.Header) { s.Nonce = "once" }
	require.Contains(t, c.call("GET", "/v1/test/ping", "", reuse), `"payload":{"pong":"ok"}`)
	for want, spoil := range map[string]func(*verify.Stamp, http.Header){
		`20001.*X-Signature is missing`:                          func(_ *verify.Stamp, h http.Header) { h.Set("X-Signature", "") },
		`20001.*X-API-Key is not`:                                func(s *verify.Stamp, _ http.Header) { s.Key = "st_other" },
		`20002.*not milliseconds`:                                func(_ *verify.Stamp, h http.Header) { h.Set("X-Timestamp", fmt.Sprint(time.Now().UnixMilli())) },
		`20002.*at most ten minutes`:                             func(s *verify.Stamp, _ http.Header) { s.Time = s.Time.Add(time.Hour) },
		`20002.*not hex`:                                         func(_ *verify.Stamp, h http.Header) { h.Set("X-Signature", "v1="+sample.RandomHex(32)) },
		`20002.*has been used`:                                   reuse,
		`20002.*GET\\n/v1/test/ping\\n\\n\d+\\nother\\ne3b0c442`: func(_ *verify.Stamp, h http.Header) { h.Set("X-Nonce", "other") },
	} {
		require.Regexp(t, "^401 .*"+want, c.call("GET", "/v1/test/ping", "", spoil))
	}
	for order, want := range map[string]string{
		`{"amount_cents":100}`: "10001.*exactly one", `{"amount_cents":100,"currency":1,"stable_coin":1}`: "10001.*exactly one",
		`{"amount_cents":100,"currency":"USD"}`: "10001.*currency must be", `{"amount_cents":1.5,"currency":1}`: "10001.*amount_cents must be",
		`{"amount_cents":100,"currency":2}`: "10001.*1:USD", `{"amount_cents":100,"stable_coin":3}`: "10001.*1 for USDT",
		`{"amount_cents":100,"currency":1,"extra":[]}`: "10001.*extra", `{"amount_cents":100,"currency":72}`: "50002", `null`: "10001", `{`: "10001",
	} {
		require.Regexp(t, want, c.call("POST", "/v1/checkout_intents/", order), order)
	}
	require.Contains(t, c.call("POST", "/v1/checkout_intents", "{}"), "last slash")
	require.Contains(t, c.call("GET", "/v1/checkout_intents/..%2Fdev/status", ""), `"code":50001`)
	require.Contains(t, c.call("GET", "/v1/test/fail", ""), `"payload":null`)
	require.Contains(t, c.call("POST", "/v1/test/post", `{"a":1}`), `"payload":{"a":1}`)
}

func TestTheAPIAndTheWebhookDescribeOnePayment(t *testing.T) {
	c := start(t)
	for order, want := range map[string]struct{ api, webhook string }{
		`{"amount_cents":10000,"currency":44,"accepted_stable_coins":[2],"extra":{"cart":5}}`: {
			`"amount_coins":"110.000000","coin_symbol":"USDC".*"service_fee_amount":"0.660000","net_income_amount":"109.340000"`,
			`"amount_cents":10000,"currency":44,"currency_symbol":"EUR".*"chain_id":11155111.*"extra_obj":\{"cart":5\}`,
		},
		`{"amount_cents":500,"stable_coin":1}`: {
			`"amount_cents":500,"currency":null.*"service_fee_amount":"0.100000"`, `"amount_cents":null,"currency":null,"currency_symbol":null,"amount_coins":"5.000000"`,
		},
	} {
		id := c.create(order)
		require.Contains(t, c.call("GET", "/v1/checkout_intents/"+id+"/status", ""), `"payload":1,`)
		c.call("POST", "/pay/"+id+"?outcome=review", "")
		require.Contains(t, c.call("GET", "/v1/checkout_intents/"+id+"/status", ""), `"payload":4,`)
		c.call("POST", "/pay/"+id+"?outcome=paid", "")
		require.Regexp(t, `"status":20.*`+want.api, c.call("GET", "/v1/checkout_intents/"+id, ""))
		body := <-c.webhooks
		require.Regexp(t, want.webhook, string(body))
		require.Empty(t, sample.Review(payload.KindPayment, body))
		require.Regexp(t, "^409 .*confirmed", c.call("POST", "/pay/"+id+"?outcome=expired", ""))
	}
}

func TestOnlyAWebAddressIsFollowed(t *testing.T) {
	c := start(t)
	for back, followed := range map[string]bool{
		"https://shop.example/thanks?a=1": true, "http://127.0.0.1:3000/": true, "javascript:alert(1)": false, "//shop.example": false, "file://a/b": false, "": false,
	} {
		id := c.create(fmt.Sprintf(`{"amount_cents":100,"currency":1,"redirect_url":%q}`, back))
		require.Equal(t, "303 "+map[bool]string{true: back, false: "/pay/" + id}[followed], c.call("POST", "/pay/"+id+"?outcome=expired", ""))
	}
}

var hashOf = regexp.MustCompile(`"tx_hash":"0x\w+"`).FindString

func TestAnEndedCheckoutCanStillBePaidAndHeldMoneyKeepsItsTransaction(t *testing.T) {
	c := start(t)
	for outcome, isSameMoney := range map[string]bool{"confirmed": true, "paid": false} {
		id := c.create(`{"amount_cents":100,"currency":1}`)
		require.Regexp(t, "^409 .*no money to confirm", c.call("POST", "/pay/"+id+"?outcome=confirmed", ""))
		c.call("POST", "/pay/"+id+"?outcome=failed", "")
		held := hashOf(c.call("GET", "/v1/checkout_intents/"+id, ""))
		require.Regexp(t, "^409 .*failed", c.call("POST", "/pay/"+id+"?outcome=expired", ""))
		page := c.call("GET", "/pay/"+id, "")
		require.Contains(t, page, `value="`+outcome+`"`)
		require.NotContains(t, page, `value="expired"`)

		require.Regexp(t, "^303", c.call("POST", "/pay/"+id+"?outcome="+outcome, ""))
		require.Equal(t, isSameMoney, held == hashOf(string(<-c.webhooks)))
	}
}

func TestTheAPIDeniesAWebhookUntilItIsConfirmed(t *testing.T) {
	c := start(t)
	for outcome, says := range map[string]string{
		"denied-unknown":     `"code":50001`,
		"denied-expired":     `"status":-5,.*"tx_hash":null.*"actual_paid_amount":null`,
		"denied-too-little":  `"status":20,"amount_coins":"1.000000".*"actual_paid_amount":"0.500000"`,
		"denied-unconfirmed": `"status":1,.*"tx_hash":null.*"actual_paid_amount":null`,
	} {
		id := c.create(`{"amount_cents":100,"currency":1}`)
		require.Regexp(t, "^303", c.call("POST", "/pay/"+id+"?outcome="+outcome, ""))
		told := hashOf(string(<-c.webhooks))
		require.Regexp(t, says, c.call("GET", "/v1/checkout_intents/"+id, ""))
		require.Regexp(t, "^409", c.call("POST", "/pay/"+id+"?outcome=paid", ""))

		c.call("POST", "/pay/"+id+"?outcome=confirmed", "")
		require.Regexp(t, `"status":20,.*`+told+`.*"actual_paid_amount":"1.000000"`, c.call("GET", "/v1/checkout_intents/"+id, ""))
		require.Empty(t, c.webhooks)
	}
	require.Regexp(t, "^400 .*receiver simulate declined", c.call("POST", "/pay/"+c.create(`{"amount_cents":100,"currency":1}`)+"?outcome=declined", ""))
}
