package backoffice

import (
	"cmp"
	"context"
	"encoding/json"
	"time"

	"github.com/shopspring/decimal"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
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

// PaymentList is allscale.payments.
var PaymentList = List[Payment]{at: func(p Payment) Position { return Position{Seq: p.Seq} }, query: `
	SELECT seq, store, webhook_id, transaction_id, checkout_intent_id, order_id, user_id, user_name,
	       amount_cents, currency, currency_symbol, amount_coins::text, coin_symbol, coin_contract_address,
	       chain_id, tx_hash, tx_from, payment_method_type, extra_obj, warnings, source, received_at,
	       allscale.is_test_chain(chain_id) AS test
	FROM allscale.payments p
	WHERE seq > @after
	  AND (@before::bigint IS NULL OR seq < @before)
	  AND (@floor::bigint IS NULL OR seq >= @floor)
	  AND (@seqs::bigint[] IS NULL OR seq = ANY (ARRAY(SELECT unnest(@seqs::bigint[]))))
	  AND (@store = '' OR store = @store)
	  AND (@since::timestamptz IS NULL OR received_at >= @since)
	  AND (@until::timestamptz IS NULL OR received_at < @until)
	  AND (@order = '' OR order_id = @order)
	  AND (@intent = '' OR checkout_intent_id = @intent)
	  AND (@coin = '' OR upper(coin_symbol COLLATE "C") = upper(@coin COLLATE "C"))
	  AND CASE
	      WHEN @match = '' THEN true
	      WHEN @odd THEN seq = ANY (ARRAY(SELECT seq FROM allscale.payment_matches WHERE match = @match))
	      ELSE @match = coalesce((SELECT match FROM allscale.payment_matches WHERE seq = p.seq), 'unregistered') END
	ORDER BY CASE WHEN @newest_first THEN seq END DESC, CASE WHEN NOT @newest_first THEN seq END
	OFFSET @skip LIMIT @limit`}

// Payments returns the first limit matches, in seq order.
func (q *Queries) Payments(ctx context.Context, f Filter, limit int) ([]Payment, error) {
	return PaymentList.Page(ctx, q, f, limit)
}

// Payment returns one payment, or store.ErrNotFound.
func (q *Queries) Payment(ctx context.Context, seq int64) (Payment, error) {
	return PaymentList.bySeq(ctx, q, seq)
}

// Judged is a payment as the shop is told of it: its OrderID is the registered one.
type Judged struct {
	Payment
	Match store.Match
	// ErasedAt is set if its payer has been erased.
	ErasedAt *time.Time
}

// Judge adds what stands beside the payments' rows.
func (q *Queries) Judge(ctx context.Context, payments ...Payment) ([]Judged, error) {
	judged := make([]Judged, len(payments))
	seqs := make([]int64, len(payments))
	for i, p := range payments {
		judged[i].Payment = p
		seqs[i] = p.Seq
	}
	rows, _ := q.db.General.Query(ctx, `
		SELECT coalesce(match, 'unregistered'), order_id, (SELECT erased_at FROM allscale.erasures WHERE kind = 'payment' AND number = seq)
		FROM unnest($1::bigint[]) WITH ORDINALITY asked (seq, place) LEFT JOIN allscale.payment_matches USING (seq) ORDER BY place`, seqs)
	defer rows.Close()
	for i := 0; rows.Next(); i++ {
		var registered *string
		if err := rows.Scan(&judged[i].Match, &registered, &judged[i].ErasedAt); err != nil {
			return nil, err
		}
		judged[i].OrderID = cmp.Or(registered, judged[i].OrderID)
	}
	return judged, rows.Err()
}
