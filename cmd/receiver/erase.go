package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/privacy"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/erasure"
)

type eraseCmd struct {
	User     string `xor:"who" required:"" placeholder:"ID" help:"Every payment and delivery with this user_id."`
	Order    string `xor:"who" required:"" placeholder:"ID" help:"Every payment and delivery of this order."`
	Payment  int64  `xor:"who" required:"" placeholder:"SEQ" help:"One payment, with its checkout's deliveries."`
	Wallet   string `xor:"who" required:"" placeholder:"ADDRESS" help:"Every payment and delivery from this wallet."`
	Delivery int64  `xor:"who" required:"" placeholder:"ID" help:"One raw body, also one that cannot be read."`
	Store    string `placeholder:"NAME" help:"Only in this store."`
	Yes      bool   `short:"y" help:"Do it. Without this, it only shows what it would erase."`

	config.Database `group:"Postgres"`
}

func (eraseCmd) Help() string {
	return `Removes the payer's id, name and wallet, and extra_obj, from payments and raw bodies, and the notes of their cases and refunds, and the shop's reasons for declining. The money, the business ids and seq stay. It cannot be undone.`
}

func (c *eraseCmd) Run(ctx context.Context) error {
	subject := erasure.Subject{
		UserID: c.User, OrderID: c.Order, Wallet: strings.TrimSpace(c.Wallet), PaymentSeq: c.Payment, DeliveryID: c.Delivery, Store: c.Store,
	}
	if c.User+c.Order+subject.Wallet == "" && c.Payment <= 0 && c.Delivery <= 0 {
		return errors.New("give an id to --user, --order or --delivery, an address to --wallet, or a seq to --payment")
	}
	return withDatabase(ctx, c.Database, func(db *store.DB) error {
		queries := backoffice.New(db)
		eraser := erasure.New(db)
		if _, err := queries.Payment(ctx, c.Payment); c.Payment > 0 && errors.Is(err, store.ErrNotFound) {
			return fmt.Errorf("no payment has seq %d", c.Payment)
		}
		if _, err := queries.Kept(ctx, c.Delivery); c.Delivery > 0 && errors.Is(err, store.ErrNotFound) {
			return fmt.Errorf("no delivery has id %d", c.Delivery)
		}
		found, err := eraser.PersonalDataOf(ctx, subject)
		if err != nil {
			return err
		}
		if found.IsEmpty() {
			if err := eraser.Confirm(ctx); err != nil {
				return err
			}
			fmt.Println("Nothing matches, or it is erased already. An id must be exact: the console's search finds its spelling.")
		} else {
			err = c.erase(ctx, queries, eraser, subject, found)
		}
		// List the related rows even after a failure: once the payer's wallet is erased, a second run could not find
		// them.
		return errors.Join(err, privacy.DescribeRelated(ctx, queries, found, os.Stdout))
	})
}

func (c *eraseCmd) erase(ctx context.Context, queries *backoffice.Queries, eraser *erasure.Eraser, subject erasure.Subject, found erasure.Found) error {
	if err := privacy.Describe(ctx, queries, eraser, found.Personal, os.Stdout); err != nil {
		return err
	}
	what := fmt.Sprintf("the payer's id, name and wallet, and extra_obj, from %d payment(s) with their raw bodies, and %d further deliveries",
		len(found.PaymentSeqs), len(found.DeliveryIDs))
	if len(found.CaseIDs) > 0 {
		what += fmt.Sprintf(", and the notes of %d case(s)", len(found.CaseIDs))
	}
	if len(found.NotedSeqs) > 0 {
		what += fmt.Sprintf(", and what was written of the refunds and declines of %d payment(s)", len(found.NotedSeqs))
	}
	if !c.Yes {
		fmt.Printf("\nThis would erase %s.\nNothing has been done: add --yes.\n", what)
		return nil
	}
	err := privacy.Erase(ctx, eraser, subject, found)
	if err == nil {
		fmt.Printf("\nErased %s.\nBackups, the rescue stream, shops that have the event, and the chain are beyond this command.\n", what)
	}
	return err
}
