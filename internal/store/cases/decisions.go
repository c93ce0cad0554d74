// Package cases writes to the cases, which are the things that need a person. A Store applies people's decisions and
// refunds, and the shop's declines. A Reviewer runs the background checks. Most cases open without this package, in the
// transaction that causes them. Package backoffice reads the cases.
package cases

import (
	"context"
	"fmt"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// MaxOrderBytes is the length of the longest order id.
const MaxOrderBytes = 2000

// Resolution is how a person closes a case.
type Resolution string

// The resolutions.
const (
	// Accepted matches the case's payment, and sends the shop payment.matched.
	Accepted Resolution = "accepted"
	// Fulfilled means that the order was fulfilled by hand: no event is sent, and the order counts as paid.
	Fulfilled Resolution = "fulfilled"
	// Refunded records a refund of the case's money.
	Refunded Resolution = "refunded"
	Ignored  Resolution = "ignored"
)

// Decision is how a person closes a case.
type Decision struct {
	Resolution Resolution
	Author
	// Order, if set, is the order that an accepted payment pays, instead of the payment's own.
	Order string
	// Force accepts the payment for Order, though that order is unknown or has another price.
	Force bool
	// Transfer describes the refund, if the resolution is Refunded.
	Transfer
	// SeenReopenings, if set, is how often the case had been reopened when the person looked at it.
	SeenReopenings *int
}

// Check returns an error that wraps ErrInvalid if the decision is not valid for any case.
func (d Decision) Check() error {
	switch {
	case d.Resolution != Accepted && d.Resolution != Fulfilled && d.Resolution != Refunded && d.Resolution != Ignored:
		return invalid("say how to close it: as fulfilled, refunded or ignored")
	case payload.Storable(d.Order) != d.Order:
		return invalid("the order must be UTF-8 text, with no NUL")
	case len(d.Order) > MaxOrderBytes:
		return invalid(fmt.Sprintf("an order id has at most %d bytes", MaxOrderBytes))
	case d.Order != "" && d.Resolution != Accepted:
		return invalid("another order can be given only to accept the payment")
	case d.Transfer != Transfer{} && d.Resolution != Refunded:
		return invalid("an amount, a transaction and a date can be given only for a refund")
	}
	if err := d.Author.Check(); err != nil {
		return err
	}
	return d.Transfer.Check()
}

// Store applies what people and shops decide. It is safe for concurrent use, also beside payments and other replicas.
// Each of its methods returns once the change is as durable as a payment.
type Store struct{ db *store.DB }

// NewStore returns a Store that uses db.
func NewStore(db *store.DB) *Store { return &Store{db} }

// Decide closes a case. Call it through casework.Decide, which checks that the kind of case allows the decision.
func (s *Store) Decide(ctx context.Context, id int64, d Decision) error {
	if err := d.Check(); err != nil {
		return err
	}
	return s.unlessRefused(ctx, `
		SELECT allscale.apply_decision(@id, @resolution, @by, @note, @seen::integer, nullif(@order, ''), @force,
			nullif(@amount, '')::numeric, nullif(@tx, ''), @at::timestamptz) AS refusal`, store.Args{
		"id": id, "resolution": string(d.Resolution), "by": d.By, "note": d.Note, "seen": d.SeenReopenings,
		"order": d.Order, "force": d.Force, "amount": d.Amount, "tx": d.TxHash, "at": d.when(),
	})
}

// Reopen takes back a person's decision, with its claim on the order or its refund. seenReopenings is as in a Decision.
func (s *Store) Reopen(ctx context.Context, id int64, author Author, seenReopenings *int) error {
	if err := author.Check(); err != nil {
		return err
	}
	return s.unlessRefused(ctx, `SELECT allscale.undo_decision(@id, @by, @note, @seen::integer) AS refusal`,
		store.Args{"id": id, "by": author.By, "note": author.Note, "seen": seenReopenings})
}

// unlessRefused commits a statement whose one column, refusal, is NULL if it succeeded.
func (s *Store) unlessRefused(ctx context.Context, sql string, args store.Args) error {
	outcome, err := store.Publish[struct{ Refusal *Refusal }](ctx, s.db, sql, args)
	if err == nil && outcome.Refusal != nil {
		return *outcome.Refusal
	}
	return err
}
