package main

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"
	"time"
)

const (
	priceCents = 1234
	usd        = 1 // AllScale's number for it
)

// buy registers the checkout before the payer sees it, so no payment can come first.
func (s *shop) buy(w http.ResponseWriter, r *http.Request) {
	orderID := "order-" + rand.Text()[:8]
	created, err := createCheckout(r.Context(), orderID, "http://"+r.Host+"/")
	if err == nil {
		err = register(r.Context(), created.IntentID, orderID, s.test)
	}
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadGateway)
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.note(orderID, "await payment")
	http.Redirect(w, r, created.URL, http.StatusSeeOther)
}

type checkout struct {
	IntentID string `json:"allscale_checkout_intent_id"`
	URL      string `json:"checkout_url"`
}

func createCheckout(ctx context.Context, orderID, returnTo string) (checkout, error) {
	const path = "/v1/checkout_intents/"
	body := fmt.Sprintf(`{"amount_cents":%d,"currency":%d,"order_id":%s,"order_description":"A bag of coffee","redirect_url":%s}`,
		priceCents, usd, quoted(orderID), quoted(returnTo))
	timestamp := strconv.FormatInt(time.Now().Unix(), 10)
	nonce := rand.Text()
	mac := hmac.New(sha256.New, []byte(os.Getenv("ALLSCALE_API_SECRET")))
	fmt.Fprintf(mac, "POST\n%s\n\n%s\n%s\n%x", path, timestamp, nonce, sha256.Sum256([]byte(body)))

	answer, err := call(ctx, http.MethodPost, os.Getenv("ALLSCALE_BASE_URL")+path, body, http.Header{
		"X-Api-Key": {os.Getenv("ALLSCALE_API_KEY")}, "X-Timestamp": {timestamp}, "X-Nonce": {nonce},
		"X-Signature": {"v1=" + base64.StdEncoding.EncodeToString(mac.Sum(nil))},
	})
	var reply struct {
		Code    int
		Payload checkout
	}
	if err == nil && (json.Unmarshal(answer, &reply) != nil || reply.Code != 0) {
		err = fmt.Errorf("AllScale answered %s", answer)
	}
	return reply.Payload, err
}

func register(ctx context.Context, intentID, orderID string, test bool) error {
	body := fmt.Sprintf(`{"order_id":%s,"price":{"amount":"%d.%02d","currency":"USD"},"test":%t}`, quoted(orderID), priceCents/100, priceCents%100, test)
	_, err := call(ctx, http.MethodPut, os.Getenv("RECEIVER_URL")+"/v1/checkouts/default/"+url.PathEscape(intentID), body,
		http.Header{"Authorization": {"Bearer " + os.Getenv("API_TOKEN")}})
	return err
}

func quoted(text string) []byte {
	encoded, _ := json.Marshal(text) // a string always can be
	return encoded
}

func call(ctx context.Context, method, address, body string, header http.Header) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, method, address, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header = header
	header.Set("Content-Type", "application/json")
	response, err := (&http.Client{Timeout: 10 * time.Second}).Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s %s: %s", method, address, answer)
	}
	return answer, err
}
