package dev

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/standin"
	"github.com/allscalereceiver/allscale-receiver/internal/verify"
)

func (i Instance) createCheckout(ctx context.Context, orderID string, usCents int64) (intentID string, err error) {
	body, err := i.call(ctx, http.MethodPost, "/v1/checkout_intents/", fmt.Appendf(nil, `{"amount_cents":%d,"currency":1,"order_id":%q}`, usCents, orderID))
	if err != nil {
		return "", err
	}
	var reply struct{ Payload standin.Created }
	err = json.Unmarshal(body, &reply)
	return reply.Payload.ID, err
}

func (i Instance) statusOf(ctx context.Context, intentID string) (payload.Status, error) {
	body, err := i.call(ctx, http.MethodGet, "/v1/checkout_intents/"+url.PathEscape(intentID)+"/status", nil)
	if err != nil {
		return 0, err
	}
	var reply struct{ Payload payload.Status }
	err = json.Unmarshal(body, &reply)
	return reply.Payload, err
}

// press does what a button of the checkout's page does.
func (i Instance) press(ctx context.Context, intentID string, outcome standin.Outcome) error {
	_, err := i.call(ctx, http.MethodPost, "/pay/"+url.PathEscape(intentID)+"?outcome="+outcome.Name, nil)
	return err
}

func (i Instance) call(ctx context.Context, method, target string, body []byte) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, method, i.StandInURL+target, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	stamp := verify.Stamp{Key: i.APIKey, Time: time.Now(), Nonce: sample.RandomHex(16)}
	if _, err := verify.AllScaleRequest.Sign(verify.MessageTo(request.Method, request.URL, request.Header, body), stamp, secret.New(i.APISecret)); err != nil {
		return nil, err
	}
	reply, err := sample.Do(request)
	if err == nil && reply.Status >= http.StatusBadRequest {
		err = errors.New(strings.TrimSpace(string(reply.Body)))
	}
	return reply.Body, err
}
