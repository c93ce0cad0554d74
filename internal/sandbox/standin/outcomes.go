package standin

import (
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
	Name, Label string
	Status      payload.Status
	Webhooks    int
	// Event is what a shop then gets, if the checkout is watched.
	Event string
}

// Outcomes are all that can be simulated.
var Outcomes = []Outcome{
	{"paid", "Pay", payload.StatusConfirmed, 1, "payment.received"},
	{"paid-no-webhook", "Pay, and lose the webhook", payload.StatusConfirmed, 0, "payment.received"},
	{"paid-twice", "Pay twice", payload.StatusConfirmed, 2, "payment.received"},
	{"underpaid", "Pay too little", payload.StatusUnderpaid, 0, "checkout.underpaid"},
	{"rejected", "Be rejected", payload.StatusRejected, 0, "checkout.rejected"},
	{"expired", "Let it expire", payload.StatusTimeout, 0, "checkout.expired"},
	{"review", "Be held for review", payload.StatusInReview, 0, "checkout.in_review"},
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

func (s *Server) bringAbout(ctx context.Context, id string, outcome Outcome) (Checkout, error) {
	c, err := s.advance(id, outcome.Status)
	if err != nil {
		return c, err
	}
	for n := range outcome.Webhooks {
		if n > 0 {
			c.Intent.TxHash = new("0x" + sample.RandomHex(32))
		}
		if err := s.Deliver(ctx, c.webhook()); err != nil {
			return c, fmt.Errorf("the checkout is paid, but its webhook was not accepted: %w", err)
		}
	}
	if s.Changed != nil {
		s.Changed(ctx, id)
	}
	return c, nil
}

func (s *Server) advance(id string, status payload.Status) (Checkout, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	c, err := s.load(id)
	if err != nil {
		return c, err
	} else if c.Over() {
		return c, fmt.Errorf("%w: it is %s", errOver, c.Intent.Status.Name())
	}

	i := &c.Intent
	amount := decimal.RequireFromString(c.Intent.AmountCoins)
	i.Status = status
	if status == payload.StatusUnderpaid {
		amount = amount.Div(decimal.New(2, 0))
	}
	if status != payload.StatusTimeout { // coins were sent
		i.ChainID = new(int64(sample.Sepolia))
		i.PaymentMethodType = 1
		i.ActualPaidAmount = new(amount.StringFixed(coinPlaces))
		i.TxHash = new("0x" + sample.RandomHex(32))
		i.TxFrom = new("0x" + sample.RandomHex(20))
		i.TxTo = new("0x" + sample.RandomHex(20))
	}
	if status == payload.StatusConfirmed {
		fee := decimal.Max(amount.Mul(feeRate), leastFee).Round(coinPlaces)
		i.ServiceFeeAmount = new(fee.StringFixed(coinPlaces))
		i.NetIncomeAmount = new(amount.Sub(fee).StringFixed(coinPlaces))
	}
	return c, s.save(c)
}

// Over is true once its status is final.
func (c Checkout) Over() bool {
	return c.Intent.Status < 0 || c.Intent.Status == payload.StatusConfirmed
}

// webhook is a new transaction each time. Its names are not all the API's.
func (c Checkout) webhook() []byte {
	i := c.Intent
	unique := sample.RandomHex(6)
	if i.Currency == nil {
		i.AmountCents = nil
	}
	body, _ := json.Marshal(struct { // plain fields, and JSON that was read as such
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
