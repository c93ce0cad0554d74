package checkouts

import (
	"context"
	"encoding/json"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// Order is how one of a shop's orders stands.
type Order struct {
	Store   string `json:"store"`
	OrderID string `json:"order_id"`
	// Test says which of the two orders with this id Paid and Price are about.
	Test bool `json:"test"`
	// Paid is true once the order has a matched payment that the shop has not declined, or was fulfilled by hand.
	Paid bool `json:"paid"`
	// Price is that of the order's newest registration that has one.
	Price *store.Price `json:"price"`
	// Checkouts and Payments are JSON arrays of the order's newest, oldest first.
	Checkouts json.RawMessage `json:"checkouts"`
	Payments  json.RawMessage `json:"payments"`
	// Unpaid are the watched checkouts among them that have no payment and are not confirmed.
	Unpaid []string `json:"-"`
}

// An Order has at most this many checkouts, and this many payments.
const maxOrderRows = 50

// Order looks an order up by its id, or returns store.ErrNotFound. With a nil test it describes
// the real order, unless everything that is known under this id is a test.
func (r *Registry) Order(ctx context.Context, storeName, orderID string, test *bool) (Order, error) {
	return store.One[Order](ctx, r.db.General, `
		WITH checkout AS MATERIALIZED (
			SELECT id, r.amount, r.currency, r.registered_at, i.status, i.status_name, i.watched_at,
			       coalesce(r.test, paid.test, false) AS test, coalesce(r.registered_at, i.watched_at, paid.at) AS since, paid.at AS paid_at,
			       coalesce(r.order_id, @order) = @order AS is_own
			FROM (SELECT DISTINCT id FROM allscale.checkouts_for(@store, @order) id) known
			LEFT JOIN allscale.registration_of(@store, id) r ON true
			LEFT JOIN allscale.watch_of(@store, id) i ON true,
			LATERAL (SELECT bool_and(allscale.is_test_chain(chain_id)) AS test, min(received_at) AS at FROM allscale.payments_of(@store, id)) paid
		), own AS MATERIALIZED (
			SELECT * FROM checkout WHERE is_own AND test = coalesce(@test::boolean, test) ORDER BY since DESC LIMIT @most
		), payment AS MATERIALIZED (
			SELECT p.seq, checkout.test
			FROM checkout, allscale.payments_of(@store, id) p, allscale.current_match(p.seq, p.store, p.checkout_intent_id, p.order_id) m
			WHERE (m.order_id = @order OR m.order_id IS NULL AND is_own OR EXISTS (SELECT FROM allscale.declines WHERE (payment_seq, order_id) = (p.seq, @order)))
			  AND checkout.test = coalesce(@test, checkout.test)
			ORDER BY p.seq + 0 DESC LIMIT @most
		), side AS (
			SELECT bool_and(test) AS is_test FROM (SELECT test FROM own UNION ALL SELECT test FROM payment) rows HAVING count(*) > 0
		)
		SELECT @store::text AS store, @order::text AS order_id, is_test AS test,
		       EXISTS (SELECT FROM allscale.order_paid_by(@store, @order, NULL, is_test)) AS paid,
		       (SELECT allscale.price_json(amount, currency) FROM allscale.order_price(@store, @order, is_test)) AS price,
		       (SELECT coalesce(json_agg(json_build_object(
		            'checkout_intent_id', id, 'price', allscale.price_json(amount, currency), 'test', test,
		            'registered_at', allscale.rfc3339(registered_at), 'status', status, 'status_name', status_name) ORDER BY since), '[]')
		        FROM own) AS checkouts,
		       (SELECT coalesce(json_agg(allscale.payment_json(seq) ORDER BY seq), '[]') FROM payment) AS payments,
		       ARRAY(
		           SELECT id FROM own WHERE watched_at IS NOT NULL AND paid_at IS NULL AND status IS DISTINCT FROM allscale.status_code('CONFIRMED')
		       ) AS unpaid
		FROM side`, store.Args{"store": storeName, "order": orderID, "test": test, "most": maxOrderRows}, store.NoJIT)
}
