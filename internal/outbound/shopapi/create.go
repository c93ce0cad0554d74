package shopapi

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/allscale"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
)

const (
	// How long the call to AllScale may take, out of the time allowed for the whole request.
	allScaleTimeout = 10 * time.Second
	maxCreating     = 64
)

// whyNoCheckout has the detail of the 409, for each outcome that gives an order no checkout.
var whyNoCheckout = map[checkouts.OfferOutcome]string{
	checkouts.OrderIsPaid: "this order is already paid",
	checkouts.OrderIsRefunded: "this order is already paid. Its payment was refunded, in full or in part, but a refund does not free the order: " +
		"use a new order id, or decline the payment's event",
	checkouts.OrderIsConfirmed: "AllScale has confirmed a payment for this order, and its event will follow",
	checkouts.OrderIsBeingPaid: "money for this order is on its way or in review, at a checkout whose URL the receiver does not have",
}

// create asks AllScale for a new checkout, unless an earlier one serves the request or the order should have none.
func (a *API) create(c *call) ([]byte, error) {
	credentials, err := a.store(c)
	if err != nil {
		return nil, err
	}
	var body orderBody
	if err := readBody(c, &body); err != nil {
		return nil, err
	}
	order, expected, err := body.order()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(c.r.Context(), a.Timeouts.APICreate)
	defer cancel()
	c.r = c.r.WithContext(ctx)

	request := fingerprint(credentials, order, expected.Test)
	var offer checkouts.Offer
	settle := func(ctx context.Context) (err error) {
		offer, err = a.Checkouts.Offer(ctx, credentials.Name, request, expected, offer)
		return err
	}
	err = a.query(c, settle)
	if err == nil && offer.Outcome == checkouts.Needed {
		offer, err = a.askAllScale(c, credentials, order)
		if err == nil {
			err = a.query(c, settle)
		}
	}
	switch {
	case errors.Is(err, checkouts.ErrIDReused):
		return nil, a.badGateway(credentials, err)
	case err != nil:
		return nil, err
	case whyNoCheckout[offer.Outcome] != "":
		return nil, &problem{Status: http.StatusConflict, Field: "order_id", Detail: whyNoCheckout[offer.Outcome]}
	case offer.Outcome == checkouts.Created:
		c.status = http.StatusCreated
	}

	checkout, err := a.lookUp(c, credentials.Name, offer.IntentID)
	if err != nil {
		return nil, err
	}
	return json.Marshal(struct {
		checkouts.Checkout
		URL string `json:"checkout_url"`
	}{checkout, offer.URL})
}

// askAllScale creates the checkout at AllScale. It releases the request's active slot first, so that a slow AllScale
// holds up no other route.
func (a *API) askAllScale(c *call, credentials keyring.Store, order allscale.Order) (checkouts.Offer, error) {
	if !a.creating.TryAcquire(1) {
		return checkouts.Offer{}, tooMany("calls to AllScale", maxCreating)
	}
	defer a.creating.Release(1)
	a.rest(c)
	ctx, cancel := context.WithTimeout(c.r.Context(), allScaleTimeout)
	defer cancel()
	created, err := a.AllScale.Create(ctx, credentials, order)
	if refused := allscale.RefusesCredentials(err); refused || err == nil {
		a.Reporter.Credentials(credentials.Name, !refused, time.Now())
	}

	if refusal, _ := errors.AsType[*allscale.Error](err); allscale.HasCode(err, allscale.CodeValidation, allscale.CodeTooSmall) {
		return checkouts.Offer{}, explainRefusal(refusal, order)
	} else if err != nil {
		return checkouts.Offer{}, a.badGateway(credentials, err)
	}
	return checkouts.Offer{IntentID: created.ID, URL: created.URL}, nil
}

func explainRefusal(refusal *allscale.Error, order allscale.Order) *problem {
	p := &problem{Status: http.StatusBadRequest, Detail: "AllScale refuses this: " + refusal.Message}
	if refusal.Reason != "" && refusal.Reason != refusal.Message {
		p.Detail += ": " + refusal.Reason
	}
	switch {
	// AllScale's code does not say which field is at fault, and a number that it has never published is the likeliest.
	case order.Currency != 0 && payload.Currencies[order.Currency] == "":
		p.Field = "price.currency"
		p.Detail += fmt.Sprintf(". Check the currency %d: %s", order.Currency, ownNumbers)
	case refusal.Code == allscale.CodeTooSmall:
		p.Field = "price.amount"
	}
	return p
}

func (a *API) badGateway(credentials keyring.Store, err error) *problem {
	a.sometimes.Do(func() { a.Log.Warn("a checkout could not be created", "store", credentials.Name, "error", err) })
	return &problem{Status: http.StatusBadGateway, Detail: err.Error()}
}
