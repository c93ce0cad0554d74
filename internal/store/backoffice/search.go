package backoffice

import (
	"context"
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// How far a search goes where there is no index.
const (
	searchedPayments = 2 * blockSize
	// SearchedPayouts is how many of the latest payouts are searched by hash, and regardless of letter case. Older
	// payouts are found only by an exact id.
	SearchedPayouts = 20_000
	// SearchedDeliveries is how many of the latest quarantined deliveries are searched, and how many of the latest
	// dismissed ones. Only the first 8 KiB of each body is read.
	SearchedDeliveries = 1000
	searchedBodyBytes  = 8 << 10
)

// Terms are the spellings of an id to look for. The case of ASCII letters does not matter.
type Terms []string

func (t Terms) args() store.Args {
	folded := make([]string, len(t))
	for i, term := range t {
		folded[i] = strings.Map(func(r rune) rune {
			if r <= unicode.MaxASCII {
				return unicode.ToLower(r)
			}
			return r
		}, term)
	}
	return store.Args{"exact": []string(t), "folded": slices.Compact(slices.Sorted(slices.Values(folded)))}
}

// Findings are the newest rows that a search has found.
type Findings[T any] struct {
	Page[T]
	// Partial is true if some rows could not be searched in every way.
	Partial bool
}

// paymentsWithTerms tries each way in which a payment can be found, and takes the newest payments from each way.
const paymentsWithTerms = `
	WITH wanted AS NOT MATERIALIZED (
		SELECT seq, store, order_id, checkout_intent_id, transaction_id, webhook_id,
		       (allscale.search_terms(p) || ARRAY[lower(webhook_id), lower(transaction_id)]) && @folded::text[] AS has_term
		FROM allscale.payments p
		WHERE seq < @before
		  AND (@store = '' OR store = @store)
		  AND (@since::timestamptz IS NULL OR received_at >= @since)
		  AND (@until::timestamptz IS NULL OR received_at < @until)
		  AND (@coin = '' OR upper(coin_symbol COLLATE "C") = upper(@coin COLLATE "C"))
		  AND (@match = '' OR @match = (SELECT match FROM allscale.current_match(p.seq)))
	), unindexed AS (
		-- There are few, unless the index is being built.
		(SELECT seq, allscale.search_terms(p) || ARRAY[lower(webhook_id), lower(transaction_id)] AS terms
		 FROM allscale.payments p WHERE seq >= @unindexed ORDER BY seq DESC LIMIT @scan)
		UNION ALL
		-- A late webhook may have changed a recovered payment since it was indexed.
		(SELECT seq, allscale.search_terms(p) || ARRAY[lower(webhook_id), lower(transaction_id)]
		 FROM allscale.payments p WHERE source = 'api' ORDER BY checkout_intent_id DESC LIMIT @scan / 2)
	)
	(SELECT seq FROM wanted WHERE order_id = ANY (@exact::text[]) ORDER BY seq DESC LIMIT @limit)
	UNION (SELECT seq FROM wanted WHERE checkout_intent_id = ANY (@exact::text[]) ORDER BY seq DESC LIMIT @limit)
	UNION (SELECT seq FROM wanted WHERE transaction_id = ANY (@exact::text[]) ORDER BY seq DESC LIMIT @limit)
	UNION (SELECT seq FROM wanted WHERE webhook_id = ANY (@exact::text[]) ORDER BY seq DESC LIMIT @limit)
	UNION (
		SELECT seq FROM wanted
		WHERE (checkout_intent_id, store) IN (SELECT checkout_intent_id, store FROM allscale.registrations WHERE lower(order_id) = ANY (@folded::text[]))
		ORDER BY seq + 0 DESC LIMIT @limit)
	UNION (
		SELECT seq FROM wanted WHERE seq = ANY (ARRAY(
			SELECT seq FROM unindexed WHERE terms && @folded::text[]
			UNION ALL SELECT seq FROM allscale.late_matches WHERE lower(order_id) = ANY (@folded::text[])))
		ORDER BY seq DESC LIMIT @limit)
	UNION
	SELECT hit.seq FROM unnest(@folded::text[]) term, LATERAL (
		SELECT found.seq FROM allscale.search_candidates(term, @before, @block_size, @buckets) candidate,
		LATERAL (SELECT seq FROM wanted WHERE seq = candidate.seq AND has_term OFFSET 0) found
		-- A block's hits come in no order, so a limit must not cut one.
		ORDER BY candidate.block DESC FETCH FIRST (@limit::int) ROWS WITH TIES
	) hit`

// SearchPayments finds payments by order, intent, transaction, webhook, user, wallet or hash. Of the filter, it uses
// the store, period, coin and match.
func (q *Queries) SearchPayments(ctx context.Context, terms Terms, f Filter, before Position, limit int) (found Findings[Payment], err error) {
	args, err := q.indexArgs(ctx)
	if err != nil {
		return found, err
	}
	maps.Copy(args, f.args())
	maps.Copy(args, terms.args())
	args["before"] = before.Seq
	args["limit"] = limit + 1
	seqs, err := store.Column[int64](ctx, q.db.General, paymentsWithTerms, args, store.NoJIT)
	if err != nil {
		return found, err
	}
	rows, err := PaymentList.read(ctx, q, selection{seqs: seqs, newestFirst: true, limit: limit + 1})
	if err != nil {
		return found, err
	}
	found.Page = PaymentList.page(rows, limit, nil)
	found.Partial, err = store.Value[bool](ctx, q.db.General, `
		SELECT EXISTS (SELECT FROM allscale.payments WHERE seq >= @unindexed ORDER BY seq DESC OFFSET @scan)`, args)
	return found, err
}

// indexArgs returns the query arguments that give the search index's shape, the seq at which the index ends, and how
// many payments to read beyond that seq.
func (q *Queries) indexArgs(ctx context.Context) (store.Args, error) {
	unindexed, err := firstUnindexed(ctx, q.db.General)
	return store.Args{"block_size": blockSize, "buckets": buckets, "unindexed": unindexed, "scan": searchedPayments}, err
}

// EventSubject returns the checkout intent, or the claim link, of the event with an id.
func (q *Queries) EventSubject(ctx context.Context, id string) (string, error) {
	args, err := q.indexArgs(ctx)
	if err != nil {
		return "", err
	}
	args["id"] = id
	args["before"] = End.Seq
	return store.Value[string](ctx, q.db.General, `
		SELECT checkout_intent_id FROM allscale.other_events WHERE id = @id
		UNION ALL
		SELECT checkout_intent_id FROM (SELECT left(@id, 12)) asked (term), LATERAL (
			SELECT seq FROM allscale.search_candidates(term, @before, @block_size, @buckets)
			UNION ALL
			SELECT seq FROM (SELECT seq, checkout_intent_id FROM allscale.payments WHERE seq >= @unindexed ORDER BY seq DESC LIMIT @scan) latest
			WHERE allscale.event_id_start(checkout_intent_id) = term
		) candidate, LATERAL (SELECT checkout_intent_id FROM allscale.feed WHERE seq = candidate.seq AND id = @id OFFSET 0) event
		LIMIT 1`, args)
}

// SearchIntents finds a checkout by its intent, its order or its transaction's hash.
func (q *Queries) SearchIntents(ctx context.Context, terms Terms, limit int) (Findings[Intent], error) {
	intents, err := store.One[intentSet](ctx, q.db.General, `
		SELECT coalesce(array_agg(checkout_intent_id), '{}') AS intents, coalesce(array_agg(store), '{}') AS stores FROM (
			SELECT checkout_intent_id, store FROM allscale.checkout_intents
			WHERE lower(checkout_intent_id) = ANY (@folded::text[]) OR lower(order_id COLLATE "C") = ANY (@folded::text[])
			UNION ALL
			SELECT checkout_intent_id, store FROM allscale.registrations WHERE lower(order_id) = ANY (@folded::text[])
			UNION ALL
			SELECT checkout_intent_id, store FROM allscale.checkout_statuses WHERE lower(tx_hash) = ANY (@folded::text[]) AND tx_hash IS NOT NULL
			LIMIT 1000
		) found`, terms.args(), store.NoJIT)
	if err != nil {
		return Findings[Intent]{}, err
	}
	rows, err := IntentList.read(ctx, q, selection{intents: &intents, newestFirst: true, limit: limit + 1})
	return Findings[Intent]{Page: IntentList.page(rows, limit, nil)}, err
}

// SearchPayouts finds payout events by claim link, reference, webhook or hash.
func (q *Queries) SearchPayouts(ctx context.Context, terms Terms, limit int) (found Findings[ClaimLinkEvent], err error) {
	args := terms.args()
	args["scan"] = SearchedPayouts
	args["limit"] = limit + 1
	seqs, err := store.Column[int64](ctx, q.db.General, `
		SELECT seq FROM allscale.claim_link_events
		WHERE claim_link_id = ANY (@exact::text[]) OR reference_id = ANY (@exact::text[]) OR webhook_id = ANY (@exact::text[])
		UNION
		SELECT seq FROM (SELECT * FROM allscale.claim_link_events ORDER BY seq DESC LIMIT @scan) latest
		WHERE @folded::text[] && ARRAY[
			lower(claim_link_id), lower(reference_id), lower(webhook_id), lower(claim_tx_hash COLLATE "C"), lower(refund_tx_hash COLLATE "C")]
		ORDER BY seq DESC LIMIT @limit`, args, store.NoJIT)
	if err != nil {
		return found, err
	}
	rows, err := PayoutList.read(ctx, q, selection{seqs: seqs, newestFirst: true, limit: limit + 1})
	if err != nil {
		return found, err
	}
	found.Page = PayoutList.page(rows, limit, nil)
	found.Partial, err = store.Value[bool](ctx, q.db.General, `
		SELECT EXISTS (SELECT FROM allscale.claim_link_events ORDER BY seq DESC OFFSET @scan)`, args)
	return found, err
}

// SearchQuarantine finds quarantined and dismissed deliveries that have a term as a value in their body, or as their
// webhook id.
func (q *Queries) SearchQuarantine(ctx context.Context, terms Terms, limit int) (found Findings[Kept], err error) {
	var matching []Kept
	for _, outcome := range []store.Outcome{store.Quarantined, store.Dismissed} {
		kept, err := store.All[Kept](ctx, q.db.General, `
			SELECT id, store, kind, webhook_id, outcome, coalesce(reason, '') AS reason, event_seq, received_at, substring(body FOR @bytes) AS body
			FROM allscale.deliveries WHERE outcome = @outcome ORDER BY id DESC LIMIT @limit`,
			store.Args{"outcome": string(outcome), "bytes": searchedBodyBytes + 1, "limit": SearchedDeliveries + 1})
		if err != nil {
			return found, err
		}
		for i, k := range kept {
			found.Partial = found.Partial || i == SearchedDeliveries || len(k.Body) > searchedBodyBytes
			if payload.Mentions(k.Body, terms) || slices.Contains(terms, k.WebhookID) {
				matching = append(matching, k)
			}
		}
	}
	found.Page = DeliveryList.page(matching, limit, nil)
	return found, nil
}
