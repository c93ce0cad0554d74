package standin

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/shopspring/decimal"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
)

var errCannot = errors.New("this checkout cannot take that outcome")

// objectionTo says why the checkout cannot go on to an outcome, if it cannot. One that has ended unpaid can still be paid.
func (c Checkout) objectionTo(outcome Outcome) string {
	status := c.Intent.Status
	ended := status < 0
	holdsMoney := status == payload.StatusInReview || status == payload.StatusFailed
	switch {
	case c.Denial != "" && outcome.SameMoney:
		return ""
	case c.Denial != "":
		return "its webhook has been sent, so it can only be confirmed"
	case status == confirmed:
		return "it is confirmed, and so is over"
	case outcome.SameMoney && !holdsMoney:
		return "it is " + status.Word() + ", and has no money to confirm"
	case outcome.Denial != "" && (ended || holdsMoney), ended && outcome.Status != confirmed:
		return "it is " + status.Word() + " already"
	default:
		return ""
	}
}

func (s *Server) applyOutcome(ctx context.Context, id string, outcome Outcome) (Checkout, error) {
	c, webhooks, err := s.advance(id, outcome)
	if err != nil {
		return c, err
	}
	for _, body := range webhooks {
		if err := s.Deliver(ctx, body); err != nil && !outcome.IsRefused() {
			return c, fmt.Errorf("the checkout is paid, but its webhook was not accepted: %w", err)
		}
	}
	if s.Changed != nil {
		s.Changed(ctx, id)
	}
	return c, nil
}

func (s *Server) advance(id string, outcome Outcome) (c Checkout, webhooks [][]byte, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	c, err = s.load(id)
	if err != nil {
		return c, nil, err
	} else if objection := c.objectionTo(outcome); objection != "" {
		return c, nil, fmt.Errorf("%w: %s", errCannot, objection)
	}

	alreadyTold := c.Denial != ""
	c.Denial = outcome.Denial
	c.Intent = c.Intent.after(outcome)
	if !alreadyTold {
		webhooks = c.webhooks(outcome)
	}
	return c, webhooks, s.save(c)
}

func (i Intent) after(outcome Outcome) Intent {
	i.Status = outcome.Status
	if outcome.asked != 0 && i.AmountCents != nil {
		i.AmountCents = new(*i.AmountCents * outcome.asked / 100)
		i.AmountCoins = percent(i.AmountCoins, outcome.asked).StringFixed(coinPlaces)
	}
	if outcome.otherCoin {
		i.CoinSymbol = map[string]string{"USDT": "USDC", "USDC": "USDT"}[i.CoinSymbol]
	}
	if outcome.Webhooks == 0 && i.Status == payload.StatusTimeout { // no coins were sent
		return i
	}

	amount := percent(i.AmountCoins, outcome.paid)
	i.ActualPaidAmount = new(amount.StringFixed(coinPlaces))
	if !outcome.SameMoney {
		i.ChainID = new(int64(sample.Sepolia))
		i.PaymentMethodType = 1
		i.TxHash = new("0x" + sample.RandomHex(32))
		i.TxFrom = new("0x" + sample.RandomHex(20))
		i.TxTo = new("0x" + sample.RandomHex(20))
	}
	if i.Status == confirmed {
		fee := decimal.Min(decimal.Max(amount.Mul(feeRate), leastFee), amount).Round(coinPlaces)
		i.ServiceFeeAmount = new(fee.StringFixed(coinPlaces))
		i.NetIncomeAmount = new(amount.Sub(fee).StringFixed(coinPlaces))
	}
	return i
}

func percent(amount string, share int64) decimal.Decimal {
	return decimal.RequireFromString(amount).Mul(decimal.New(cmp.Or(share, 100), -2))
}

// asTheAPISays returns the intent without the transaction of a webhook that the API denies outright.
func (c Checkout) asTheAPISays() (Intent, error) {
	i := c.Intent
	switch {
	case c.Denial == DeniedAsUnknown:
		return Intent{}, errUnknown
	case c.Denial != "" && i.Status != confirmed:
		i.PaymentMethodType = 0
		i.ChainID = nil
		i.TxHash = nil
		i.TxFrom = nil
		i.TxTo = nil
		i.ActualPaidAmount = nil
	}
	return i, nil
}

func (c Checkout) webhooks(outcome Outcome) (bodies [][]byte) {
	if outcome.spoil != nil {
		outcome.spoil(&c.Intent)
	}
	for range outcome.Webhooks {
		bodies = append(bodies, c.webhook())
		c.Intent.TxHash = new("0x" + sample.RandomHex(32))
	}
	return bodies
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
