// Package payload turns authentic bytes into exact values. It does no I/O.
//
// Whatever it returns, Postgres accepts. No amount passes through a float, and
// only a fault in an id, a money field or the status costs the event: any other
// becomes the nearest faithful value, or null, and a warning.
package payload

import (
	"github.com/go-json-experiment/json/jsontext"
)

// Kind says which of AllScale's webhooks a body was sent as.
type Kind string

// The kinds, as they are stored.
const (
	KindPayment   Kind = "payment"
	KindClaimLink Kind = "claim_link"
)

// Event is what a body turned out to be. Exactly one field is set.
type Event struct {
	Payment   *Payment
	ClaimLink *ClaimLink
	// Unconfirmed is the status of a checkout that is not (yet) a payment.
	Unconfirmed *Status
	Fault       *Fault
}

// Fault says why a body cannot be an event. It never quotes the body.
type Fault struct {
	Field   string // "body" when no single field is to blame
	Problem string
}

func (f *Fault) Error() string { return f.Field + " " + f.Problem }

// Decode reads the body of a webhook whose X-Webhook-Id was webhookID.
func Decode(kind Kind, webhookID string, body []byte) Event {
	if kind == KindClaimLink {
		return decodeClaimLink(webhookID, body)
	}
	return decodePayment(webhookID, body)
}

// Payment is a confirmed checkout. The JSON names are the table's columns.
type Payment struct {
	WebhookID           string         `json:"webhook_id,omitempty"`
	TransactionID       string         `json:"transaction_id,omitempty"`
	CheckoutIntentID    string         `json:"checkout_intent_id"`
	OrderID             *string        `json:"order_id,omitzero"`
	UserID              *string        `json:"user_id,omitzero"`
	UserName            *string        `json:"user_name,omitzero"`
	AmountCents         *int64         `json:"amount_cents,omitzero"`
	Currency            *int64         `json:"currency,omitzero"`
	CurrencySymbol      *string        `json:"currency_symbol,omitzero"`
	AmountCoins         Amount         `json:"amount_coins"`
	CoinSymbol          string         `json:"coin_symbol"`
	CoinContractAddress *string        `json:"coin_contract_address,omitzero"`
	ChainID             *int64         `json:"chain_id,omitzero"`
	TxHash              *string        `json:"tx_hash,omitzero"`
	TxFrom              *string        `json:"tx_from,omitzero"`
	PaymentMethodType   *int64         `json:"payment_method_type,omitzero"`
	ExtraObj            jsontext.Value `json:"extra_obj,omitzero"`
	Warnings            []string       `json:"warnings"`
}

var paymentFields = newFieldSet(append(checkoutFields, "webhook_id", "all_scale_transaction_id", "coin_contract_address")...)

// checkoutFields are those that a webhook and the API's intent share.
var checkoutFields = []string{
	"all_scale_checkout_intent_id", "status", "amount_coins", "coin_symbol", "amount_cents", "currency", "currency_symbol",
	"order_id", "user_id", "user_name", "chain_id", "tx_hash", "tx_from", "payment_method_type", "extra_obj",
}

func decodePayment(webhookID string, body []byte) Event {
	o := parseObject(body, paymentFields)
	if status := o.status(); status != nil && *status != StatusConfirmed {
		return Event{Unconfirmed: status}
	}
	ownID := o.webhookID(webhookID)
	transactionID := o.id("all_scale_transaction_id")
	o.expect("coin_contract_address", "chain_id", "tx_hash", "tx_from", "payment_method_type")
	payment := o.payment("coin_contract_address")
	if o.fault != nil {
		return Event{Fault: o.fault}
	}
	payment.WebhookID = ownID
	payment.TransactionID = transactionID
	return Event{Payment: payment}
}

// payment reads the checkoutFields. The coin's contract has two names.
func (o *object) payment(contractField string) *Payment {
	p := &Payment{
		CheckoutIntentID:    o.id("all_scale_checkout_intent_id"),
		AmountCoins:         o.requiredAmount("amount_coins"),
		CoinSymbol:          o.coin("coin_symbol"),
		AmountCents:         o.cents("amount_cents"),
		Currency:            o.strictInteger("currency", 32),
		CurrencySymbol:      o.text("currency_symbol"),
		OrderID:             o.indexedText("order_id"),
		UserID:              o.text("user_id"),
		UserName:            o.text("user_name"),
		CoinContractAddress: o.text(contractField),
		ChainID:             o.integer("chain_id", 64),
		TxHash:              o.text("tx_hash"),
		TxFrom:              o.text("tx_from"),
		PaymentMethodType:   o.integer("payment_method_type", 32),
		ExtraObj:            o.document("extra_obj"),
	}
	p.Warnings = o.warnings
	return p
}

func (o *object) status() *Status {
	number := o.strictInteger("status", 32)
	if number == nil {
		return nil
	}
	return new(Status(*number)) //nolint:gosec // Read as 32 bits.
}
