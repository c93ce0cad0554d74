package standin

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/shopspring/decimal"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
)

// Outcome is one way for a checkout to go.
type Outcome struct {
	// Label is the text of the outcome's button on the checkout page. An outcome that depends on how the shop registers
	// the checkout has no button.
	Name, Label string
	Status      payload.Status
	Webhooks    int
	// Event is the event that the shop then gets, if the checkout is watched. Case is the kind of case that opens, if
	// any.
	Event, Case string
	Shop        Registration

	// asked is the price that the checkout ends up with, in per cent of the original. paid is how much of that price is
	// paid, in per cent. For both, 0 means 100.
	asked, paid int64
	// otherCoin is true if the payer picks the coin that was not asked for.
	otherCoin bool
	// spoil changes what the webhook says, and not what the API does.
	spoil func(*Intent)
}

// Registration is how the checkout is registered.
type Registration int

// The ways in which a shop can register a checkout, or fail to.
const (
	Registers Registration = iota
	RegistersLate
	RegistersForRealCoins
	DoesNotRegister
)

const (
	confirmed = payload.StatusConfirmed
	received  = "payment.received"
)

// Outcomes are all that can be simulated.
var Outcomes = []Outcome{
	{Name: "paid", Label: "Pay", Status: confirmed, Webhooks: 1, Event: received},
	{Name: "paid-no-webhook", Label: "Pay, and lose the webhook", Status: confirmed, Event: received},
	{Name: "paid-other-coin", Label: "Pay in the other coin", Status: confirmed, Webhooks: 1, Event: received, otherCoin: true},
	{Name: "paid-twice", Label: "Pay twice", Status: confirmed, Webhooks: 2, Event: received, Case: "paid_twice"},
	{Name: "underpaid", Label: "Pay too little", Status: payload.StatusUnderpaid, Event: "checkout.underpaid", paid: 50},
	{Name: "overpaid", Label: "Pay too much", Status: confirmed, Webhooks: 1, Event: received, Case: "overpaid", paid: 200},
	{Name: "wrong-amount", Label: "Pay another price", Status: confirmed, Webhooks: 1, Event: received, Case: "wrong_amount", asked: 50},
	{Name: "rejected", Label: "Be rejected", Status: payload.StatusRejected, Event: "checkout.rejected"},
	{Name: "failed", Label: "Pay, and have it fail", Status: payload.StatusFailed, Event: "checkout.failed", Case: "funds_held"},
	{Name: "expired", Label: "Let it expire", Status: payload.StatusTimeout, Event: "checkout.expired"},
	{Name: "review", Label: "Be held for review", Status: payload.StatusInReview, Event: "checkout.in_review", Case: "in_review"},
	{
		Name: "conflict", Label: "Pay, with a webhook that the API contradicts", Status: confirmed, Webhooks: 1, Event: received, Case: "conflict",
		spoil: func(i *Intent) { i.AmountCoins = percent(i.AmountCoins, 110).StringFixed(coinPlaces) },
	},
	{
		Name: "garbled", Label: "Pay, with a webhook that cannot be read", Status: confirmed, Webhooks: 1, Event: received, Case: "quarantined",
		spoil: func(i *Intent) { i.AmountCoins = "garbled" },
	},
	{Name: "registered-late", Status: confirmed, Webhooks: 1, Event: received, Shop: RegistersLate},
	{Name: "test-coins", Status: confirmed, Webhooks: 1, Event: received, Case: "test_coins", Shop: RegistersForRealCoins},
	{Name: "unregistered", Status: confirmed, Webhooks: 1, Event: received, Case: "unregistered", Shop: DoesNotRegister},
}

// IsRefused reports whether the receiver should answer this outcome's webhook with another status than 200.
func (o Outcome) IsRefused() bool { return o.Case == "quarantined" }

func percent(amount string, share int64) decimal.Decimal {
	return decimal.RequireFromString(amount).Mul(decimal.New(cmp.Or(share, 100), -2))
}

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

var errOver = errors.New("this checkout is over")

func (s *Server) applyOutcome(ctx context.Context, id string, outcome Outcome) (Checkout, error) {
	c, err := s.advance(id, outcome)
	if err != nil {
		return c, err
	}
	for n := range outcome.Webhooks {
		if n > 0 {
			c.Intent.TxHash = new("0x" + sample.RandomHex(32))
		}
		told := c
		if outcome.spoil != nil {
			outcome.spoil(&told.Intent)
		}
		if err := s.Deliver(ctx, told.webhook()); err != nil && !outcome.IsRefused() {
			return c, fmt.Errorf("the checkout is paid, but its webhook was not accepted: %w", err)
		}
	}
	if s.Changed != nil {
		s.Changed(ctx, id)
	}
	return c, nil
}

func (s *Server) advance(id string, outcome Outcome) (Checkout, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	c, err := s.load(id)
	if err != nil {
		return c, err
	} else if c.Over() {
		return c, fmt.Errorf("%w: it is %s", errOver, c.Intent.Status.Word())
	}

	i := &c.Intent
	i.Status = outcome.Status
	if outcome.asked != 0 && i.AmountCents != nil {
		i.AmountCents = new(*i.AmountCents * outcome.asked / 100)
		i.AmountCoins = percent(i.AmountCoins, outcome.asked).StringFixed(coinPlaces)
	}
	if outcome.otherCoin {
		i.CoinSymbol = map[string]string{"USDT": "USDC", "USDC": "USDT"}[i.CoinSymbol]
	}
	amount := percent(i.AmountCoins, outcome.paid)
	if i.Status != payload.StatusTimeout { // coins were sent
		i.ChainID = new(int64(sample.Sepolia))
		i.PaymentMethodType = 1
		i.ActualPaidAmount = new(amount.StringFixed(coinPlaces))
		i.TxHash = new("0x" + sample.RandomHex(32))
		i.TxFrom = new("0x" + sample.RandomHex(20))
		i.TxTo = new("0x" + sample.RandomHex(20))
	}
	if i.Status == payload.StatusConfirmed {
		fee := decimal.Min(decimal.Max(amount.Mul(feeRate), leastFee), amount).Round(coinPlaces)
		i.ServiceFeeAmount = new(fee.StringFixed(coinPlaces))
		i.NetIncomeAmount = new(amount.Sub(fee).StringFixed(coinPlaces))
	}
	return c, s.save(c)
}

// Over reports whether the checkout's status is final.
func (c Checkout) Over() bool {
	return c.Intent.Status < 0 || c.Intent.Status == payload.StatusConfirmed
}

// webhook returns a webhook's body for the checkout, with new webhook and transaction ids each time. Some field names
// differ from the API's.
func (c Checkout) webhook() []byte {
	i := c.Intent
	unique := sample.RandomHex(6)
	if i.Currency == nil {
		i.AmountCents = nil
	}
	body, _ := json.Marshal(struct { // cannot fail: the fields are plain, and Extra was parsed as JSON
		WebhookID         string          `json:"webhook_id"`
		TransactionID     string          `json:"all_scale_transaction_id"`
		IntentID          string          `json:"all_scale_checkout_intent_id"`
		AmountCents       *int64          `json:"amount_cents"`
		Currency          *int64          `json:"currency"`
		CurrencySymbol    *string         `json:"currency_symbol"`
		AmountCoins       string          `json:"amount_coins"`
		CoinSymbol        string          `json:"coin_symbol"`
		CoinContract      string          `json:"coin_contract_address"`
		ChainID           *int64          `json:"chain_id"`
		TxHash            *string         `json:"tx_hash"`
		TxFrom            *string         `json:"tx_from"`
		PaymentMethodType int             `json:"payment_method_type"`
		OrderID           *string         `json:"order_id"`
		UserID            *string         `json:"user_id"`
		UserName          *string         `json:"user_name"`
		Extra             json.RawMessage `json:"extra_obj"`
	}{
		"whk_test_" + unique, "txn_test_" + unique, i.ID, i.AmountCents, i.Currency, i.CurrencySymbol, i.AmountCoins, i.CoinSymbol, i.CoinContract,
		i.ChainID, i.TxHash, i.TxFrom, i.PaymentMethodType, i.OrderID, i.UserID, c.UserName, c.Extra,
	})
	return body
}
