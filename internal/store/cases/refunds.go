package cases

import (
	"context"
	"fmt"
	"regexp"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// Transfer is what a person says of a refund that they have made. Any field may be left out.
type Transfer struct {
	// Amount is a decimal in the payment's coin. The default is all that is left.
	Amount string
	TxHash string
	// At is when the money went back. The default is now.
	At time.Time
}

// A person's clock may be this far ahead.
const clockSlack = 5 * time.Minute

var (
	// A sign, an exponent or a comma is more likely to be a slip than to be meant.
	plainAmount = regexp.MustCompile(fmt.Sprintf(`^\d{1,%d}(\.\d{1,18})?$`, payload.MaxDigits))
	zeroAmount  = regexp.MustCompile(`^[0.]+$`)
	plainHash   = regexp.MustCompile(`^[!-~]{1,200}$`)
)

// Check returns an error that wraps ErrInvalid if the transfer is not valid for any payment.
func (t Transfer) Check() error {
	switch {
	case t.Amount != "" && (!plainAmount.MatchString(t.Amount) || zeroAmount.MatchString(t.Amount)):
		return invalid("the amount must be a number above 0, such as 5.00, with at most 18 places and no coin after it")
	case t.TxHash != "" && !plainHash.MatchString(t.TxHash):
		return invalid("the transaction must be a hash of at most 200 characters, with no spaces")
	case t.At.After(time.Now().Add(clockSlack)):
		return invalid("the refund's date is in the future")
	default:
		return nil
	}
}

func (t Transfer) when() *time.Time {
	if t.At.IsZero() {
		return nil
	}
	return &t.At
}

// Refund is a refund of a payment, to be recorded.
type Refund struct {
	Transfer
	Author
	// SeenRemaining, if set, is the amount that the person was shown as left to refund.
	SeenRemaining string
}

// Check returns an error that wraps ErrInvalid if the refund is not valid for any payment.
func (r Refund) Check() error {
	if _, err := payload.ParseAmount(r.SeenRemaining); err != nil && r.SeenRemaining != "" {
		return invalid("the form cannot be read")
	}
	if err := r.Transfer.Check(); err != nil {
		return err
	}
	return r.Author.Check()
}

// Refund records a refund of a payment, and returns the refund's id. It closes the cases whose money has now gone back.
func (s *Store) Refund(ctx context.Context, paymentSeq int64, r Refund) (id int64, err error) {
	if err := r.Check(); err != nil {
		return 0, err
	}
	return s.book(ctx, `
		SELECT refund_id, refusal FROM allscale.refund_payment(
			@seq, nullif(@amount, '')::numeric, nullif(@tx, ''), @at::timestamptz, @by, @note, nullif(@seen, '')::numeric)`,
		store.Args{"seq": paymentSeq, "amount": r.Amount, "tx": r.TxHash, "at": r.when(), "by": r.By, "note": r.Note, "seen": r.SeenRemaining})
}

// Void takes a refund back, and returns the id of the reversing row. If that leaves money which pays for no order, its case opens.
func (s *Store) Void(ctx context.Context, refundID int64, author Author) (id int64, err error) {
	if err := author.Check(); err != nil {
		return 0, err
	}
	return s.book(ctx, `SELECT refund_id, refusal FROM allscale.void_refund(@id, @by, @note)`,
		store.Args{"id": refundID, "by": author.By, "note": author.Note})
}

func (s *Store) book(ctx context.Context, sql string, args store.Args) (id int64, err error) {
	outcome, err := store.Publish[struct {
		RefundID *int64
		Refusal  *Refusal
	}](ctx, s.db, sql, args)
	switch {
	case err != nil:
		return 0, err
	case outcome.Refusal != nil:
		return 0, *outcome.Refusal
	default:
		return *outcome.RefundID, nil
	}
}
