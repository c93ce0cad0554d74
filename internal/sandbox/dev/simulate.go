package dev

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"path"
	"strings"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/standin"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
	"github.com/allscalereceiver/allscale-receiver/internal/verify"
)

// Simulate brings a checkout of the stand-in to an outcome, and says what the
// shop will receive. With no intent it creates and registers one, as a shop would.
func (i Instance) Simulate(ctx context.Context, registry *checkouts.Registry, outcome standin.Outcome, intentID string, out io.Writer) (err error) {
	if intentID == "" {
		orderID := "order_test_" + sample.RandomHex(3)
		intentID, err = i.createCheckout(ctx, orderID)
		if err != nil {
			return err
		}
		if err := registry.Register(ctx, i.Store, intentID, checkouts.Registration{OrderID: &orderID, Price: &checkouts.Price{Amount: "12.34", Currency: "USD"}, Test: true}); err != nil {
			return err
		}
		fmt.Fprintf(out, "Created and registered a checkout of 12.34 USD for %s.\n", orderID)
	}
	intentID = path.Base(intentID) // it may be the checkout's URL
	if _, err := i.post(ctx, "/pay/"+url.PathEscape(intentID)+"?outcome="+outcome.Name, nil); err != nil {
		return err
	}
	fmt.Fprintf(out, "Checkout %s is now %s.\n", intentID, outcome.Status.Name())
	return i.describeEvents(ctx, registry, outcome, intentID, out)
}

func (i Instance) describeEvents(ctx context.Context, registry *checkouts.Registry, outcome standin.Outcome, intentID string, out io.Writer) error {
	checkout, err := registry.Checkout(ctx, i.Store, intentID)
	switch {
	case errors.Is(err, store.ErrNotFound):
		fmt.Fprintln(out, "The shop will receive nothing: no webhook is sent, and the checkout is not registered, so nobody asks about it.")
	case err != nil:
		return err
	case outcome.Webhooks > 0:
		var payments []struct{ Match string }
		err = json.Unmarshal(checkout.Payments, &payments)
		for _, p := range payments {
			fmt.Fprintf(out, "The shop will now receive %s, with match %s.\n", outcome.Event, p.Match)
		}
		return err
	case outcome.Status == payload.StatusConfirmed:
		fmt.Fprintf(out, "The shop will receive %s once the receiver has waited for the webhook for RECONCILE_GRACE, which is %s.\n", outcome.Event, i.Grace)
	default:
		fmt.Fprintf(out, "The shop will receive %s within seconds, when the receiver next asks.\n", outcome.Event)
	}
	return nil
}

func (i Instance) createCheckout(ctx context.Context, orderID string) (intentID string, err error) {
	body, err := i.post(ctx, "/v1/checkout_intents/", fmt.Appendf(nil, `{"amount_cents":1234,"currency":1,"order_id":%q}`, orderID))
	if err != nil {
		return "", err
	}
	var reply struct{ Payload standin.Created }
	err = json.Unmarshal(body, &reply)
	return reply.Payload.ID, err
}

func (i Instance) post(ctx context.Context, target string, body []byte) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, i.StandInURL+target, bytes.NewReader(body))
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
