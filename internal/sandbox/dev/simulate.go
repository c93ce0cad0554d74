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

// Simulate brings a checkout of the stand-in to an outcome, and says what will
// follow. With no intent it creates and registers one, as a shop would.
func (i Instance) Simulate(ctx context.Context, registry *checkouts.Registry, outcome standin.Outcome, intentID string, out io.Writer) (err error) {
	expected := checkouts.Registration{
		OrderID: new("order_test_" + sample.RandomHex(3)),
		Price:   &store.Price{Amount: "12.34", Currency: "USD"},
		Test:    outcome.Shop != standin.RegistersForRealCoins,
	}
	switch {
	case intentID == "":
		intentID, err = i.playShop(ctx, registry, outcome.Shop, expected, out)
	case outcome.Shop != standin.Registers:
		err = fmt.Errorf("%s comes of how a checkout is registered, so it makes its own: leave the checkout out", outcome.Name)
	}
	if err != nil {
		return err
	}

	intentID = path.Base(intentID) // it may be the checkout's URL
	if _, err := i.post(ctx, "/pay/"+url.PathEscape(intentID)+"?outcome="+outcome.Name, nil); err != nil {
		return err
	}
	fmt.Fprintf(out, "Checkout %s is now %s.\n", intentID, outcome.Status.Word())
	if err := i.describe(ctx, registry, outcome, intentID, out); err != nil || outcome.Shop != standin.RegistersLate {
		return err
	}
	if err := registry.Register(ctx, i.Store, intentID, expected); err != nil {
		return err
	}
	fmt.Fprintln(out, "Registered it only now. The shop will receive payment.matched within seconds.")
	return nil
}

// playShop creates a checkout and registers it or not, as part says. It returns the id of the checkout that is to be
// paid.
func (i Instance) playShop(ctx context.Context, registry *checkouts.Registry, part standin.Registration, expected checkouts.Registration, out io.Writer) (string, error) {
	intentID, err := i.createCheckout(ctx, *expected.OrderID)
	if err != nil {
		return "", err
	}
	if part == standin.RegistersLate {
		fmt.Fprintf(out, "Created a checkout of %s for %s.\n", expected.Price, *expected.OrderID)
		return intentID, nil
	}
	if err := registry.Register(ctx, i.Store, intentID, expected); err != nil {
		return "", err
	}
	fmt.Fprintf(out, "Created and registered a checkout of %s for %s.\n", expected.Price, *expected.OrderID)
	if part != standin.DoesNotRegister {
		return intentID, nil
	}
	// An unregistered payment is a case only in a store that registers prices, which the first checkout establishes.
	fmt.Fprintln(out, "Created a second one, and did not register it.")
	return i.createCheckout(ctx, *expected.OrderID)
}

func (i Instance) describe(ctx context.Context, registry *checkouts.Registry, outcome standin.Outcome, intentID string, out io.Writer) error {
	checkout, err := registry.Checkout(ctx, i.Store, intentID)
	switch {
	case errors.Is(err, store.ErrNotFound):
		fmt.Fprintln(out, "The shop will receive nothing: no webhook was stored, and the checkout is not registered, so nobody asks about it.")
		return nil
	case err != nil:
		return err
	case outcome.Webhooks > 0 && !outcome.IsRefused():
		var payments []struct{ Match string }
		if err := json.Unmarshal(checkout.Payments, &payments); err != nil {
			return err
		}
		for _, p := range payments {
			fmt.Fprintf(out, "The shop will now receive %s, with match %s.\n", outcome.Event, p.Match)
		}
	case outcome.Status == payload.StatusConfirmed:
		fmt.Fprintf(out, "The shop will receive %s once the receiver has waited for the webhook for RECONCILE_GRACE, which is %s.\n", outcome.Event, i.Grace)
	default:
		fmt.Fprintf(out, "The shop will receive %s within seconds, when the receiver next asks.\n", outcome.Event)
	}

	switch {
	case outcome.Shop == standin.DoesNotRegister:
		fmt.Fprintf(out, "After RECONCILE_GRACE, which is %s, `receiver cases` will show it as %s.\n", i.Grace, outcome.Case)
	case outcome.Case != "" && checkout.Price != nil && (checkout.Test || outcome.Shop != standin.Registers):
		fmt.Fprintf(out, "Within seconds, `receiver cases` will show it as %s.\n", outcome.Case)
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
