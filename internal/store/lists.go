package store

import (
	"context"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
)

// Filter selects rows of a List. A zero field selects all.
type Filter struct {
	Store, OrderID, IntentID string
	// Since is the first moment that counts, and Until the first that does not.
	Since, Until time.Time
	AfterSeq     int64

	afterIntent IntentKey // intents have no seq
}

// List is a table that can be filtered and paged through, oldest first.
type List[T any] struct {
	selectFrom          string
	order, intent, time string // the columns that a Filter compares
	key                 []string
	after               string
	// Pass moves a filter beyond a row.
	Pass func(*Filter, T)
}

func bySeq[T any](selectFrom, order, intent, time string, seq func(T) int64) List[T] {
	return List[T]{selectFrom, order, intent, time, []string{"seq"}, `@after`, func(f *Filter, row T) { f.AfterSeq = seq(row) }}
}

// The lists. A payout's reference stands for its order, and its claim link for its intent.
var (
	PaymentList = bySeq(selectPayments, "order_id", "checkout_intent_id", "received_at", func(p Payment) int64 { return p.Seq })
	PayoutList  = bySeq(selectClaimLinkEvents, "reference_id", "claim_link_id", "received_at", func(e ClaimLinkEvent) int64 { return e.Seq })
	EventList   = bySeq(selectEvents, "order_id", "checkout_intent_id", "created_at", func(e Event) int64 { return e.Seq })
	IntentList  = List[Intent]{
		selectIntents, intentOrder, "checkout_intent_id", "watched_at", []string{"watched_at", "checkout_intent_id", "store"},
		`@after_at, @after_id, @after_store`, func(f *Filter, i Intent) { f.afterIntent = i.IntentKey },
	}
)

func (l List[T]) query(f Filter, direction string) (string, pgx.NamedArgs) {
	conditions := []string{"(" + strings.Join(l.key, ", ") + ") > (" + l.after + ")"}
	add := func(given bool, condition string) {
		if given {
			conditions = append(conditions, condition)
		}
	}
	add(f.Store != "", "store = @store")
	add(f.OrderID != "", l.order+" = @order")
	add(f.IntentID != "", l.intent+" = @intent")
	add(!f.Since.IsZero(), l.time+" >= @since")
	add(!f.Until.IsZero(), l.time+" < @until")
	return l.selectFrom + "WHERE " + strings.Join(conditions, " AND ") + " ORDER BY " + strings.Join(l.key, direction+", ") + direction,
		pgx.NamedArgs{
			"after": f.AfterSeq, "store": f.Store, "order": f.OrderID, "intent": f.IntentID, "since": f.Since, "until": f.Until,
			"after_at": f.afterIntent.WatchedAt, "after_id": f.afterIntent.CheckoutIntentID, "after_store": f.afterIntent.Store,
		}
}

// Page returns the first limit matches.
func (l List[T]) Page(ctx context.Context, db *DB, f Filter, limit int) ([]T, error) {
	sql, args := l.query(f, "")
	args["limit"] = limit
	return collectWithoutJIT[T](ctx, db, sql+` LIMIT @limit`, args)
}

// SkipToLast moves a filter past all but the last n matches, and reports whether there were more.
func (l List[T]) SkipToLast(ctx context.Context, db *DB, f *Filter, n int) (skipped bool, err error) {
	sql, args := l.query(*f, " DESC")
	args["n"] = n
	before, err := collectWithoutJIT[T](ctx, db, sql+` OFFSET @n LIMIT 1`, args)
	for _, row := range before {
		l.Pass(f, row)
	}
	return len(before) > 0, err
}

// Stores names those that have a payment, a payout or a watched intent.
func (db *DB) Stores(ctx context.Context) ([]string, error) {
	rows, _ := db.reads.Query(ctx, `
		SELECT store FROM allscale.payments UNION SELECT store FROM allscale.claim_link_events UNION SELECT store FROM allscale.checkout_intents ORDER BY 1`)
	return pgx.CollectRows(rows, pgx.RowTo[string])
}
