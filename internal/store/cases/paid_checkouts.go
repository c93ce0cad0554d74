package cases

import (
	"context"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

const (
	// A watch that is younger than this has its next check within five minutes, so its payment need not hurry it.
	closelyWatched = 10 * time.Minute
	// The API is asked to confirm a payment for this long.
	confirmableFor = 30 * 24 * time.Hour
)

// ConfirmCheckouts brings the checkouts of the next new payments up to date, and reports whether there may be more.
//
//   - A checkout that had ended unpaid, or was given up on, is marked as confirmed, and its watch starts again.
//   - One that AllScale did not know keeps its status, and its watch starts again.
//   - One that is in manual review, or is checked only seldom by now, is asked about at once.
//
// The commit of a payment cannot do this, since a shop's transaction may hold the checkout's row.
func (r *Reviewer) ConfirmCheckouts(ctx context.Context) (more bool, err error) {
	more, err = r.followPayments(ctx)
	if more || err != nil {
		return more, err
	}
	return false, r.releaseHeldFunds(ctx)
}

// releaseHeldFunds closes each funds_held case whose money has come. No check would notice a payment that names the
// held transaction after the watch has ended.
func (r *Reviewer) releaseHeldFunds(ctx context.Context) error {
	_, err := store.All[struct{}](ctx, r.db.General, `
		SELECT FROM (
			SELECT store, checkout_intent_id FROM allscale.cases c
			WHERE closed_at IS NULL AND kind = 'funds_held' AND EXISTS (SELECT FROM allscale.payments_of(c.store, c.checkout_intent_id))
			ORDER BY id
		) paid, allscale.release_held_funds(paid.store, paid.checkout_intent_id)`, nil, store.NoJIT, store.NoSeqScans)
	return err
}

func (r *Reviewer) followPayments(ctx context.Context) (more bool, err error) {
	return store.Value[bool](ctx, r.db.General, `
		WITH next AS MATERIALIZED (
			SELECT seq, store, checkout_intent_id, received_at > now() - @confirmable_for::interval AS is_recent FROM allscale.payments
			WHERE seq > coalesce((SELECT seq FROM allscale.cursors WHERE task = 'paid_checkouts'), 0) ORDER BY seq LIMIT @most
		), behind AS MATERIALIZED (
			SELECT i.checkout_intent_id, i.store, min(CASE
				WHEN allscale.ended_unpaid(status) OR end_reason = 'gave_up' THEN 'confirm'
				WHEN end_reason = 'not_found' AND is_recent THEN 'restart'
				WHEN end_reason IS NULL AND (
					status = allscale.status_code('PENDING_MANUAL_OPERATION') OR watched_at < now() - @closely_watched::interval) THEN 'hurry'
				END) AS need
			FROM next, allscale.watch_of(next.store, next.checkout_intent_id) i GROUP BY 1, 2
		), changed AS (
			UPDATE allscale.checkout_intents i
			SET status = CASE need WHEN 'confirm' THEN allscale.status_code('CONFIRMED') ELSE status END,
				confirmed_at = coalesce(confirmed_at, CASE need WHEN 'confirm' THEN now() END),
				watched_at = now(), next_check_at = now(), end_reason = NULL
			FROM behind WHERE (i.checkout_intent_id, i.store) = (behind.checkout_intent_id, behind.store) AND need IN ('confirm', 'restart')
		), hurried AS (
			UPDATE allscale.checkout_intents i SET next_check_at = least(next_check_at, now())
			FROM behind WHERE (i.checkout_intent_id, i.store) = (behind.checkout_intent_id, behind.store) AND need = 'hurry' AND end_reason IS NULL
		), moved AS (
			INSERT INTO allscale.cursors AS c (task, seq) SELECT 'paid_checkouts', max(seq) FROM next HAVING count(*) > 0
			ON CONFLICT (task) DO UPDATE SET seq = greatest(c.seq, excluded.seq)
		)
		SELECT count(*) = @most::bigint FROM next`,
		store.Args{"most": paymentsAtOnce, "closely_watched": closelyWatched, "confirmable_for": confirmableFor}, store.NoJIT, store.NoSeqScans)
}
