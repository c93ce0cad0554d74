// Package privacy removes what is stored about a payer, on request or by age. It
// keeps the money, the business ids and seq, and holds up no webhook.
package privacy

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/store/erasure"
)

const batchRows = 200

// erase erases rows in small batches. The payments go last, since after an interruption the next run needs them to find
// the deliveries.
func erase(ctx context.Context, eraser *erasure.Eraser, rows erasure.Personal) error {
	for ids := range slices.Chunk(rows.CaseIDs, batchRows) {
		if err := eraser.EraseNotes(ctx, erasure.Personal{CaseIDs: ids}); err != nil {
			return err
		}
	}
	for seqs := range slices.Chunk(rows.NotedSeqs, batchRows) {
		if err := eraser.EraseNotes(ctx, erasure.Personal{NotedSeqs: seqs}); err != nil {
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

// Erase removes the personal data that was found for a subject. It then searches again until nothing is left, to catch
// data that arrived meanwhile.
func Erase(ctx context.Context, eraser *erasure.Eraser, subject erasure.Subject, found erasure.Found) (err error) {
	for err == nil && !found.IsEmpty() {
		if err = erase(ctx, eraser, found.Personal); err == nil {
			found, err = eraser.PersonalDataOf(ctx, subject)
		}
	}
	if err == nil {
		err = cmp.Or(eraser.ForgetReplies(ctx, time.Now()), eraser.Confirm(ctx))
	}
	if err != nil {
		return fmt.Errorf("not all is erased, so run this again: %w", err)
	}
	return nil
}
