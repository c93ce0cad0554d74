package store

import (
	"context"
	"encoding/json"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/shopspring/decimal"
)

// Payment is a row of allscale.payments. Its amount is Postgres's own text.
type Payment struct {
	Seq                 int64           `json:"seq"`
	Store               string          `json:"store"`
	WebhookID           *string         `json:"webhook_id"`
	TransactionID       *string         `json:"transaction_id"`
	CheckoutIntentID    string          `json:"checkout_intent_id"`
	OrderID             *string         `json:"order_id"`
	UserID              *string         `json:"user_id"`
	UserName            *string         `json:"user_name"`
	AmountCents         *int64          `json:"amount_cents"`
	Currency            *int64          `json:"currency"`
	CurrencySymbol      *string         `json:"currency_symbol"`
	AmountCoins         string          `json:"amount_coins"`
	CoinSymbol          string          `json:"coin_symbol"`
	CoinContractAddress *string         `json:"coin_contract_address"`
	ChainID             *int64          `json:"chain_id"`
	TxHash              *string         `json:"tx_hash"`
	TxFrom              *string         `json:"tx_from"`
	PaymentMethodType   *int64          `json:"payment_method_type"`
	ExtraObj            json.RawMessage `json:"extra_obj"`
	Warnings            []string        `json:"warnings"`
	Source              string          `json:"source"`
	ReceivedAt          time.Time       `json:"received_at"`
	// Test is true on a test network, whose coins are worth nothing.
	Test bool `json:"test"`
}

// Coin is the coin's symbol for people to read, marked if it is worth nothing.
func (p Payment) Coin() string {
	if p.Test {
		return p.CoinSymbol + " (test)"
	}
	return p.CoinSymbol
}

// Price is the fiat price for people to read, or "" if there is none.
func (p Payment) Price() string {
	if p.AmountCents == nil {
		return ""
	}
	price := decimal.New(*p.AmountCents, -2).StringFixed(2)
	if p.CurrencySymbol != nil {
		price += " " + *p.CurrencySymbol
	}
	return price
}

const selectPayments = `
	SELECT seq, store, webhook_id, transaction_id, checkout_intent_id, order_id, user_id, user_name,
	       amount_cents, currency, currency_symbol, amount_coins::text, coin_symbol, coin_contract_address,
	       chain_id, tx_hash, tx_from, payment_method_type, extra_obj, warnings, source, received_at,
	       allscale.is_test_chain(chain_id) AS test
	FROM allscale.payments `

// Payments returns the first limit matches, in seq order.
func (db *DB) Payments(ctx context.Context, f Filter, limit int) ([]Payment, error) {
	return PaymentList.Page(ctx, db, f, limit)
}

// Payment returns one payment, or ErrNotFound.
func (db *DB) Payment(ctx context.Context, seq int64) (Payment, error) {
	return only[Payment](ctx, db, selectPayments+`WHERE seq = @seq`, pgx.NamedArgs{"seq": seq})
}
