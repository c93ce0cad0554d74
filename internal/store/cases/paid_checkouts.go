package cases

import (
	"context"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// ConfirmCheckouts brings the checkouts of the next new payments up to date, and reports whether there may be more. A
// checkout that had ended unpaid, or was given up on, is marked as confirmed, and AllScale is asked about it again to
// learn its fee. A checkout that is still in manual review keeps its status, and AllScale is asked about it at once.
//
// The commit of a payment cannot do this, since a shop's transaction may hold the checkout's row.
func (r *Reviewer) ConfirmCheckouts(ctx context.Context) (more bool, err error) {
	return store.Value[bool](ctx, r.db.General, `
		WITH next AS MATERIALIZED (
			SELECT seq, store, checkout_intent_id FROM allscale.payments
			WHERE seq > coalesce((SELECT seq FROM allscale.cursors WHERE task = 'paid_checkouts'), 0) ORDER BY seq LIMIT @most
		), behind AS MATERIALIZED (
			SELECT DISTINCT i.checkout_intent_id, i.store, status = allscale.status_code('PENDING_MANUAL_OPERATION') AND end_reason IS NULL AS in_review
			FROM next, allscale.watch_of(next.store, next.checkout_intent_id) i
			WHERE allscale.ended_unpaid(status) OR status = allscale.status_code('PENDING_MANUAL_OPERATION') OR end_reason = 'gave_up'
		), confirmed AS (
			UPDATE allscale.checkout_intents i
			SET status = allscale.status_code('CONFIRMED'), confirmed_at = coalesce(confirmed_at, now()),
				watched_at = now(), next_check_at = now(), end_reason = NULL
			FROM behind WHERE (i.checkout_intent_id, i.store) = (behind.checkout_intent_id, behind.store) AND in_review IS NOT TRUE
		), hurried AS (
			UPDATE allscale.checkout_intents i SET next_check_at = now()
			FROM behind WHERE (i.checkout_intent_id, i.store) = (behind.checkout_intent_id, behind.store) AND in_review AND end_reason IS NULL
		), moved AS (
			INSERT INTO allscale.cursors AS c (task, seq) SELECT 'paid_checkouts', max(seq) FROM next HAVING count(*) > 0
			ON CONFLICT (task) DO UPDATE SET seq = greatest(c.seq, excluded.seq)
		)
		SELECT count(*) = @most::bigint FROM next`, store.Args{"most": paymentsAtOnce}, store.NoJIT, store.NoSeqScans)
}
