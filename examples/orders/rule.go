// Package orders decides whether a payment pays for one of the shop's orders, and saves what follows from that.
// examples/shop-go and examples/fulfil both use it.
package orders

import (
	"slices"

	"github.com/shopspring/decimal"
)

// Shop says which payments are meant for this shop.
type Shop struct {
	Store string
	// Test lets coins that are worth nothing pay for an order.
	Test bool
}

// Event has those fields of the receiver's event that a shop needs.
type Event struct {
	ID    string `json:"id"`
	Seq   int64  `json:"seq"`
	Store string `json:"store"`
	Data  struct {
		OrderID    string `json:"order_id"`
		CheckoutID string `json:"checkout_intent_id"`
		Match      string `json:"match"`
		MatchedBy  string `json:"matched_by"`
		Test       bool   `json:"test"`
		Withdrawn  bool   `json:"withdrawn"`
		Expected   *Price `json:"expected"`
	} `json:"data"`
}

// Price is exact, and never a float.
type Price struct {
	Amount   decimal.Decimal `json:"amount"`
	Currency string          `json:"currency"`
}

// Order is a row of shop.orders. schema.sql explains the columns.
type Order struct {
	Total          string           `json:"total"`
	Currency       string           `json:"currency"`
	Cancelled      bool             `json:"cancelled"`
	Asked          *decimal.Decimal `json:"asked"`
	PaidBy         string           `json:"paid_by"`
	DeclinedEvents []string         `json:"declined_events"`
}

// Action is what the shop does about an event.
type Action string

// The three actions.
const (
	Ignore  Action = "ignore"
	Fulfil  Action = "fulfil"
	Decline Action = "decline"
)

// Decision is an action. A decline has a reason, for the person who gets the case.
type Decision struct {
	Action Action
	Reason string
}

// Decide is the shop's rule. order is nil if the shop has no order with the event's order id.
func Decide(shop Shop, event Event, order *Order) Decision {
	payment := event.Data
	acceptedByPerson := payment.MatchedBy == "operator"
	switch {
	case payment.Match != "matched":
		// checkout.expired ends here too. It may be an old tab's, so it must never cancel a paid order.
		return Decision{Action: Ignore}
	case event.Store != shop.Store, order == nil: // another shop's order
		return Decision{Action: Ignore}
	case payment.Test && !shop.Test && !acceptedByPerson: // worthless coins
		return Decision{Action: Ignore}
	case order.PaidBy == payment.CheckoutID, order.PaidBy == "legacy": // a repeat
		return Decision{Action: Ignore}

	case order.PaidBy != "":
		return Decision{Decline, "the order is already paid"}
	case order.Cancelled:
		return Decision{Decline, "the order is cancelled"}
	case payment.Withdrawn:
		return Decision{Decline, "the payment was declined or refunded"}
	case !acceptedByPerson && !order.askedFor(payment.Expected):
		return Decision{Decline, "not the price last asked: the cart is now " + order.Total + " " + order.Currency}
	case slices.Contains(order.DeclinedEvents, event.ID):
		return Decision{Decline, "the shop has declined this before"}
	}
	return Decision{Action: Fulfil}
}

func (o Order) askedFor(price *Price) bool {
	if o.Asked == nil || price == nil {
		return false
	}
	return o.Asked.Equal(price.Amount) && o.Currency == price.Currency
}
