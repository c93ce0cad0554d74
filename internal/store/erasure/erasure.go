// Package erasure finds what is stored about a payer, and removes it. It holds up no webhook.
package erasure

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
)

// Eraser finds and removes personal data. It is safe for concurrent use, also by several replicas.
type Eraser struct{ db *store.DB }

// New returns an Eraser that uses db.
func New(db *store.DB) *Eraser { return &Eraser{db} }

// Personal names rows that may hold personal data. Naming a payment includes the deliveries that made or repeat it.
type Personal struct {
	PaymentSeqs []int64
	DeliveryIDs []int64
	// CaseIDs are cases that have a note, even a note that was written after the case's payment was erased.
	CaseIDs []int64
	// NotedSeqs are payments with a note on a refund, or a reason for a decline, even if they were erased before it.
	NotedSeqs []int64
}

// IsEmpty is true if p names no rows.
func (p Personal) IsEmpty() bool {
	return len(p.PaymentSeqs)+len(p.DeliveryIDs)+len(p.CaseIDs)+len(p.NotedSeqs) == 0
}

// CountAwaited counts the payments among seqs that some destination has yet to accept.
func (e *Eraser) CountAwaited(ctx context.Context, seqs []int64) (int64, error) {
	return store.Value[int64](ctx, e.db.General, `
		SELECT count(*) FROM unnest(@seqs::bigint[]) seq WHERE allscale.is_awaited(seq)`, store.Args{"seqs": seqs}, store.NoJIT)
}

// Erase removes the personal data of a few rows. It is safe to repeat.
func (e *Eraser) Erase(ctx context.Context, rows Personal) error {
	args := store.Args{"seqs": rows.PaymentSeqs, "ids": rows.DeliveryIDs, "ordering": store.OrderingLock}
	_, err := e.db.General.Exec(ctx, `
		INSERT INTO allscale.erasures (kind, number, store, checkout)
		SELECT 'payment', seq, store, left(checkout_intent_id, 250) FROM allscale.payments WHERE seq = ANY (@seqs)
		UNION ALL SELECT 'delivery', id, store, allscale.checkout_of(body, webhook_id) FROM allscale.deliveries WHERE id = ANY (@ids)
		ORDER BY 1, 2 ON CONFLICT DO NOTHING`, args)
	if err == nil {
		// Take the ordering lock for an instant. Commits after that see the new rows of erasures, and leave the payer
		// out. Whatever earlier commits have stored is removed in the next step.
		_, err = e.db.General.Exec(ctx, `SELECT pg_advisory_xact_lock(@ordering)`, args)
	}
	if err != nil {
		return err
	}
	return store.Transact(ctx, e.db.General, func(tx pgx.Tx) error {
		// Give up soon on a locked row, since a webhook may be waiting for a row that this transaction already holds.
		if _, err := tx.Exec(ctx, `SELECT set_config('lock_timeout', '500ms', true) FROM pg_advisory_xact_lock($1)`, store.SearchLock); err != nil {
			return err
		}
		if _, err := tx.Exec(ctx, `SELECT allscale.commit_durably() FROM allscale.erase(@seqs, @ids)`, args); err != nil {
			return err
		}
		return backoffice.Reindex(ctx, tx, rows.PaymentSeqs)
	}, store.NoJIT)
}

// EraseNotes removes the free text of the rows' CaseIDs and NotedSeqs.
func (e *Eraser) EraseNotes(ctx context.Context, rows Personal) error {
	return store.ExecConfirmed(ctx, e.db.General, `SELECT allscale.commit_durably() FROM allscale.erase_notes(@cases, @payments)`,
		store.Args{"cases": rows.CaseIDs, "payments": rows.NotedSeqs})
}

// ForgetNotes removes the notes and the shop's reasons that were written before a moment.
func (e *Eraser) ForgetNotes(ctx context.Context, before time.Time) error {
	_, err := e.db.General.Exec(ctx, `
		WITH closings AS (
			UPDATE allscale.cases SET note = NULL WHERE note IS NOT NULL AND closed_at < $1
		), reopenings AS (
			UPDATE allscale.reopenings SET note = NULL, reopen_note = CASE WHEN reopened_at >= $1 THEN reopen_note END
			WHERE note IS NOT NULL AND closed_at < $1 OR reopen_note IS NOT NULL AND reopened_at < $1
		), refunds AS (
			UPDATE allscale.refunds SET note = NULL WHERE note IS NOT NULL AND recorded_at < $1
		)
		UPDATE allscale.declines SET reason = NULL WHERE reason IS NOT NULL AND declined_at < $1`, before)
	return err
}

// ForgetReplies cuts the shop's reply, which may name a payer, from each destination's last error that is older than a
// moment. The HTTP status stays.
func (e *Eraser) ForgetReplies(ctx context.Context, before time.Time) error {
	_, err := e.db.General.Exec(ctx, `
		WITH forgotten AS (
			UPDATE allscale.destinations SET last_error = split_part(last_error, ':', 1) WHERE last_error_at < $1 AND last_error LIKE 'HTTP %:%' RETURNING name
		)
		SELECT allscale.commit_durably() FROM forgotten LIMIT 1`, before)
	return err
}

// Confirm returns once every erasure that is visible is also durable. An earlier attempt may have committed without
// reaching the standbys.
func (e *Eraser) Confirm(ctx context.Context) error {
	return store.ExecConfirmed(ctx, e.db.General, `SELECT allscale.commit_durably()`, nil)
}
