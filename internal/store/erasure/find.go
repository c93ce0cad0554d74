package erasure

import (
	"context"
	"fmt"
	"regexp"
	"strings"
	"unicode"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// Subject says whose personal data is meant. One of its ids is set.
type Subject struct {
	UserID, OrderID, Wallet string
	PaymentSeq, DeliveryID  int64
	// Store, if set, limits the search to that store.
	Store string
}

// Found is the rows that hold a subject's personal data, in Personal, and the rows that only might. A person decides
// about the latter.
type Found struct {
	Personal
	// MentionIDs are deliveries whose body is not shaped like a payment, and merely mentions the subject. Erasing such
	// a body leaves nothing of it, and it may be about another person's money.
	MentionIDs []int64
	// WalletSeqs and WalletDeliveryIDs are other payments and deliveries from a wallet that the subject paid from, and
	// Wallets lists those wallets. A wallet may be an exchange's, which many people share.
	WalletSeqs        []int64
	WalletDeliveryIDs []int64
	Wallets           []string
}

// PersonalDataOf finds a subject's data that is not erased yet. It reads whole tables, so that it does not depend on
// any index being up to date.
func (e *Eraser) PersonalDataOf(ctx context.Context, s Subject) (Found, error) {
	return store.One[Found](ctx, e.db.General, `
		WITH ordered AS (
			SELECT checkout_intent_id, store FROM allscale.registrations WHERE order_id = nullif(@order, '')
			UNION SELECT checkout_intent_id, store FROM allscale.checkout_intents WHERE order_id = nullif(@order, '')
		), paid AS (
			SELECT seq, checkout_intent_id, store, transaction_id, tx_from FROM allscale.payments
			WHERE @store IN ('', store) AND (
				user_id = nullif(@user, '') OR order_id = nullif(@order, '') OR lower(tx_from) = lower(nullif(@wallet, '')) OR seq = @seq
				OR seq = (SELECT event_seq FROM allscale.deliveries WHERE id = @delivery AND kind = 'payment' AND outcome = 'stored')
				OR (checkout_intent_id, store) IN (TABLE ordered)
				OR seq IN (SELECT seq FROM allscale.late_matches WHERE order_id = nullif(@order, ''))
				OR seq IN (SELECT payment_seq FROM allscale.declines WHERE order_id = nullif(@order, '')))
		), loose AS MATERIALIZED (
			SELECT id, store, body, allscale.readable(body) AS fields FROM allscale.deliveries
			WHERE outcome <> 'stored' AND @store IN ('', store) AND allscale.may_hold_payer(kind, outcome, body)
			  AND NOT EXISTS (SELECT FROM allscale.erasures e WHERE e.kind = 'delivery' AND number = id AND erased_at IS NOT NULL)
		), theirs AS (
			SELECT id, fields ->> 'tx_from' AS tx_from FROM loose
			WHERE id = @delivery OR fields ->> 'user_id' = nullif(@user, '') OR fields ->> 'order_id' = nullif(@order, '')
			   OR lower(fields ->> 'tx_from') = lower(nullif(@wallet, ''))
			   OR (fields ->> 'all_scale_checkout_intent_id', store) IN (SELECT checkout_intent_id, store FROM paid UNION TABLE ordered)
			   OR (fields ->> 'all_scale_transaction_id', store) IN (SELECT transaction_id, store FROM paid)
		), wallets AS (
			SELECT lower(tx_from) FROM paid WHERE tx_from <> '' UNION SELECT lower(tx_from) FROM theirs WHERE tx_from <> ''
		), same_wallet AS (
			SELECT seq, NULL::bigint AS id, tx_from FROM allscale.payments
			WHERE EXISTS (TABLE wallets) AND @store IN ('', store) AND lower(tx_from) IN (TABLE wallets) AND seq NOT IN (SELECT seq FROM paid)
			UNION ALL
			SELECT NULL, id, fields ->> 'tx_from' FROM loose WHERE lower(fields ->> 'tx_from') IN (TABLE wallets) AND id NOT IN (SELECT id FROM theirs)
		)
		SELECT ARRAY(
			SELECT seq FROM paid
			WHERE NOT EXISTS (SELECT FROM allscale.erasures WHERE kind = 'payment' AND number = seq AND erased_at IS NOT NULL)
			ORDER BY seq
		) AS payment_seqs, ARRAY(
			SELECT id FROM theirs ORDER BY id
		) AS delivery_ids, ARRAY(
			SELECT id FROM allscale.cases c
			WHERE @store IN ('', store) AND (
				order_id = nullif(@order, '') OR delivery_id = @delivery OR delivery_id IN (SELECT id FROM theirs)
				OR (checkout_intent_id, store) IN (SELECT checkout_intent_id, store FROM paid UNION TABLE ordered)
			) AND (
				note IS NOT NULL
				OR EXISTS (SELECT FROM allscale.reopenings WHERE case_id = c.id AND coalesce(note, reopen_note) IS NOT NULL)
				OR EXISTS (SELECT FROM allscale.refunds WHERE case_id = c.id AND note IS NOT NULL))
			ORDER BY id
		) AS case_ids, ARRAY(
			SELECT seq FROM paid
			WHERE EXISTS (SELECT FROM allscale.refunds WHERE payment_seq = seq AND note IS NOT NULL)
			   OR EXISTS (SELECT FROM allscale.declines WHERE payment_seq = seq AND reason IS NOT NULL)
			ORDER BY seq
		) AS noted_seqs, ARRAY(
			SELECT id FROM loose
			WHERE fields ->> 'all_scale_checkout_intent_id' IS NULL AND id NOT IN (SELECT id FROM theirs) AND (
				encode(body, 'escape') ~ @word OR (allscale.checkout_of(body, NULL), store) IN (SELECT checkout_intent_id, store FROM paid))
			ORDER BY id
		) AS mention_ids,
		ARRAY(SELECT seq FROM same_wallet WHERE seq IS NOT NULL ORDER BY seq) AS wallet_seqs,
		ARRAY(SELECT id FROM same_wallet WHERE id IS NOT NULL ORDER BY id) AS wallet_delivery_ids,
		ARRAY(SELECT DISTINCT ON (lower(tx_from)) tx_from FROM same_wallet) AS wallets`, store.Args{
		"user": s.UserID, "order": s.OrderID, "wallet": s.Wallet, "seq": s.PaymentSeq, "delivery": s.DeliveryID, "store": s.Store,
		"word": asWord(s.UserID + s.OrderID + s.Wallet),
	}, store.NoJIT)
}

// asWord returns a regular expression that finds an id as a whole word, in any letter case, in the output of Postgres's
// encode(…, 'escape'). It returns nil for an empty id.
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
	return new(`(?i)(?<![\w-])` + regexp.QuoteMeta(escaped.String()) + `(?![\w-])`)
}
