package checkouts

import (
	"context"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// A watch is young for its first hour, and Lease prefers young watches. It considers only the newest maxYoung of them,
// which bounds how much it reads.
const (
	youth    = time.Hour
	maxYoung = 2000
)

// Key names a checkout.
type Key struct{ Store, IntentID string }

func storesAndIntents(keys []Key) (stores, intents []string) {
	for _, key := range keys {
		stores = append(stores, key.Store)
		intents = append(intents, key.IntentID)
	}
	return stores, intents
}

// Turn says which watches to lease.
type Turn struct {
	Limit int
	// Asked are checkouts that a shop has asked about. They are due whatever their schedule says, unless they were
	// checked within AskedPause, or their watch has ended.
	Asked      []Key
	AskedPause time.Duration
	// Resting names the stores whose watches are left out.
	Resting []string
	// OverdueFirst takes the most overdue watches, regardless of Lease's priorities, so that no watch waits for ever.
	OverdueFirst bool
}

// Lease takes watches that are due, and hides them from other replicas for the length of the lease. If this replica
// dies, the watches simply fall due again.
//
// First come the checkouts in which money has moved, then those that a shop asked about, then the youngest, and then
// the most overdue. A checkout whose payment is already stored lacks only its fee, so it is in the last group. Postgres
// reads each group only as far as the limit needs.
func (w *Watches) Lease(ctx context.Context, turn Turn, lease time.Duration) ([]Watch, error) {
	askedStores, askedIntents := storesAndIntents(turn.Asked)
	return store.All[Watch](ctx, w.db.General, `
		WITH likely AS NOT MATERIALIZED (
			(SELECT checkout_intent_id, store, false AS asked FROM allscale.checkout_intents
			 WHERE status > allscale.status_code('PAYING') AND next_check_at <= now() ORDER BY next_check_at)
			UNION ALL
			(SELECT i.checkout_intent_id, i.store, true FROM unnest(@asked_stores::text[], @asked_intents::text[]) asked (store, intent),
			 allscale.watch_of(asked.store, asked.intent) i
			 WHERE (checked_at IS NULL OR checked_at < now() - @asked_pause::interval) AND (end_reason IS NULL OR next_check_at <= now())
			 ORDER BY checked_at NULLS FIRST)
			UNION ALL
			SELECT checkout_intent_id, store, false FROM (
				SELECT * FROM allscale.checkout_intents WHERE watched_at > now() - @youth::interval ORDER BY watched_at DESC LIMIT @max_young
			) young WHERE next_check_at <= now()
		), wanted AS NOT MATERIALIZED (
			SELECT * FROM (TABLE likely OFFSET 0) l WHERE NOT @overdue_first::boolean AND store <> ALL (@resting::text[])
			  AND NOT EXISTS (SELECT FROM allscale.payments_of(l.store, l.checkout_intent_id))
			UNION ALL
			(SELECT checkout_intent_id, store, false FROM allscale.checkout_intents
			 WHERE next_check_at <= now() AND store <> ALL (@resting) ORDER BY next_check_at)
		), taken AS MATERIALIZED (
			SELECT free.* FROM (TABLE wanted OFFSET 0) w, LATERAL (
				SELECT checkout_intent_id, store, next_check_at AS due_at FROM allscale.checkout_intents
				WHERE (checkout_intent_id, store) = (w.checkout_intent_id, w.store)
				  AND coalesce(next_check_at <= now() OR asked AND next_check_at IS NOT NULL, false)
				FOR UPDATE SKIP LOCKED
			) free LIMIT @limit
		)
		UPDATE allscale.checkout_intents i SET next_check_at = now() + @lease::interval
		FROM taken WHERE (i.checkout_intent_id, i.store) = (taken.checkout_intent_id, taken.store)
		RETURNING i.store, i.checkout_intent_id, status, watched_at, now() - watched_at AS age, now() - due_at AS overdue,
			coalesce((
				SELECT allscale.time_since(seen_at) FROM allscale.checkout_statuses s
				WHERE (s.checkout_intent_id, s.store, s.status) = (i.checkout_intent_id, i.store, i.status)), '0') AS in_status_for,
			coalesce(now() - confirmed_at, '0') AS confirmed_for,
			(SELECT allscale.time_since(received_at) FROM allscale.payments_of(i.store, i.checkout_intent_id) ORDER BY seq + 0 LIMIT 1) AS paid_for,
			EXISTS (
				SELECT FROM allscale.checkout_statuses s
				WHERE (s.checkout_intent_id, s.store, s.status) = (i.checkout_intent_id, i.store, allscale.status_code('CONFIRMED')) OFFSET 0
			) AS was_confirmed`,
		store.Args{
			"limit": turn.Limit, "lease": lease, "overdue_first": turn.OverdueFirst, "resting": append([]string{}, turn.Resting...),
			"asked_stores": askedStores, "asked_intents": askedIntents, "asked_pause": turn.AskedPause, "youth": youth, "max_young": maxYoung,
		}, store.NoJIT, store.NoSeqScans, store.NoBitmapScans, store.NoSorts, store.NoHashJoins, store.NoMergeJoins)
}

// AskAgain schedules a check of each of these checkouts that ended unpaid, or with no answer. It passes over a row that
// a shop's transaction holds.
func (w *Watches) AskAgain(ctx context.Context, keys []Key) error {
	if len(keys) == 0 {
		return nil
	}
	stores, intents := storesAndIntents(keys)
	_, err := store.Column[bool](ctx, w.db.General, `
		UPDATE allscale.checkout_intents i SET (watched_at, next_check_at, end_reason) = (SELECT * FROM allscale.asked_again(i))
		FROM unnest(@stores::text[], @intents::text[]) asked (store, intent), LATERAL (
			SELECT checkout_intent_id, store FROM allscale.checkout_intents e
			WHERE (checkout_intent_id, store) = (asked.intent, asked.store) AND allscale.may_ask_again(e)
			FOR UPDATE SKIP LOCKED
		) ended
		WHERE (i.checkout_intent_id, i.store) = (ended.checkout_intent_id, ended.store)
		RETURNING true`, store.Args{"stores": stores, "intents": intents}, store.NoJIT, store.NoSeqScans, store.NoHashJoins, store.NoMergeJoins)
	return err
}
