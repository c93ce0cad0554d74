// Package sample plays AllScale's part: it builds webhooks whose ids show that
// they are tests, and signs them with the code that checks them.
package sample

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/google/uuid"

	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/inbound/answer"
	"github.com/allscalereceiver/allscale-receiver/internal/verify"
)

// Sepolia is the test network of every made-up payment.
const Sepolia = 11155111

// Payment returns a new payment on the Sepolia test network.
func Payment() []byte {
	return fmt.Appendf(nil, `{"webhook_id":"whk_test_%[1]s","all_scale_transaction_id":"txn_test_%[1]s",`+
		`"all_scale_checkout_intent_id":"intent_test_%[1]s","amount_cents":1234,"currency":1,"currency_symbol":"USD",`+
		`"amount_coins":"12.340000","coin_symbol":"USDT","coin_contract_address":"0x%040[2]x","chain_id":11155111,`+
		`"tx_hash":"0x%[3]s","tx_from":"0x%[4]s","payment_method_type":1,"order_id":"order_test_%[1]s",`+
		`"user_id":"user_test","user_name":"Test Payer","extra_obj":{"test":true}}`, RandomHex(6), 0, RandomHex(32), RandomHex(20))
}

// ClaimLink returns a new payout event.
func ClaimLink() []byte {
	return fmt.Appendf(nil, `{"webhook_id":"whk_test_%[1]s","event":"claimed","claim_link_id":"link_test_%[1]s",`+
		`"reference_id":"payout_test_%[1]s","occurred_at":%[2]q,"amount":"5.000000","token_symbol":"USDC","claim_tx_hash":"0x%[3]s"}`,
		RandomHex(6), time.Now().UTC().Format(time.RFC3339), RandomHex(32))
}

// RandomHex returns size random bytes as text.
func RandomHex(size int) string {
	random := make([]byte, size)
	_, _ = rand.Read(random) // never fails
	return hex.EncodeToString(random)
}

// WebhookID returns the body's own id, or a new one if it has none.
func WebhookID(body []byte) string {
	object, _ := members(body)
	if id, err := jsontext.AppendUnquote(nil, object["webhook_id"]); err == nil && len(id) > 0 {
		return string(id)
	}
	return "whk_test_" + RandomHex(6)
}

// Webhook is a delivery that can be sent any number of times, the same each time.
type Webhook struct {
	URL    string
	Body   []byte
	Stamp  verify.Stamp
	Secret secret.Text
}

// New returns a webhook for body, stamped with the present time and a new nonce.
func New(url string, body []byte, apiKey, apiSecret secret.Text) Webhook {
	return Webhook{
		URL: url, Body: body, Secret: apiSecret,
		Stamp: verify.Stamp{Key: apiKey.Reveal(), Time: time.Now(), Nonce: uuid.NewString(), ID: WebhookID(body)},
	}
}

// Request returns the signed request.
func (w Webhook) Request(ctx context.Context) (*http.Request, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, w.URL, bytes.NewReader(w.Body))
	if err != nil {
		return nil, err
	}
	_, err = verify.AllScaleWebhook.Sign(verify.MessageTo(request.Method, request.URL, request.Header, w.Body), w.Stamp, w.Secret)
	return request, err
}

// Reply is a receiver's answer.
type Reply struct {
	Status int
	Header http.Header
	Body   []byte
	answer.Envelope
}

var client = &http.Client{
	Timeout:       30 * time.Second,
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// Send delivers the webhook.
func (w Webhook) Send(ctx context.Context) (Reply, error) {
	request, err := w.Request(ctx)
	if err != nil {
		return Reply{}, err
	}
	return Do(request)
}

// Do sends any request to a receiver. The envelope is zero if something else answered.
func Do(request *http.Request) (Reply, error) {
	response, err := client.Do(request) //nolint:gosec // The caller chose the address.
	if err != nil {
		return Reply{}, err
	}
	defer response.Body.Close()
	reply := Reply{Status: response.StatusCode, Header: response.Header}
	reply.Body, err = io.ReadAll(io.LimitReader(response.Body, 4<<20))
	if err != nil {
		return Reply{}, err
	}
	_ = json.Unmarshal(reply.Body, &reply.Envelope)
	return reply, nil
}
