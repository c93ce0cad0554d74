package standin

import (
	"errors"
	"strings"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
)

// Outcome is one way for a checkout to go.
type Outcome struct {
	// Label is the text of the outcome's button on the checkout page. An outcome in which the shop plays a part of its
	// own has no button.
	Name, Label string
	// Status is what the API says afterwards, if it knows the checkout.
	Status   payload.Status
	Webhooks int
	// Event is the event that the shop then gets, if the checkout is watched. Case is the kind of case that opens once
	// the receiver has asked the API, if any.
	Event, Case string
	Shop        Part
	// Denial is set if the API does not bear the webhook out.
	Denial Denial
	// SameMoney is true if nobody pays, and AllScale confirms the money that the checkout already has.
	SameMoney bool

	// asked is the price that the checkout ends up with, in per cent of the original. paid is how much of that price is
	// paid, in per cent. For both, 0 means 100.
	asked, paid int64
	// otherCoin is true if the payer picks the coin that was not asked for.
	otherCoin bool
	// spoil changes what the webhook says, and not what the API does.
	spoil func(*Intent)
}

// Part is what the shop does around the payment. The stand-in cannot play it, so `receiver simulate` does.
type Part int

// The parts. Those from GrowsCart on make no sense without it.
const (
	Registers Part = iota
	RegistersLate
	RegistersForRealCoins
	DoesNotRegister
	GrowsCart
	ShrinksCart
	Declines
	DeclinesFirstOfTwo
	Refunds
)

// Denial is how the API denies a payment whose webhook was sent.
type Denial string

// The denials.
const (
	DeniedAsUnknown     Denial = "unknown"
	DeniedAsExpired     Denial = "expired"
	DeniedAsTooLittle   Denial = "too_little"
	DeniedAsUnconfirmed Denial = "unconfirmed"
)

const (
	confirmed = payload.StatusConfirmed
	received  = "payment.received"
	garbled   = "garbled"
)

// Outcomes are all that can be simulated.
var Outcomes = []Outcome{
	{Name: "paid", Label: "Pay", Status: confirmed, Webhooks: 1, Event: received},
	{Name: "confirmed", Label: "Have AllScale confirm this money after all", Status: confirmed, Webhooks: 1, Event: received, SameMoney: true},
	{Name: "paid-no-webhook", Label: "Pay, and lose the webhook", Status: confirmed, Event: received},
	{Name: "paid-other-coin", Label: "Pay in the other coin", Status: confirmed, Webhooks: 1, Event: received, otherCoin: true},
	{Name: "paid-twice", Label: "Pay twice", Status: confirmed, Webhooks: 2, Event: received},
	{Name: "underpaid", Label: "Pay too little", Status: payload.StatusUnderpaid, Event: "checkout.underpaid", paid: 50},
	{Name: "overpaid", Label: "Pay too much", Status: confirmed, Webhooks: 1, Event: received, Case: "overpaid", paid: 200},
	{Name: "wrong-amount", Label: "Pay another price", Status: confirmed, Webhooks: 1, Event: received, asked: 50},
	{Name: "rejected", Label: "Be rejected", Status: payload.StatusRejected, Event: "checkout.rejected"},
	{Name: "failed", Label: "Pay, and have it fail", Status: payload.StatusFailed, Event: "checkout.failed", Case: "funds_held"},
	{Name: "expired", Label: "Let it expire", Status: payload.StatusTimeout, Event: "checkout.expired"},
	{Name: "review", Label: "Be held for review", Status: payload.StatusInReview, Event: "checkout.in_review", Case: "in_review"},
	{
		Name: "conflict", Label: "Pay, with a webhook that the API contradicts", Status: confirmed, Webhooks: 1, Event: received, Case: "conflict",
		spoil: func(i *Intent) { i.AmountCoins = percent(i.AmountCoins, 110).StringFixed(coinPlaces) },
	},
	{
		Name: garbled, Label: "Pay, with a webhook that cannot be read", Status: confirmed, Webhooks: 1, Event: received,
		spoil: func(i *Intent) { i.AmountCoins = garbled },
	},
	denied("denied-unknown", "does not know the checkout", DeniedAsUnknown, payload.StatusCreated, 0),
	denied("denied-expired", "says that it expired", DeniedAsExpired, payload.StatusTimeout, 0),
	denied("denied-too-little", "says that half was paid", DeniedAsTooLittle, confirmed, 50),
	denied("denied-unconfirmed", "never confirms it", DeniedAsUnconfirmed, payload.StatusCreated, 0),
	played("registered-late", RegistersLate),
	played("test-coins", RegistersForRealCoins),
	played("unregistered", DoesNotRegister),
	played("cart-grew", GrowsCart),
	played("cart-shrank", ShrinksCart),
	played("declined", Declines),
	played("declined-first-of-two", DeclinesFirstOfTwo),
	played("refunded", Refunds),
}

func denied(name, apiDoes string, denial Denial, status payload.Status, paid int64) Outcome {
	return Outcome{
		Name: name, Label: "Send a webhook, while the API " + apiDoes, Denial: denial,
		Status: status, Webhooks: 1, Event: received, Case: "conflict", paid: paid,
	}
}

func played(name string, shop Part) Outcome {
	return Outcome{Name: name, Shop: shop, Status: confirmed, Webhooks: 1, Event: received}
}

// IsRefused reports whether the receiver should answer this outcome's webhook with another status than 200.
func (o Outcome) IsRefused() bool { return o.Name == garbled }

// Find returns the outcome with a name.
func Find(name string) (Outcome, error) {
	names := make([]string, len(Outcomes))
	for i, outcome := range Outcomes {
		names[i] = outcome.Name
		if strings.EqualFold(name, outcome.Name) {
			return outcome, nil
		}
	}
	return Outcome{}, errors.New("the outcome must be one of " + strings.Join(names, ", "))
}
