package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"

	"github.com/mattn/go-isatty"

	"github.com/allscalereceiver/allscale-receiver/internal/operator/casework"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/export"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/when"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/cases"
)

// transferFlags describe a refund that has been made.
type transferFlags struct {
	Amount *string    `placeholder:"AMOUNT" help:"How much, in the payment's coin. Default: all that is left, or for an overpaid case the excess."`
	Tx     string     `placeholder:"HASH" help:"The refund's own transaction."`
	At     when.Since `placeholder:"WHEN" help:"When the money went back, which is the day that a report books it on. Default: now."`
}

func (f transferFlags) transfer() (cases.Transfer, error) {
	t := cases.Transfer{TxHash: strings.TrimSpace(f.Tx), At: f.At.At}
	if f.Amount == nil {
		return t, nil
	}
	t.Amount = strings.TrimSpace(*f.Amount)
	// A script's empty variable must not refund everything.
	if t.Amount == "" {
		return t, errors.New("--amount is empty: give an amount, or leave it out")
	}
	return t, nil
}

type refundCmd struct {
	Seq  *int64 `arg:"" optional:"" help:"The payment, as receiver payments lists it."`
	Void *int64 `placeholder:"ID" help:"Take back this refund instead, as receiver refunds lists it."`
	transferFlags
	authorFlags
	Yes bool `short:"y" help:"Do not ask, where a terminal would be asked to confirm a warning."`

	writing
}

func (refundCmd) Help() string {
	return `The receiver moves no money. Send the refund yourself, and record it here for the books.

Examples:

    receiver refund 57
    receiver refund 57 --amount 5.00 --tx 0x1f3c… --note "One bag came back"
    receiver refund --void 3`
}

func (c *refundCmd) Run(ctx context.Context) error {
	transfer, err := c.transfer()
	switch {
	case err != nil:
		return err
	case (c.Seq == nil) == (c.Void == nil):
		return errors.New("give either a payment's seq, or --void with a refund's id")
	case c.Void != nil && transfer != cases.Transfer{}:
		return errors.New("a void takes the whole refund back, today, so it has no --amount, --tx or --at")
	}
	refund := cases.Refund{Transfer: transfer, Author: c.author()}
	if err := refund.Check(); err != nil {
		return err
	}
	return c.with(ctx, func(w writable) error {
		if c.Void != nil {
			return c.void(ctx, w.db, refund.Author)
		}
		return c.record(ctx, w.db, refund)
	})
}

func (c *refundCmd) record(ctx context.Context, db *store.DB, refund cases.Refund) error {
	queries := backoffice.New(db)
	effect, err := casework.EffectOfRefunding(ctx, queries, *c.Seq, refund)
	if err != nil {
		return fmt.Errorf("payment %d: %w", *c.Seq, err)
	}
	tell(effect.Sentences)
	tell(effect.Warnings)
	if len(effect.Warnings) > 0 && !c.Yes && !confirmed() {
		return errors.New("nothing was recorded")
	}
	id, err := cases.NewStore(db).Refund(ctx, *c.Seq, refund)
	if _, refused := errors.AsType[cases.Refusal](err); refused {
		return fmt.Errorf("payment %d: %w", *c.Seq, err)
	} else if err != nil {
		return fmt.Errorf("it is not known whether the refund was recorded, so see `receiver refunds` before you try again: %w", err)
	}
	what := "recorded"
	if recorded, err := queries.Refund(ctx, id); err == nil { // it is recorded even if it cannot be read back
		what = export.Printable(recorded.Money()) + " recorded"
	}
	fmt.Printf("Refund %d: %s for payment %d.\n", id, what, *c.Seq)
	return nil
}

func (c *refundCmd) void(ctx context.Context, db *store.DB, author cases.Author) error {
	effect, err := casework.EffectOfVoiding(ctx, backoffice.New(db), *c.Void)
	if err == nil {
		tell(effect.Sentences)
		_, err = cases.NewStore(db).Void(ctx, *c.Void, author)
	}
	if err != nil {
		return fmt.Errorf("refund %d: %w", *c.Void, err)
	}
	fmt.Printf("Refund %d: voided.\n", *c.Void)
	return nil
}

// confirmed asks a person at a terminal. A script has been told, and cannot be asked.
func confirmed() bool {
	if !isatty.IsTerminal(os.Stdin.Fd()) {
		return true
	}
	signal.Reset(os.Interrupt) // so that Ctrl-C ends the wait
	fmt.Fprint(os.Stderr, "Record it? [y/N] ")
	var answer string
	_, _ = fmt.Scanln(&answer) // no answer is a no
	return strings.EqualFold(answer, "y") || strings.EqualFold(answer, "yes")
}
