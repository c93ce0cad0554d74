package checkouts

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/batch"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

const fullBatch = 64

// ErrTryAlone means that Postgres refused a whole batch of registrations, as when a shop's transaction holds one of the
// batch's rows. Each registration may still succeed by itself, through Register.
var ErrTryAlone = errors.New("the batch was refused")

type request struct {
	Registration
	store, intentID string
}

// receipt is the SQL type allscale.receipt: what came of one registration.
type receipt struct {
	Argument, Refusal         *string
	Conflict                  bool
	OrderID, Amount, Currency *string
	RegisteredAt              *time.Time
	HasHistory                bool
}

// RegisterInBatch is like Register, but shares its commit with other callers. It returns the checkout if the
// registration is all that is known of it. Otherwise it returns nil, and the caller must look the checkout up.
func (r *Registry) RegisterInBatch(storeName, intentID string, expected Registration) (*Checkout, error) {
	result := r.batches.Do(request{expected, storeName, intentID})[0]
	got := result.Value
	switch {
	case result.Err != nil:
		return nil, result.Err
	case got.Refusal != nil:
		return nil, &RegistrationError{Argument: *got.Argument, Message: *got.Refusal, Conflict: got.Conflict}
	case got.HasHistory:
		return nil, nil //nolint:nilnil // It is registered, and the caller looks it up.
	}
	checkout := &Checkout{Store: storeName, CheckoutIntentID: intentID, RegisteredAt: got.RegisteredAt, Payments: json.RawMessage("[]"), Open: true}
	checkout.OrderID = got.OrderID
	checkout.Test = expected.Test
	if got.Amount != nil {
		checkout.Price = &store.Price{Amount: *got.Amount, Currency: *got.Currency}
	}
	return checkout, nil
}

func (r *Registry) commit(ctx context.Context, requests []request) []batch.Result[receipt] {
	receipts, err := store.CommitAll[receipt](ctx, r.db, `
		SELECT argument, refusal, conflict, order_id, amount::text, currency, registered_at, has_history
		FROM allscale.register_batch(@stores, @intents, @orders, @amounts::text[]::numeric[], @currencies, @tests)`, columns(requests))
	switch {
	case store.RefusedStatement(err):
		return batch.Failed[receipt](len(requests), fmt.Errorf("%w: %w", ErrTryAlone, err))
	case err != nil:
		return batch.Failed[receipt](len(requests), err)
	case len(receipts) != len(requests):
		return batch.Failed[receipt](len(requests), fmt.Errorf("there are %d receipts for %d registrations", len(receipts), len(requests)))
	}
	results := make([]batch.Result[receipt], len(receipts))
	for i := range receipts {
		results[i].Value = receipts[i]
	}
	return results
}

func columns(requests []request) store.Args {
	n := len(requests)
	stores := make([]string, n)
	intents := make([]string, n)
	orders := make([]*string, n)
	amounts := make([]*string, n)
	currencies := make([]*string, n)
	tests := make([]bool, n)
	for i, r := range requests {
		stores[i] = r.store
		intents[i] = r.intentID
		orders[i] = r.OrderID
		tests[i] = r.Test
		if r.Price != nil {
			amounts[i] = &r.Price.Amount
			currencies[i] = &r.Price.Currency
		}
	}
	return store.Args{"stores": stores, "intents": intents, "orders": orders, "amounts": amounts, "currencies": currencies, "tests": tests}
}
