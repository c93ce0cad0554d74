package store

import (
	"context"
	"fmt"
	"regexp"
	"strings"
	"time"
	"unicode"

	"github.com/jackc/pgx/v5"
)

// Subject says whose personal data is meant. One of its ids is set.
type Subject struct {
	UserID, OrderID string
	PaymentSeq      int64
	// Store, if set, leaves the others alone.
	Store string
}

// Personal names rows that may hold personal data. A payment stands for the deliveries that made or repeat it, too.
type Personal struct {
	PaymentSeqs []int64
	DeliveryIDs []int64
}

// IsEmpty is true if it names none.
func (p Personal) IsEmpty() bool { return len(p.PaymentSeqs)+len(p.DeliveryIDs) == 0 }

func notErased(kind, number string) string {
	return `NOT EXISTS (SELECT FROM allscale.erasures e WHERE e.kind = '` + kind + `' AND e.number = ` + number + ` AND erased_at IS NOT NULL)`
}

// PersonalDataOf finds what is not erased yet. It reads whole tables, so as to rely on no index being up to date.
func (db *DB) PersonalDataOf(ctx context.Context, s Subject) (Personal, error) {
	found, err := collectWithoutJIT[Personal](ctx, db, `
		WITH ordered AS (
			SELECT checkout_intent_id, store FROM allscale.registrations WHERE order_id = nullif(@order, '')
			UNION SELECT checkout_intent_id, store FROM allscale.checkout_intents WHERE order_id = nullif(@order, '')
		), paid AS (
			SELECT seq, checkout_intent_id, store, transaction_id FROM allscale.payments
			WHERE @store IN ('', store) AND (
				user_id = nullif(@user, '') OR order_id = nullif(@order, '') OR seq = @seq OR (checkout_intent_id, store) IN (TABLE ordered))
		), loose AS MATERIALIZED (
			SELECT id, store, body, allscale.readable(body) AS fields FROM allscale.deliveries
			WHERE kind = 'payment' AND outcome <> 'stored' AND @store IN ('', store) AND `+notErased("delivery", "id")+`
		)
		SELECT ARRAY(SELECT seq FROM paid WHERE `+notErased("payment", "seq")+` ORDER BY seq) AS payment_seqs, ARRAY(
			SELECT id FROM loose
			WHERE fields ->> 'user_id' = nullif(@user, '') OR fields ->> 'order_id' = nullif(@order, '')
			   OR (fields ->> 'all_scale_checkout_intent_id', store) IN (SELECT checkout_intent_id, store FROM paid UNION TABLE ordered)
			   OR (fields ->> 'all_scale_transaction_id', store) IN (SELECT transaction_id, store FROM paid)
			   -- What is not shaped like a payment is searched for the id, as a whole word.
			   OR fields ->> 'all_scale_checkout_intent_id' IS NULL AND encode(body, 'escape') ~ @word
			ORDER BY id) AS delivery_ids`,
		pgx.NamedArgs{"user": s.UserID, "order": s.OrderID, "seq": s.PaymentSeq, "store": s.Store, "word": asWord(s.UserID + s.OrderID)})
	if err != nil {
		return Personal{}, err
	}
	return found[0], nil
}

// asWord is a pattern for an id in what encode(…, 'escape') gives, or nil for no id.
func asWord(id string) *string {
	if id == "" {
		return nil
	}
	var escaped strings.Builder
	for _, c := range []byte(strings.ReplaceAll(id, `\`, `\\`)) {
		if c > unicode.MaxASCII {
			fmt.Fprintf(&escaped, `\%03o`, c)
		} else {
			escaped.WriteByte(c)
		}
	}
	return new(`(?<![\w-])` + regexp.QuoteMeta(escaped.String()) + `(?![\w-])`)
}

// awaited is true of a row of the feed that some destination has yet to accept.
const awaited = `EXISTS (
	SELECT FROM allscale.destinations d WHERE feed.seq > d.cursor AND ` + wanted + `
	OR EXISTS (SELECT FROM allscale.parked_events p WHERE (destination, p.seq) = (d.name, feed.seq) AND next_attempt_at IS NOT NULL))`

// CountAwaited counts the payments among seqs that some destination has yet to accept.
func (db *DB) CountAwaited(ctx context.Context, seqs []int64) (count int64, err error) {
	err = db.reads.QueryRow(ctx, `SELECT count(*) FROM allscale.feed WHERE seq = ANY ($1) AND `+awaited, seqs).Scan(&count)
	return count, err
}

// Erase removes the personal data of a few rows. It is safe to repeat.
func (db *DB) Erase(ctx context.Context, rows Personal) error {
	args := pgx.NamedArgs{"seqs": rows.PaymentSeqs, "ids": rows.DeliveryIDs, "ordering": orderingLock}
	_, err := db.reads.Exec(ctx, `
		INSERT INTO allscale.erasures (kind, number, store, checkout)
		SELECT 'payment', seq, store, left(checkout_intent_id, 250) FROM allscale.payments WHERE seq = ANY (@seqs)
		UNION ALL SELECT 'delivery', id, store, allscale.checkout_of(body, webhook_id) FROM allscale.deliveries WHERE id = ANY (@ids)
		ORDER BY 1, 2 ON CONFLICT DO NOTHING`, args)
	if err == nil {
		// The ordering lock is taken for an instant. Commits after that know of the
		// erasure, and what those before it have kept is found in the next step.
		_, err = db.reads.Exec(ctx, `SELECT pg_advisory_xact_lock(@ordering)`, args)
	}
	if err != nil {
		return err
	}
	return pgx.BeginTxFunc(ctx, db.reads, withoutJIT, func(tx pgx.Tx) error {
		// It gives up soon on a row that is locked, since a webhook may be waiting for one that it holds.
		if _, err := tx.Exec(ctx, `SELECT set_config('lock_timeout', '500ms', true) FROM pg_advisory_xact_lock($1)`, searchLock); err != nil {
			return err
		}
		if _, err := tx.Exec(ctx, `SELECT allscale.commit_durably() FROM allscale.erase(@seqs, @ids)`, args); err != nil {
			return err
		}
		return reindex(ctx, tx, rows.PaymentSeqs)
	})
}

// ForgetReplies cuts the shop's own words from each destination's last error, if that is older than a moment.
func (db *DB) ForgetReplies(ctx context.Context, before time.Time) error {
	_, err := db.reads.Exec(ctx, `
		UPDATE allscale.destinations SET last_error = split_part(last_error, ':', 1) WHERE last_error_at < $1 AND last_error LIKE 'HTTP %:%'`, before)
	return err
}

// Aged is a payment that is past its time.
type Aged struct {
	Seq        int64
	ReceivedAt time.Time
	Erased     bool
	Awaited    bool
}

// AgedPayments returns the next payments, in order of time, that were received before a moment.
func (db *DB) AgedPayments(ctx context.Context, after Aged, before time.Time, limit int) ([]Aged, error) {
	return collectWithoutJIT[Aged](ctx, db, `
		SELECT seq, received_at, erased, NOT erased AND (SELECT `+awaited+` FROM allscale.feed WHERE seq = aged.seq) AS awaited FROM (
			SELECT seq, received_at, NOT `+notErased("payment", "seq")+` AS erased FROM allscale.payments
			WHERE received_at >= @at AND received_at < @before AND (received_at, seq) > (@at, @seq) ORDER BY received_at, seq LIMIT @limit
		) aged ORDER BY received_at, seq`, pgx.NamedArgs{"at": after.ReceivedAt, "seq": after.Seq, "before": before, "limit": limit})
}

// AgedDeliveries returns some that made no payment and are not erased, and counts those that are open in quarantine instead.
func (db *DB) AgedDeliveries(ctx context.Context, before time.Time, limit int) (ids []int64, open int64, err error) {
	aged := `FROM allscale.deliveries WHERE kind = 'payment' AND received_at < $1 AND ` + notErased("delivery", "id")
	err = db.reads.QueryRow(ctx, `
		SELECT ARRAY(SELECT id FROM (SELECT id `+aged+` AND outcome <> 'stored' AND outcome <> 'quarantined' OFFSET 0) loose LIMIT $2),
		       (SELECT count(*) `+aged+` AND outcome = 'quarantined')`, before, limit).Scan(&ids, &open)
	return ids, open, err
}
