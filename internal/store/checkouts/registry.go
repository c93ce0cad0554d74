// Package checkouts keeps what a shop expects of each checkout, and what
// AllScale's API has said of it.
package checkouts

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/allscalereceiver/allscale-receiver/internal/base/batch"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// The SQLSTATE codes with which allscale.expect_payment refuses a registration.
const (
	codeInvalidArgument = "22023"
	codeUniqueViolation = "23505"
)

// Registry registers what a shop expects of each checkout, and looks checkouts up for the shop.
type Registry struct {
	db      *store.DB
	batches batch.Queue[request, receipt]
}

// NewRegistry returns a Registry that uses db.
func NewRegistry(db *store.DB) *Registry {
	r := &Registry{db: db}
	r.batches = batch.Queue[request, receipt]{
		Run:        r.commit,
		Weight:     func(request) int { return 1 },
		FullWeight: fullBatch,
		Timeout:    db.Timeouts.Statement,
	}
	return r
}

// Registration is what a shop expects of a checkout.
type Registration struct {
	OrderID *string      `json:"order_id"`
	Price   *store.Price `json:"price"`
	Test    bool         `json:"test"`
}

// RegistrationError reports a registration that is not valid, or that differs from an earlier one for its checkout.
type RegistrationError struct {
	Argument string // the argument of allscale.expect_payment at fault; empty for the store or the intent
	Message  string
	Conflict bool
}

func (e *RegistrationError) Error() string { return e.Message }

// Register stores a registration, and returns once it is as durable as a payment. It has a commit to itself, and waits
// for any transaction that holds the checkout's rows.
func (r *Registry) Register(ctx context.Context, storeName, intentID string, expected Registration) error {
	args := store.Args{"store": storeName, "id": intentID, "order": expected.OrderID, "amount": nil, "currency": nil, "test": expected.Test}
	if expected.Price != nil {
		args["amount"] = expected.Price.Amount
		args["currency"] = expected.Price.Currency
	}
	err := store.ExecConfirmed(ctx, r.db.General, `
		SELECT allscale.commit_durably()
		FROM allscale.expect_payment(@store, @id, @order, @amount::text::numeric, @currency, @test)`, args)
	refusal, refused := errors.AsType[*pgconn.PgError](err)
	if refused && (refusal.Code == codeInvalidArgument || refusal.Code == codeUniqueViolation) {
		return &RegistrationError{Argument: refusal.ColumnName, Message: refusal.Message, Conflict: refusal.Code == codeUniqueViolation}
	}
	return err
}

// Checkout is all that is known of one checkout intent.
type Checkout struct {
	Store            string `json:"store"`
	CheckoutIntentID string `json:"checkout_intent_id"`
	Registration
	RegisteredAt *time.Time `json:"registered_at"`
	Status       *int32     `json:"status"`
	StatusName   *string    `json:"status_name"`
	// Paid is true once the checkout's order has a matched payment, or was fulfilled by hand.
	Paid bool `json:"paid"`
	// Payments is a JSON array of the checkout's first payments, as allscale.payment_json gives them.
	Payments json.RawMessage `json:"payments"`
	// Open is true if the checkout is watched or once was, has no payment, and is not confirmed. It may then still be paid.
	Open bool `json:"-"`
}

const maxCheckoutPayments = 20

// Checkout looks up one checkout. It returns store.ErrNotFound if the intent is not registered, not watched, and has no
// payment.
func (r *Registry) Checkout(ctx context.Context, storeName, intentID string) (Checkout, error) {
	return store.One[Checkout](ctx, r.db.General, `
		SELECT store, checkout_intent_id, coalesce(r.order_id, i.order_id) AS order_id,
		       allscale.price_json(amount, currency) AS price,
		       coalesce(test, false) AS test, registered_at, status, status_name, coalesce(payments, '[]') AS payments,
		       watched_at IS NOT NULL AND payments IS NULL AND status IS DISTINCT FROM allscale.status_code('CONFIRMED') AS open,
		       EXISTS (
		           SELECT FROM allscale.order_paid_by(@store, coalesce(r.order_id, payments -> 0 ->> 'order_id', i.order_id), @id, r.test IS TRUE)
		       ) AS paid
		FROM (SELECT @store::text COLLATE "C" AS store, @id::text COLLATE "C" AS checkout_intent_id) asked
		LEFT JOIN allscale.registrations r USING (store, checkout_intent_id)
		LEFT JOIN allscale.checkout_intents i USING (store, checkout_intent_id),
		(SELECT json_agg(allscale.payment_json(seq)) AS payments FROM (
			SELECT seq FROM allscale.payments_of(@store, @id) ORDER BY seq LIMIT @limit
		) first) events
		WHERE watched_at IS NOT NULL OR registered_at IS NOT NULL OR payments IS NOT NULL`,
		store.Args{"store": storeName, "id": intentID, "limit": maxCheckoutPayments})
}
