package backoffice

import (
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

// PaymentList lists allscale.payments. A filter's OrderID finds the payments that name the order, and those that were
// registered or accepted for it.
var PaymentList = List[Payment]{at: func(p Payment) Position { return Position{Seq: p.Seq} }, fetch: queried[Payment](`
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
	  AND (@order = '' OR seq = ANY (ARRAY(
	       SELECT seq FROM allscale.payments WHERE order_id = @order
	       UNION ALL
	       SELECT seq FROM allscale.registrations r JOIN allscale.payments USING (checkout_intent_id, store)
	       WHERE lower(r.order_id) = lower(@order COLLATE "C") AND r.order_id = @order
	       UNION ALL
	       SELECT seq FROM allscale.late_matches WHERE lower(order_id) = lower(@order COLLATE "C") AND order_id = @order)))
	  AND (@intent = '' OR checkout_intent_id = @intent)
	  AND (@coin = '' OR upper(coin_symbol COLLATE "C") = upper(@coin COLLATE "C"))
	  -- A payment that a person has dealt with is still found by what was wrong with it.
	  AND (@match = '' OR @match = (SELECT standing FROM allscale.standing_of(p.seq))
	       OR @match <> 'matched' AND @match = (SELECT match FROM allscale.current_match(p.seq)))
	  AND (NOT @rare OR @seqs IS NOT NULL OR seq = ANY (ARRAY(SELECT * FROM allscale.ever_stood_as(@match))))
	ORDER BY CASE WHEN @newest_first THEN seq END DESC, CASE WHEN NOT @newest_first THEN seq END
	OFFSET @skip LIMIT @limit`)}

// Payments returns the first limit payments that pass the filter, in seq order.
func (q *Queries) Payments(ctx context.Context, f Filter, limit int) ([]Payment, error) {
	return PaymentList.Page(ctx, q, f, limit)
}

// Payment returns one payment, or store.ErrNotFound.
func (q *Queries) Payment(ctx context.Context, seq int64) (Payment, error) {
	return PaymentList.bySeq(ctx, q, seq)
}

// PaymentWithMatch is a payment with how it stands now. Its OrderID is the order that a person accepted it for, or else
// the registered order, or else the payment's own.
type PaymentWithMatch struct {
	Payment
	Match store.Match
	// Expected is the registered price.
	Expected *store.Price
}

// MatchList is PaymentList with each payment's current match.
var MatchList = List[PaymentWithMatch]{
	at: func(j PaymentWithMatch) Position { return Position{Seq: j.Seq} },
	fetch: func(ctx context.Context, q *Queries, args store.Args) ([]PaymentWithMatch, error) {
		payments, err := PaymentList.fetch(ctx, q, args)
		if err != nil {
			return nil, err
		}
		return q.WithMatches(ctx, payments...)
	},
}

// WithMatches looks up each payment's standing, order and registered price.
func (q *Queries) WithMatches(ctx context.Context, payments ...Payment) ([]PaymentWithMatch, error) {
	seqs := make([]int64, len(payments))
	for i, p := range payments {
		seqs[i] = p.Seq
	}
	matches, err := store.All[struct {
		Match    store.Match
		OrderID  *string
		Expected *store.Price
	}](ctx, q.db.General, `
		SELECT standing AS match, m.order_id, m.expected
		FROM unnest(@seqs::bigint[]) WITH ORDINALITY asked (seq, place) LEFT JOIN allscale.payments p USING (seq),
		allscale.current_match(asked.seq, p.store, p.checkout_intent_id, p.order_id) m, allscale.standing_of(asked.seq)
		ORDER BY place`, store.Args{"seqs": seqs}, store.NoJIT)
	withMatches := make([]PaymentWithMatch, len(matches))
	for i, m := range matches {
		withMatches[i] = PaymentWithMatch{Payment: payments[i], Match: m.Match, Expected: m.Expected}
		withMatches[i].OrderID = m.OrderID
	}
	return withMatches, err
}

// ErasedAt returns when a payment's payer was erased, or nil if they were not.
func (q *Queries) ErasedAt(ctx context.Context, seq int64) (*time.Time, error) {
	return store.Value[*time.Time](ctx, q.db.General, `
		SELECT (SELECT erased_at FROM allscale.erasures WHERE kind = 'payment' AND number = @seq)`, store.Args{"seq": seq})
}
