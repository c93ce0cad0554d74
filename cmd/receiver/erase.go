package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/privacy"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/erasure"
)

type eraseCmd struct {
	User    string `xor:"who" required:"" placeholder:"ID" help:"Every payment and delivery with this user_id."`
	Order   string `xor:"who" required:"" placeholder:"ID" help:"Every payment and delivery of this order."`
	Payment int64  `xor:"who" required:"" placeholder:"SEQ" help:"One payment, with its checkout's deliveries."`
	Store   string `placeholder:"NAME" help:"Only in this store."`
	Yes     bool   `short:"y" help:"Do it. Without this, it only shows what it would erase."`

	config.Database `group:"Postgres"`
}

func (eraseCmd) Help() string {
	return `Removes the payer's id, name and wallet, and extra_obj, from payments and raw bodies, and the notes of their cases. The money, the business ids and seq stay. It cannot be undone.`
}

func (c *eraseCmd) Run(ctx context.Context) error {
	if c.User+c.Order == "" && c.Payment <= 0 {
		return errors.New("give an id to --user or --order, or a seq to --payment")
	}
	return withDatabase(ctx, c.Database, func(db *store.DB) error {
		queries := backoffice.New(db)
		eraser := erasure.New(db)
		if _, err := queries.Payment(ctx, c.Payment); c.Payment > 0 && errors.Is(err, store.ErrNotFound) {
			return fmt.Errorf("no payment has seq %d", c.Payment)
		}
		subject := erasure.Subject{UserID: c.User, OrderID: c.Order, PaymentSeq: c.Payment, Store: c.Store}
		found, err := eraser.PersonalDataOf(ctx, subject)
		if err != nil {
			return err
		} else if found.IsEmpty() {
			fmt.Println("Nothing matches, or it is erased already. An id must be exact: the console's search finds its spelling.")
			return nil
		}
		if err := privacy.Describe(ctx, queries, eraser, found, os.Stdout); err != nil {
			return err
		}
		what := fmt.Sprintf("the payer's id, name and wallet, and extra_obj, from %d payment(s) with their raw bodies, and %d further deliveries",
			len(found.PaymentSeqs), len(found.DeliveryIDs))
		if len(found.CaseIDs) > 0 {
			what += fmt.Sprintf(", and the notes of %d case(s)", len(found.CaseIDs))
		}
		if !c.Yes {
			fmt.Printf("\nThis would erase %s.\nNothing has been done: add --yes.\n", what)
			return nil
		}
		if err = privacy.Erase(ctx, eraser, subject, found); err == nil {
			fmt.Printf("\nErased %s.\nBackups, the rescue stream, shops that have the event, and the chain are beyond this command.\n", what)
		}
		return err
	})
}
