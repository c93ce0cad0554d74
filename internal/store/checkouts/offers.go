package checkouts

import (
	"context"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// Offer is which checkout a request to create one gets.
type Offer struct {
	Outcome OfferOutcome
	// Both are set if it is Created or Repeated.
	IntentID, URL string
}

// OfferOutcome is what came of asking for an Offer.
type OfferOutcome string

// The outcomes.
const (
	OrderIsPaid OfferOutcome = "paid"
	Needed      OfferOutcome = "needed"
	Created     OfferOutcome = "created"
	Repeated    OfferOutcome = "repeated"
)

// Offer gives the checkout that the same request lately got. If there is none, it registers the
// candidate, or says that one is needed. A URL is returned only once its registration is durable.
func (r *Registry) Offer(ctx context.Context, storeName string, request []byte, expected Registration, candidate Offer) (Offer, error) {
	return store.Commit[Offer](ctx, r.db, `
		SELECT outcome, coalesce(intent, '') AS intent_id, coalesce(url, '') AS url FROM allscale.choose_checkout(
			store_name => @store, request_hash => @request, order_id => @order, amount => @amount::text::numeric,
			currency => @currency, test => @test, new_intent => nullif(@id, ''), new_url => @url)`, store.Args{
		"store": storeName, "request": request, "id": candidate.IntentID, "url": candidate.URL,
		"order": expected.OrderID, "amount": expected.Price.Amount, "currency": expected.Price.Currency, "test": expected.Test,
	})
}
