package store

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/jackc/pgx/v5"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
)

// How far a search goes where there is no index.
const (
	searchedPayments = 2 * blockSize
	// SearchedPayouts is how many of the latest are searched by hash, and in mixed letter case.
	SearchedPayouts = 20_000
	// SearchedDeliveries is how many of the latest in quarantine are searched, each to its first 8 KiB.
	SearchedDeliveries = 1000
	searchedBodyBytes  = 8 << 10
)

// Terms are the spellings of an id to look for. The case of ASCII letters does not matter.
type Terms []string

func (t Terms) args() pgx.NamedArgs {
	folded := make([]string, len(t))
	for i, term := range t {
		folded[i] = strings.Map(func(r rune) rune {
			if r <= unicode.MaxASCII {
				return unicode.ToLower(r)
			}
			return r
		}, term)
	}
	return pgx.NamedArgs{"exact": []string(t), "folded": slices.Compact(slices.Sorted(slices.Values(folded)))}
}

// Findings are the newest rows that a search has found.
type Findings[T any] struct {
	Leaf[T]
	// Partial is true if some rows could not be searched in every way.
	Partial bool
}

const (
	hasTerm = `ARRAY[` + searchKeys + `, lower(webhook_id), lower(transaction_id)] && @folded::text[]`
	// The payments that the index has not reached. There are few, unless it is being built.
	unindexedPayments = `FROM allscale.payments WHERE seq >= ` + firstUnindexed + ` ORDER BY seq DESC`
	registeredAs      = `SELECT checkout_intent_id, store FROM allscale.registrations WHERE lower(order_id) = ANY (@folded::text[])`
)

// SearchPayments finds an order, intent, transaction, webhook, user, wallet or hash.
func (db *DB) SearchPayments(ctx context.Context, terms Terms, f Filter, before Position, limit int) (found Findings[Payment], err error) {
	s := PaymentList.below(f, before)
	maps.Copy(s.args, terms.args())
	s.args["before"] = before.Seq
	wanted := strings.Join(s.conditions, " AND ")
	var ways []string
	for _, column := range []string{"order_id", "checkout_intent_id", "transaction_id", "webhook_id"} {
		ways = append(ways, `SELECT seq FROM allscale.payments WHERE `+column+` = ANY (@exact::text[]) AND `+wanted+` ORDER BY seq DESC LIMIT @limit`)
	}
	ways = append(ways,
		`SELECT seq FROM allscale.payments WHERE (checkout_intent_id, store) IN (`+registeredAs+`) AND `+wanted+` ORDER BY seq + 0 DESC LIMIT @limit`,
		fmt.Sprintf(`SELECT seq FROM (SELECT * %s LIMIT %d) payments WHERE %s AND %s ORDER BY seq DESC LIMIT @limit`, unindexedPayments, searchedPayments, hasTerm, wanted),
		// A late webhook may have changed a recovered payment since it was indexed.
		fmt.Sprintf(`SELECT seq FROM (SELECT * FROM allscale.payments WHERE source = 'api' ORDER BY checkout_intent_id DESC LIMIT %d) payments WHERE %s AND %s`,
			searchedPayments/2, hasTerm, wanted),
		// A block's hits come in no order, so a limit must not cut one.
		`SELECT hit.seq FROM unnest(@folded::text[]) term, LATERAL (
			SELECT found.seq FROM (`+inIndex+`) candidate,
			LATERAL (SELECT seq FROM allscale.payments WHERE seq = candidate.seq AND `+hasTerm+` AND `+wanted+` OFFSET 0) found
			ORDER BY candidate.block DESC FETCH FIRST (@limit::int) ROWS WITH TIES) hit`)
	s.conditions = []string{`seq = ANY (ARRAY((` + strings.Join(ways, `) UNION (`) + `)))`}

	rows, err := PaymentList.read(ctx, db, s, newestFirst, limit+1)
	if found.Leaf = PaymentList.leaf(rows, limit, nil); err == nil {
		found.Partial, err = db.hasMoreThan(ctx, searchedPayments, unindexedPayments)
	}
	return found, err
}

func (db *DB) hasMoreThan(ctx context.Context, count int, from string) (more bool, err error) {
	err = db.reads.QueryRow(ctx, `SELECT EXISTS (SELECT `+from+` OFFSET $1)`, count).Scan(&more)
	return more, err
}

// EventSubject returns the checkout intent, or the claim link, of the event with an id.
func (db *DB) EventSubject(ctx context.Context, id string) (string, error) {
	event, err := only[struct{ CheckoutIntentID string }](ctx, db, `
		SELECT checkout_intent_id FROM allscale.other_events WHERE id = @id
		UNION ALL
		SELECT checkout_intent_id FROM (SELECT left(@id, 12)) asked (term), LATERAL (
			SELECT seq FROM (`+inIndex+`) indexed
			UNION ALL SELECT seq FROM (SELECT seq, checkout_intent_id `+unindexedPayments+` LIMIT @scan) latest WHERE `+eventKey+` = term
		) candidate, LATERAL (SELECT checkout_intent_id FROM allscale.feed WHERE seq = candidate.seq AND id = @id OFFSET 0) event
		LIMIT 1`, pgx.NamedArgs{"id": id, "before": End.Seq, "scan": searchedPayments})
	return event.CheckoutIntentID, err
}

// SearchIntents finds a checkout by its intent, its order or its transaction's hash.
func (db *DB) SearchIntents(ctx context.Context, terms Terms, limit int) (Findings[Intent], error) {
	rows, err := IntentList.read(ctx, db, &selection{args: terms.args(), conditions: []string{`(checkout_intent_id, store) IN (
		SELECT checkout_intent_id, store FROM allscale.checkout_intents
		WHERE lower(checkout_intent_id) = ANY (@folded::text[]) OR lower(order_id COLLATE "C") = ANY (@folded::text[])
		UNION ALL ` + registeredAs + `
		UNION ALL SELECT checkout_intent_id, store FROM allscale.checkout_statuses WHERE lower(tx_hash) = ANY (@folded::text[]) AND tx_hash IS NOT NULL
		LIMIT 1000)`}}, newestFirst, limit+1)
	return Findings[Intent]{Leaf: IntentList.leaf(rows, limit, nil)}, err
}

// SearchPayouts finds a claim link, reference, webhook or hash.
func (db *DB) SearchPayouts(ctx context.Context, terms Terms, limit int) (found Findings[ClaimLinkEvent], err error) {
	const latest = `FROM allscale.claim_link_events ORDER BY seq DESC`
	rows, err := PayoutList.read(ctx, db, &selection{args: terms.args(), conditions: []string{fmt.Sprintf(`seq = ANY (ARRAY(
		SELECT seq FROM allscale.claim_link_events
		WHERE claim_link_id = ANY (@exact::text[]) OR reference_id = ANY (@exact::text[]) OR webhook_id = ANY (@exact::text[])
		UNION SELECT seq FROM (SELECT * %s LIMIT %d) latest
		WHERE ARRAY[lower(claim_link_id), lower(reference_id), lower(webhook_id), lower(claim_tx_hash COLLATE "C"), lower(refund_tx_hash COLLATE "C")] && @folded::text[]))`,
		latest, SearchedPayouts)}}, newestFirst, limit+1)
	if found.Leaf = PayoutList.leaf(rows, limit, nil); err == nil {
		found.Partial, err = db.hasMoreThan(ctx, SearchedPayouts, latest)
	}
	return found, err
}

// SearchQuarantine finds open and dismissed deliveries whose body has a term as a value.
func (db *DB) SearchQuarantine(ctx context.Context, terms Terms, limit int) (found Findings[Kept], err error) {
	var matching []Kept
	for _, outcome := range []Outcome{Quarantined, Dismissed} {
		kept, err := collect[Kept](ctx, db, `
			SELECT `+keptColumns+`, substring(body FOR @bytes) AS body FROM allscale.deliveries WHERE outcome = @outcome ORDER BY id DESC LIMIT @limit`,
			pgx.NamedArgs{"outcome": string(outcome), "bytes": searchedBodyBytes + 1, "limit": SearchedDeliveries + 1})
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
	found.Leaf = DeliveryList.leaf(matching, limit, nil)
	return found, nil
}
