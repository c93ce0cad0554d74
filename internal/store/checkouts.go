package store

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// Price is an exact amount of a fiat currency, or of a coin.
type Price struct {
	Amount   string `json:"amount"`
	Currency string `json:"currency"`
}

// Registration is what a shop expects of a checkout.
type Registration struct {
	OrderID *string `json:"order_id"`
	Price   *Price  `json:"price"`
	Test    bool    `json:"test"`
}

// RegistrationError is a registration that is not valid, or differs from an earlier one.
type RegistrationError struct {
	Argument string // of allscale.expect_payment; empty for the store or the intent
	Message  string
	Conflict bool
}

func (e *RegistrationError) Error() string { return e.Message }

// Register returns once the registration is as durable as a payment.
func (db *DB) Register(ctx context.Context, storeName, intentID string, r Registration) error {
	var amount, currency *string
	if r.Price != nil {
		amount, currency = &r.Price.Amount, &r.Price.Currency
	}
	err := execConfirmed(ctx, db.reads, `SELECT allscale.commit_durably() FROM allscale.expect_payment($1, $2, $3, $4::text::numeric, $5, $6)`,
		storeName, intentID, r.OrderID, amount, currency, r.Test)
	if refusal, _ := errors.AsType[*pgconn.PgError](err); hasCode(err, codeInvalidArgument, codeUniqueViolation) {
		return &RegistrationError{Argument: refusal.ColumnName, Message: refusal.Message, Conflict: refusal.Code == codeUniqueViolation}
	}
	return err
}

// Checkout is all that is known of one intent.
type Checkout struct {
	Store            string `json:"store"`
	CheckoutIntentID string `json:"checkout_intent_id"`
	Registration
	RegisteredAt *time.Time `json:"registered_at"`
	Status       *int32     `json:"status"`
	StatusName   *string    `json:"status_name"`
	// Payments are the data of its first payment events.
	Payments json.RawMessage `json:"payments"`
}

const maxCheckoutPayments = 20

// Checkout returns ErrNotFound for an intent that is neither watched nor paid.
func (db *DB) Checkout(ctx context.Context, storeName, intentID string) (Checkout, error) {
	return only[Checkout](ctx, db, `
		SELECT store, checkout_intent_id, coalesce(r.order_id, i.order_id) AS order_id,
		       CASE WHEN amount IS NOT NULL THEN json_build_object('amount', amount::text, 'currency', currency) END AS price,
		       coalesce(test, false) AS test, registered_at, status, status_name, coalesce(payments, '[]') AS payments
		FROM (SELECT @store::text COLLATE "C" AS store, @id::text COLLATE "C" AS checkout_intent_id) asked
		LEFT JOIN allscale.registrations r USING (store, checkout_intent_id)
		LEFT JOIN allscale.checkout_intents i USING (store, checkout_intent_id),
		(SELECT json_agg(data) AS payments FROM (
			SELECT data FROM allscale.feed WHERE checkout_intent_id = @id AND store = @store AND type = 'payment.received' ORDER BY seq + 0 LIMIT @limit
		) first) paid
		WHERE watched_at IS NOT NULL OR registered_at IS NOT NULL OR payments IS NOT NULL`,
		pgx.NamedArgs{"store": storeName, "id": intentID, "limit": maxCheckoutPayments})
}
