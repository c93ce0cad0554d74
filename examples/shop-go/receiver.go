package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"mime"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/allscalereceiver/allscale-receiver/examples/orders"
)

// receiver is the shop's client of the receiver's API.
type receiver struct {
	url, token string
	shop       orders.Shop
}

type price struct {
	Amount   string `json:"amount"`
	Currency string `json:"currency"`
}

type checkout struct {
	ID  string `json:"checkout_intent_id"`
	URL string `json:"checkout_url"`
}

// createCheckout gets the same checkout for the same request, so put nothing in it that differs between two clicks.
func (r receiver) createCheckout(ctx context.Context, orderID string, asked price, redirectURL string) (created checkout, err error) {
	body, _ := json.Marshal(struct { // cannot fail: the fields are plain
		OrderID     string `json:"order_id"`
		Price       price  `json:"price"`
		Description string `json:"description"`
		RedirectURL string `json:"redirect_url"`
		Test        bool   `json:"test"`
	}{orderID, asked, "Coffee", redirectURL, r.shop.Test})
	status, answer, err := r.call(ctx, http.MethodPost, "/v1/checkouts/"+r.shop.Store, body)
	switch {
	case err != nil:
		return created, err
	case status == http.StatusCreated, status == http.StatusOK:
		err = json.Unmarshal(answer, &created)
		return created, err
	case status == http.StatusConflict:
		return created, refusal{http.StatusConflict, "a payment for this order has arrived, or is on its way"}
	}
	return created, fmt.Errorf("creating a checkout: %d %s", status, answer)
}

// decline hands a payment to a person. To repeat it does no harm.
func (r receiver) decline(ctx context.Context, seq int64, reason string) error {
	body, _ := json.Marshal(map[string]string{"reason": reason}) // cannot fail
	status, answer, err := r.call(ctx, http.MethodPost, fmt.Sprintf("/v1/events/%d/decline", seq), body)
	// 404 means that the receiver no longer has the event, as after a restore.
	if err == nil && status != http.StatusOK && status != http.StatusNotFound {
		return fmt.Errorf("declining event %d: %d %s", seq, status, answer)
	}
	return err
}

// orderPayments is what the receiver knows of an order's money.
type orderPayments struct {
	Paid     bool      `json:"paid"`
	Payments []payment `json:"payments"`
}

type payment struct {
	Standing string `json:"standing"`
}

func (r receiver) payments(ctx context.Context, orderID string) (known orderPayments, err error) {
	query := url.Values{"order_id": {orderID}, "test": {strconv.FormatBool(r.shop.Test)}}
	status, answer, err := r.call(ctx, http.MethodGet, "/v1/orders/"+r.shop.Store+"?"+query.Encode(), nil)
	switch {
	case err != nil:
		return known, err
	case status == http.StatusOK:
		err = json.Unmarshal(answer, &known)
		return known, err
	case status == http.StatusNotFound: // the order has no checkout yet
		return known, nil
	}
	return known, fmt.Errorf("asking about an order: %d %s", status, answer)
}

var client = &http.Client{
	Timeout:       20 * time.Second, // creating a checkout may take 15
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// call returns only the receiver's own answers. A proxy's 200 or 404 has declined nothing, so that is an error.
func (r receiver) call(ctx context.Context, method, path string, body []byte) (status int, answer []byte, err error) {
	request, err := http.NewRequestWithContext(ctx, method, r.url+path, bytes.NewReader(body))
	if err != nil {
		return 0, nil, err
	}
	request.Header.Set("Authorization", "Bearer "+r.token)
	request.Header.Set("Content-Type", "application/json")
	response, err := client.Do(request)
	if err != nil {
		return 0, nil, err
	}
	defer response.Body.Close()

	ownType := "application/problem+json"
	if response.StatusCode < 300 {
		ownType = "application/json"
	}
	if mediaType, _, _ := mime.ParseMediaType(response.Header.Get("Content-Type")); mediaType != ownType {
		return 0, nil, fmt.Errorf("%s %s: %s did not come from the receiver's API", method, path, response.Status)
	}
	answer, err = io.ReadAll(response.Body)
	return response.StatusCode, answer, err
}
