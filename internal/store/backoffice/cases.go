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
	// Standing is the match too, unless the payment was refunded in full or its order was fulfilled by hand.
	Standing *store.Match `json:"standing"`
	// Refunded is how much of the payment has been refunded. It is nil if no refund was ever recorded, and 0 if all were voided.
	Refunded *store.Price `json:"refunded"`
	// OtherMoneyRefunded is true if the case's checkout has a refund that is of none of its payments.
	OtherMoneyRefunded bool `json:"-"`
	// Expected is the price that the case's checkout was registered with, and PaidExpected is true if the payment has it.
	Expected     *store.Price `json:"expected"`
	PaidExpected bool         `json:"-"`
	// DeclineReason is what the shop said when it last declined the payment. It may name the payer.
	DeclineReason *string `json:"decline_reason"`
	// Reopenings are the case's earlier closings, oldest first.
	Reopenings []Reopening `json:"reopenings"`

	// OrderPaid is true if the case's order has a matched payment, or was fulfilled by hand.
	OrderPaid bool `json:"order_paid"`
	// OrderPrice is the order's price now, and PaidOrderPrice is true if the payment has it.
	OrderPrice     *store.Price `json:"order_price"`
	PaidOrderPrice bool         `json:"-"`
	// OrderPrices are those of the order's newest checkouts, and OrderPayments its first payments. Both are oldest first.
	OrderPrices   []store.Price  `json:"order_prices"`
	OrderPayments []OrderPayment `json:"-"`

	// What AllScale's API last said of the case's checkout.
	Status *payload.Status `json:"status"`
	GaveUp bool            `json:"-"`
	Asked  *store.Price    `json:"asked"`
	Paid   *store.Price    `json:"paid"`
}

// Reopening is a row of allscale.reopenings.
type Reopening struct {
	ClosedAt   time.Time `json:"closed_at"`
	Resolution string    `json:"resolution"`
	ClosedBy   *string   `json:"closed_by"`
	Note       *string   `json:"note"`
	ReopenedAt time.Time `json:"reopened_at"`
	ReopenedBy *string   `json:"reopened_by"`
	ReopenNote *string   `json:"reopen_note"`
}

// OrderPayment is one of the payments of a case's order. None of it has been refunded.
type OrderPayment struct {
	Seq   int64       `json:"seq"`
	Price store.Price `json:"price"`
	// WasWrongAmount is true if the payment has had a case of that kind.
	WasWrongAmount bool `json:"was_wrong_amount"`
}

// CaseList lists allscale.cases. Where a Filter or a Position has a seq, this list uses the case's id.
var CaseList = List[Case]{at: func(c Case) Position { return Position{Seq: c.ID} }, fetch: queried[Case](`
	SELECT id, kind, c.store, c.order_id, c.checkout_intent_id, payment_seq, delivery_id, detail, opened_at, closed_at, resolution, closed_by, note,
	       p.price, p.coins, p.test IS TRUE AS test, p.match, p.standing, p.refunded, allscale.price_json(r.amount, r.currency) AS expected,
	       (SELECT count(*) FILTER (WHERE voids IS NULL) > count(voids) FROM allscale.refunds
	        WHERE checkout_intent_id = c.checkout_intent_id AND store = c.store AND payment_seq IS NULL) AS other_money_refunded,
	       allscale.paid_price_is(p.facts, r.amount, r.currency) IS TRUE AS paid_expected,
	       (SELECT reason FROM allscale.declines WHERE payment_seq = c.payment_seq ORDER BY event_seq + 0 DESC LIMIT 1) AS decline_reason,
	       (SELECT coalesce(json_agg(earlier ORDER BY number), '[]') FROM (
	            SELECT number, allscale.rfc3339(closed_at) AS closed_at, resolution, closed_by, note,
	                   allscale.rfc3339(reopened_at) AS reopened_at, reopened_by, reopen_note
	            FROM allscale.reopenings WHERE case_id = c.id) earlier) AS reopenings,
	       allscale.price_json(newest.amount, newest.currency) AS order_price,
	       allscale.paid_price_is(p.facts, newest.amount, newest.currency) IS TRUE AS paid_order_price,
	       (SELECT coalesce(json_agg(allscale.price_json(amount, currency) ORDER BY registered_at), '[]') FROM (
	            SELECT * FROM allscale.prices_of(c.store, c.order_id, coalesce(r.test, money.is_test)) LIMIT 20) prices) AS order_prices,
	       (SELECT json_agg(json_build_object(
	            'seq', seq, 'price', allscale.price_json(allscale.price_amount(other), upper(allscale.price_currency(other) COLLATE "C")),
	            'was_wrong_amount', EXISTS (SELECT FROM allscale.cases WHERE (subject, kind) = (seq::text, 'wrong_amount'))) ORDER BY seq)
	        FROM allscale.payments other
	        WHERE seq = ANY (ARRAY(SELECT * FROM allscale.payments_for(c.store, c.order_id, c.checkout_intent_id) LIMIT 20))
	          AND allscale.is_test_chain(chain_id) = p.test AND (SELECT refunded <= excess FROM allscale.money_of(other.seq))
	          AND (SELECT order_id FROM allscale.current_match(other.seq, other.store, other.checkout_intent_id, other.order_id)) IS NOT DISTINCT FROM c.order_id
	       ) AS order_payments,
	       EXISTS (
	           SELECT FROM allscale.order_paid_by(c.store, c.order_id, c.checkout_intent_id, money.is_test) claim
	           WHERE claim.test = money.is_test OR r.test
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
		       allscale.price_json(amount_coins, coin_symbol) AS coins, allscale.is_test_chain(chain_id) AS test, match, standing,
		       allscale.facts_of(p, NULL) AS facts,
		       CASE WHEN EXISTS (SELECT FROM allscale.refunds WHERE payment_seq = p.seq)
		           THEN (SELECT allscale.price_json(refunded, coin_symbol) FROM allscale.money_of(p.seq)) END AS refunded
		FROM allscale.payments p, allscale.current_match(p.seq), allscale.standing_of(p.seq) WHERE seq = c.payment_seq OFFSET 0
	) p ON true
	LEFT JOIN allscale.registration_of(c.store, c.checkout_intent_id) r ON true
	LEFT JOIN allscale.watch_of(c.store, c.checkout_intent_id) i ON true
	-- Only a claim in the same kind of money stands in the way of accepting this payment, unless its checkout takes both.
	CROSS JOIN LATERAL (SELECT coalesce(p.test AND r.test IS NOT FALSE, r.test, false) AS is_test) money
	LEFT JOIN allscale.order_price(c.store, c.order_id, coalesce(r.test, money.is_test)) newest ON true`)}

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

// Acceptance is what accepting a case's payment for an order would meet.
type Acceptance struct {
	// Objection is why it would be refused, as allscale.objection_to_accepting names it. It is empty if it would succeed.
	Objection string
	// OrderPrice is the price of that order now.
	OrderPrice *store.Price
}

// Acceptance looks ahead at accepting a case's payment for another order or, if otherOrder is empty, for its own.
func (q *Queries) Acceptance(ctx context.Context, c Case, otherOrder string) (Acceptance, error) {
	return store.One[Acceptance](ctx, q.db.General, `
		SELECT coalesce(allscale.objection_to_accepting(@seq, nullif(@other, '')), '') AS objection, (
			SELECT allscale.price_json(amount, currency)
			FROM unnest('{false,true}'::boolean[]) side, allscale.order_price(@store, coalesce(nullif(@other, ''), @own), side)
			ORDER BY side = @test DESC LIMIT 1
		) AS order_price`,
		store.Args{"seq": c.PaymentSeq, "store": c.Store, "other": otherOrder, "own": c.OrderID, "test": c.Test}, store.NoJIT)
}
