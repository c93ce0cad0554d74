package checkouts

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// Offer is the checkout that a shop gets when it asks to create one.
type Offer struct {
	Outcome OfferOutcome
	// IntentID and URL are set if the outcome is Created or Repeated.
	IntentID, URL string
}

// OfferOutcome is what came of asking for an Offer.
type OfferOutcome string

// The outcomes, which allscale.choose_checkout explains.
const (
	OrderIsPaid      OfferOutcome = "paid"
	OrderIsRefunded  OfferOutcome = "refunded"
	OrderIsConfirmed OfferOutcome = "confirmed"
	OrderIsBeingPaid OfferOutcome = "being_paid"
	Needed           OfferOutcome = "needed"
	Created          OfferOutcome = "created"
	Repeated         OfferOutcome = "repeated"
)

// ErrIDReused means that a candidate is not a new checkout.
var ErrIDReused = errors.New("AllScale's reply has the id of an earlier checkout")

// Offer returns an earlier checkout that serves the request, or says why the order should have none. Otherwise it
// registers and returns the candidate, a checkout that the caller has created at AllScale. With no candidate, the
// outcome is then Needed. A URL is returned only once its checkout's registration is durable.
func (r *Registry) Offer(ctx context.Context, storeName string, request []byte, expected Registration, candidate Offer) (Offer, error) {
	offer, err := store.Commit[Offer](ctx, r.db, `
		SELECT outcome, coalesce(intent, '') AS intent_id, coalesce(url, '') AS url FROM allscale.choose_checkout(
			store_name => @store, request_hash => @request, order_id => @order, amount => @amount::text::numeric,
			currency => @currency, test => @test, new_intent => nullif(@id, ''), new_url => @url)`, store.Args{
		"store": storeName, "request": request, "id": candidate.IntentID, "url": candidate.URL,
		"order": expected.OrderID, "amount": expected.Price.Amount, "currency": expected.Price.Currency, "test": expected.Test,
	})
	if refusal, refused := errors.AsType[*pgconn.PgError](err); refused && refusal.Code == codeUniqueViolation {
		return offer, ErrIDReused
	}
	return offer, err
}
