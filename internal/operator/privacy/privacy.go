// Package privacy removes what is stored about a payer, on request or by age. It
// keeps the money, the business ids and seq, and holds up no webhook.
package privacy

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/operator/export"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/erasure"
)

const (
	batchRows = 200
	shownRows = 20
)

// erase works in small batches. The payments go last: they are what leads to
// the deliveries, should it be interrupted.
func erase(ctx context.Context, eraser *erasure.Eraser, rows erasure.Personal) error {
	for ids := range slices.Chunk(rows.CaseIDs, batchRows) {
		if err := eraser.EraseNotes(ctx, ids); err != nil {
			return err
		}
	}
	for ids := range slices.Chunk(rows.DeliveryIDs, batchRows) {
		if err := eraser.Erase(ctx, erasure.Personal{DeliveryIDs: ids}); err != nil {
			return err
		}
	}
	for seqs := range slices.Chunk(rows.PaymentSeqs, batchRows) {
		if err := eraser.Erase(ctx, erasure.Personal{PaymentSeqs: seqs}); err != nil {
			return err
		}
	}
	return nil
}

// Erase removes what was found of a subject, and whatever of it arrives meanwhile.
func Erase(ctx context.Context, eraser *erasure.Eraser, subject erasure.Subject, found erasure.Personal) (err error) {
	for err == nil && !found.IsEmpty() {
		if err = erase(ctx, eraser, found); err == nil {
			found, err = eraser.PersonalDataOf(ctx, subject)
		}
	}
	if err != nil {
		return fmt.Errorf("not all is erased, so run this again: %w", err)
	}
	return eraser.ForgetReplies(ctx, time.Now())
}

// Describe lists the first of the rows, by their business ids alone.
func Describe(ctx context.Context, queries *backoffice.Queries, eraser *erasure.Eraser, found erasure.Personal, out io.Writer) error {
	table := [][]string{{"", "RECEIVED (UTC)", "STORE", ""}}
	for _, seq := range found.PaymentSeqs[:min(len(found.PaymentSeqs), shownRows)] {
		p, err := queries.Payment(ctx, seq)
		if err != nil {
			return err
		}
		table = append(table, []string{fmt.Sprint("Payment ", seq), export.Clock(&p.ReceivedAt), p.Store,
			fmt.Sprintf("%s %s, order %s", p.AmountCoins, p.Coin(), cmp.Or(export.Text(p.OrderID), "unknown"))})
	}
	for _, id := range found.DeliveryIDs[:min(len(found.DeliveryIDs), shownRows)] {
		k, err := queries.Kept(ctx, id)
		if err != nil {
			return err
		}
		table = append(table, []string{fmt.Sprint("Delivery ", id), export.Clock(&k.ReceivedAt), k.Store, strings.TrimSpace(string(k.Outcome) + " " + k.Reason)})
	}
	if more := len(found.PaymentSeqs) + len(found.DeliveryIDs) - len(table[1:]); more > 0 {
		table = append(table, []string{fmt.Sprintf("and %d more", more)})
	}
	if err := export.Table(out, table); err != nil {
		return err
	}
	awaited, err := eraser.CountAwaited(ctx, found.PaymentSeqs)
	if awaited > 0 {
		fmt.Fprintf(out, "\nA destination still awaits %d of these payments. It would get them without the payer and extra_obj.\n", awaited)
	}
	return err
}
