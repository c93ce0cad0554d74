// Package cases writes to the cases, which are the things that need a person. A Store applies people's decisions, and a
// Reviewer runs the background checks. Most cases open without this package, in the transaction that causes them.
// Package backoffice reads the cases.
package cases

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// Limits on what a person writes.
const (
	MaxNoteLength = 1000 // characters
	MaxNameLength = 100  // characters
	MaxOrderBytes = 2000
)

// Resolution is how a person closes a case.
type Resolution string

// The resolutions.
const (
	// Accepted matches the case's payment, and sends the shop payment.matched.
	Accepted Resolution = "accepted"
	// Fulfilled means that the order was fulfilled by hand: no event is sent, and the order counts as paid.
	Fulfilled Resolution = "fulfilled"
	Refunded  Resolution = "refunded"
	Ignored   Resolution = "ignored"
)

// Decision is how a person closes a case, with their name and their note.
type Decision struct {
	Resolution Resolution
	// Order, if set, is the order that an accepted payment pays, instead of the payment's own.
	Order    string
	By, Note string
}

// ErrInvalid marks a decision that is not valid for any case.
var ErrInvalid = errors.New("nothing was changed")

// Check returns an error that wraps ErrInvalid if the decision is not valid for any case.
func (d Decision) Check() error {
	var problem string
	switch text := d.Order + d.By + d.Note; {
	case d.Resolution != Accepted && d.Resolution != Fulfilled && d.Resolution != Refunded && d.Resolution != Ignored:
		problem = "say how to close it: as fulfilled, refunded or ignored"
	case payload.Storable(text) != text:
		problem = "the note, the name and the order must be UTF-8 text, with no NUL"
	case utf8.RuneCountInString(d.Note) > MaxNoteLength:
		problem = fmt.Sprintf("the note has %d characters, and may have %d", utf8.RuneCountInString(d.Note), MaxNoteLength)
	case strings.TrimSpace(d.By) == "" || utf8.RuneCountInString(d.By) > MaxNameLength:
		problem = fmt.Sprintf("the name of who decides must have 1 to %d characters", MaxNameLength)
	case len(d.Order) > MaxOrderBytes:
		problem = fmt.Sprintf("an order id has at most %d bytes", MaxOrderBytes)
	case d.Order != "" && d.Resolution != Accepted:
		problem = "another order can be given only to accept the payment"
	default:
		return nil
	}
	return fmt.Errorf("%s; %w", problem, ErrInvalid)
}

// Refusal is why a valid decision could not be applied to its case. Nothing was changed.
type Refusal string

// The refusals, as allscale.apply_decision names them.
const (
	ErrUnknown   Refusal = "unknown"
	ErrClosed    Refusal = "closed"
	ErrNoPayment Refusal = "no_payment"
	ErrMatched   Refusal = "matched"
	ErrSettled   Refusal = "settled"
	ErrOrderPaid Refusal = "order_paid"
)

func (r Refusal) Error() string {
	return map[Refusal]string{
		ErrUnknown:   "no case has this id",
		ErrClosed:    "it is already closed",
		ErrNoPayment: "it has no payment to accept: close it instead",
		ErrMatched:   "its payment is already matched, and the shop has been told: close it instead",
		ErrSettled:   "its payment was refunded, or fulfilled by hand, in another case: close it instead",
		ErrOrderPaid: "the order is already paid: accept it for another order, or close it as refunded",
	}[r]
}

// Store applies people's decisions. It is safe for concurrent use, also beside payments and other replicas.
type Store struct{ db *store.DB }

// NewStore returns a Store that uses db.
func NewStore(db *store.DB) *Store { return &Store{db} }

// Decide closes a case, and returns once the decision is as durable as a payment. Call it through casework.Decide,
// which checks that the kind of case allows the decision.
func (s *Store) Decide(ctx context.Context, id int64, d Decision) error {
	if err := d.Check(); err != nil {
		return err
	}
	outcome, err := store.Publish[struct{ Refusal *Refusal }](ctx, s.db, `
		SELECT allscale.apply_decision(@id, @resolution, nullif(@order, ''), @by, @note) AS refusal`,
		store.Args{"id": id, "resolution": string(d.Resolution), "order": d.Order, "by": d.By, "note": d.Note})
	if err == nil && outcome.Refusal != nil {
		return *outcome.Refusal
	}
	return err
}
