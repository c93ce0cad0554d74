package backoffice

import (
	"context"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// Refund is a row of allscale.refunds, which is a refund or the void of one, with its order.
type Refund struct {
	ID               int64     `json:"id"`
	PaymentSeq       *int64    `json:"payment_seq"`
	Store            string    `json:"store"`
	OrderID          *string   `json:"order_id"`
	CheckoutIntentID *string   `json:"checkout_intent_id"`
	CaseID           *int64    `json:"case_id"`
	AmountCoins      *string   `json:"amount_coins"`
	CoinSymbol       *string   `json:"coin_symbol"`
	Test             bool      `json:"test"`
	TxHash           *string   `json:"tx_hash"`
	RefundedAt       time.Time `json:"refunded_at"`
	RecordedAt       time.Time `json:"recorded_at"`
	RecordedBy       string    `json:"recorded_by"`
	Note             *string   `json:"note"`
	// Voids is set in a void, and VoidedBy in a refund that has been voided. Each is the other row's id.
	Voids    *int64 `json:"voids"`
	VoidedBy *int64 `json:"voided_by"`
	// CaseKind is the kind of the case that the refund closed.
	CaseKind *store.CaseKind `json:"case_kind"`
}

// Money gives the amount and the coin, or says that the amount is unknown.
func (r Refund) Money() string {
	if r.AmountCoins == nil {
		return "an unknown amount"
	}
	money := store.Price{Amount: *r.AmountCoins, Currency: "coins"}
	if r.CoinSymbol != nil {
		money.Currency = *r.CoinSymbol
	}
	return money.String()
}

// Stands is true of a refund that has not been voided, and false of a void.
func (r Refund) Stands() bool { return r.Voids == nil && r.VoidedBy == nil }

const refundsByFilter = `
	SELECT f.id, f.payment_seq, f.store, m.order_id, f.checkout_intent_id, case_id, f.amount_coins::text, f.coin_symbol,
	       CASE WHEN p.seq IS NULL THEN r.test IS TRUE ELSE allscale.is_test_chain(chain_id) END AS test,
	       f.tx_hash, refunded_at, recorded_at, recorded_by, f.note, voids,
	       (SELECT id FROM allscale.refunds WHERE voids = f.id) AS voided_by, c.kind AS case_kind
	FROM allscale.refunds f
	LEFT JOIN LATERAL (SELECT * FROM allscale.payments WHERE seq = f.payment_seq OFFSET 0) p ON true
	LEFT JOIN LATERAL (SELECT * FROM allscale.cases WHERE id = f.case_id OFFSET 0) c ON true
	LEFT JOIN allscale.registration_of(f.store, f.checkout_intent_id) r ON true,
	allscale.current_match(f.payment_seq, f.store, f.checkout_intent_id, coalesce(p.order_id, c.order_id)) m
	WHERE f.id > @after
	  AND (@before::bigint IS NULL OR f.id < @before)
	  AND (@seqs::bigint[] IS NULL OR f.id = ANY (@seqs))
	  AND (@store = '' OR f.store = @store)
	  AND (@order = '' OR m.order_id = @order)
	  AND (@intent = '' OR f.checkout_intent_id = @intent)
	  AND (@coin = '' OR upper(f.coin_symbol COLLATE "C") = upper(@coin COLLATE "C"))
	  AND (@since::timestamptz IS NULL OR refunded_at >= @since)
	  AND (@until::timestamptz IS NULL OR refunded_at < @until)
	ORDER BY CASE WHEN @newest_first::boolean THEN f.id END DESC, CASE WHEN NOT @newest_first THEN f.id END
	OFFSET @skip LIMIT @limit`

// RefundList lists allscale.refunds. Where a Filter or a Position has a seq, this list uses the refund's id.
var RefundList = List[Refund]{at: func(r Refund) Position { return Position{Seq: r.ID} }, fetch: queried[Refund](refundsByFilter)}

// Refund returns one row, or store.ErrNotFound.
func (q *Queries) Refund(ctx context.Context, id int64) (Refund, error) {
	return RefundList.bySeq(ctx, q, id)
}

// Refundable is the money that a refund would be of. Its amounts are in Coin, and are nil if nothing says how much was paid.
type Refundable struct {
	// PaymentSeq is nil if the money has not become a payment.
	PaymentSeq *int64
	OrderID    *string
	Coin       string
	// Remaining is the most that can be refunded, and Usual is the default.
	Remaining, Usual *string
	// Matched is true if the payment pays for an order, and Awaited if some destination has yet to accept its event.
	Matched, Awaited bool
}

// RefundableOfPayment returns store.ErrNotFound if no payment has this seq.
func (q *Queries) RefundableOfPayment(ctx context.Context, seq int64) (Refundable, error) {
	return store.One[Refundable](ctx, q.db.General, `
		SELECT p.seq AS payment_seq, m.order_id, coin_symbol AS coin, remaining::text, remaining::text AS usual,
		       match = 'matched' AS matched, allscale.is_awaited(p.seq) AS awaited
		FROM allscale.payments p, allscale.money_of(p.seq), allscale.current_match(p.seq, p.store, p.checkout_intent_id, p.order_id) m
		WHERE p.seq = @seq`, store.Args{"seq": seq}, store.NoJIT)
}

// RefundableOfCase is for closing a case as refunded.
func (q *Queries) RefundableOfCase(ctx context.Context, id int64) (Refundable, error) {
	return store.One[Refundable](ctx, q.db.General, `
		SELECT seq AS payment_seq, c.order_id, coalesce(coin, 'coins') AS coin, remaining::text, usual::text,
		       match = 'matched' AS matched, seq IS NOT NULL AND allscale.is_awaited(seq) AS awaited
		FROM allscale.cases c, allscale.refundable(c), allscale.payment_of_case(c) seq, allscale.current_match(seq)
		WHERE id = @id`, store.Args{"id": id}, store.NoJIT)
}

// Corrections counts declines, and refunds that stand.
type Corrections struct{ Declines, Refunds int64 }

// CorrectionsSince counts those that were recorded from a moment on.
func (q *Queries) CorrectionsSince(ctx context.Context, since time.Time) (Corrections, error) {
	return store.One[Corrections](ctx, q.db.General, `
		SELECT (SELECT count(*) FROM allscale.declines WHERE declined_at >= @since) AS declines,
		       (SELECT count(*) FROM allscale.refunds r WHERE recorded_at >= @since AND allscale.stands(r)) AS refunds`, store.Args{"since": since}, store.NoJIT)
}
