package backoffice

import (
	"context"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// Case is a row of allscale.cases, and what a person needs beside it.
type Case struct {
	ID               int64          `json:"id"`
	Kind             store.CaseKind `json:"kind"`
	Store            *string        `json:"store"`
	OrderID          *string        `json:"order_id"`
	CheckoutIntentID *string        `json:"checkout_intent_id"`
	PaymentSeq       *int64         `json:"payment_seq"`
	DeliveryID       *int64         `json:"delivery_id"`
	Detail           *string        `json:"detail"`
	OpenedAt         time.Time      `json:"opened_at"`
	ClosedAt         *time.Time     `json:"closed_at"`
	Resolution       *string        `json:"resolution"`
	ClosedBy         *string        `json:"closed_by"`
	Note             *string        `json:"note"`

	// These describe the case's payment: its price, the coins paid, whether they are test coins, and its current match.
	Price *store.Price `json:"price"`
	Coins *store.Price `json:"coins"`
	Test  bool         `json:"test"`
	Match *store.Match `json:"match"`
	// Expected is the registered price.
	Expected *store.Price `json:"expected"`
	// OrderPaid is true if the case's order has a matched payment, or was fulfilled by hand.
	OrderPaid bool `json:"order_paid"`

	// What AllScale's API last said of the case's checkout.
	Status *payload.Status `json:"status"`
	GaveUp bool            `json:"-"`
	Asked  *store.Price    `json:"asked"`
	Paid   *store.Price    `json:"paid"`
}

// CaseList lists allscale.cases. Where a Filter or a Position has a seq, this list uses the case's id.
var CaseList = List[Case]{at: func(c Case) Position { return Position{Seq: c.ID} }, fetch: queried[Case](`
	SELECT id, kind, c.store, c.order_id, c.checkout_intent_id, payment_seq, delivery_id, detail, opened_at, closed_at, resolution, closed_by, note,
	       p.price, p.coins, p.test IS TRUE AS test, p.match, allscale.price_json(r.amount, r.currency) AS expected,
	       EXISTS (
	           SELECT FROM allscale.order_paid_by(c.store, c.order_id, c.checkout_intent_id, money.is_test) claim WHERE claim.test = money.is_test
	       ) AS order_paid,
	       i.status, (i.end_reason = 'gave_up') IS TRUE AS gave_up,
	       allscale.price_json(i.amount_coins, i.coin_symbol) AS asked, allscale.price_json(i.actual_paid_amount, i.coin_symbol) AS paid
	FROM (
		SELECT * FROM allscale.cases
		WHERE id > @after
		  AND (@before::bigint IS NULL OR id < @before)
		  AND (@floor::bigint IS NULL OR id >= @floor)
		  AND (@seqs::bigint[] IS NULL OR id = ANY (@seqs))
		  AND (NOT @open OR closed_at IS NULL)
		  AND (@kind = '' OR kind = @kind)
		  AND (@store = '' OR store = @store)
		  AND (@intent = '' OR checkout_intent_id = @intent)
		  AND (@since::timestamptz IS NULL OR opened_at >= @since)
		  AND (@until::timestamptz IS NULL OR opened_at < @until)
		ORDER BY CASE WHEN @newest_first THEN id END DESC, CASE WHEN NOT @newest_first THEN id END
		OFFSET @skip LIMIT @limit
	) c
	LEFT JOIN LATERAL (
		SELECT allscale.price_json(allscale.price_amount(p), allscale.price_currency(p)) AS price,
		       allscale.price_json(amount_coins, coin_symbol) AS coins, allscale.is_test_chain(chain_id) AS test, match
		FROM allscale.payments p, allscale.current_match(p.seq) WHERE seq = c.payment_seq OFFSET 0
	) p ON true
	LEFT JOIN allscale.registration_of(c.store, c.checkout_intent_id) r ON true
	LEFT JOIN allscale.watch_of(c.store, c.checkout_intent_id) i ON true,
	-- Only a claim in the same kind of money stands in the way of accepting this payment.
	LATERAL (SELECT coalesce(p.test AND r.test IS NOT FALSE, r.test, false) AS is_test) money`)}

// Case returns one case, or store.ErrNotFound.
func (q *Queries) Case(ctx context.Context, id int64) (Case, error) {
	return CaseList.bySeq(ctx, q, id)
}

// OpenCases counts the open cases by kind, and leaves out kinds that have none. It reads only the index of open cases.
func (q *Queries) OpenCases(ctx context.Context) (map[store.CaseKind]int64, error) {
	return store.Value[map[store.CaseKind]int64](ctx, q.db.General, `
		SELECT json_object_agg(kind, count) FROM (SELECT kind, count(*) FROM allscale.cases WHERE closed_at IS NULL GROUP BY kind) kinds`,
		nil, store.NoSeqScans, store.NoJIT)
}
