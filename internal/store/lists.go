package store

import (
	"context"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
)

// Filter selects rows of a List. A zero field selects all.
type Filter struct {
	Store, OrderID, IntentID string
	// Since is the first moment that counts, and Until the first that does not.
	Since, Until time.Time
	AfterSeq     int64

	Coin    string         // of payments, payouts or intents, in any letter case
	Match   Match          // of payments
	Status  payload.Status // of intents
	Outcome Outcome        // of deliveries

	afterIntent IntentKey
}

// Position is a row's place in its List. Intents have no seq.
type Position struct {
	Seq    int64
	Intent IntentKey
}

// End lies beyond every row.
var End = Position{Seq: math.MaxInt64, Intent: IntentKey{WatchedAt: time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)}}

// List is a table that can be filtered and paged through.
type List[T any] struct {
	selectFrom                string
	order, intent, time, coin string // the columns that a Filter compares
	key                       []string
	at                        func(T) Position
}

func bySeq[T any](selectFrom, order, intent, time, coin string, seq func(T) int64) List[T] {
	return List[T]{selectFrom, order, intent, time, coin, []string{"seq"}, func(row T) Position { return Position{Seq: seq(row)} }}
}

// The lists. A payout's reference stands for its order, and its claim link for its intent.
var (
	PaymentList = bySeq(selectPayments, "order_id", "checkout_intent_id", "received_at", "coin_symbol", func(p Payment) int64 { return p.Seq })
	PayoutList  = bySeq(selectClaimLinkEvents, "reference_id", "claim_link_id", "received_at", "token_symbol", func(e ClaimLinkEvent) int64 { return e.Seq })
	EventList   = bySeq(selectEvents, "order_id", "checkout_intent_id", "created_at", "", func(e Event) int64 { return e.Seq })
	IntentList  = List[Intent]{
		selectIntents, intentOrder, "checkout_intent_id", "watched_at", "coin_symbol", []string{"watched_at", "checkout_intent_id", "store"},
		func(i Intent) Position { return Position{Intent: i.IntentKey} },
	}
	DeliveryList = List[Kept]{selectFrom: selectKept, time: "received_at", key: []string{"id"}, at: func(k Kept) Position { return Position{Seq: k.ID} }}
)

// Pass moves a filter beyond a row.
func (l List[T]) Pass(f *Filter, row T) { f.pass(l.at(row)) }

func (f *Filter) pass(at Position) { f.AfterSeq, f.afterIntent = at.Seq, at.Intent }

// selection is a WHERE clause in the making.
type selection struct {
	conditions []string
	args       pgx.NamedArgs
}

func (s *selection) add(given bool, condition string) {
	if given {
		s.conditions = append(s.conditions, condition)
	}
}

// bound compares the list's key with a position.
func (l List[T]) bound(s *selection, operator string, at Position) {
	values := []any{at.Seq}
	if len(l.key) > 1 {
		values = []any{at.Intent.WatchedAt, at.Intent.CheckoutIntentID, at.Intent.Store}
	}
	names := make([]string, len(values))
	for i, value := range values {
		name := fmt.Sprint("key", len(s.args))
		s.args[name], names[i] = value, "@"+name
	}
	s.add(true, "("+strings.Join(l.key, ", ")+") "+operator+" ("+strings.Join(names, ", ")+")")
}

func (l List[T]) where(f Filter) *selection {
	s := &selection{args: pgx.NamedArgs{
		"store": f.Store, "order": f.OrderID, "intent": f.IntentID, "since": f.Since, "until": f.Until,
		"coin": f.Coin, "match": string(f.Match), "status": int32(f.Status), "outcome": string(f.Outcome),
	}}
	l.bound(s, ">", Position{Seq: f.AfterSeq, Intent: f.afterIntent})
	s.add(f.Store != "", "store = @store")
	s.add(f.OrderID != "", l.order+" = @order")
	s.add(f.IntentID != "", l.intent+" = @intent")
	s.add(!f.Since.IsZero(), l.time+" >= @since")
	s.add(!f.Until.IsZero(), l.time+" < @until")
	s.add(f.Coin != "", "upper("+l.coin+` COLLATE "C") = upper(@coin COLLATE "C")`)
	s.add(f.Status != 0, "status = @status")
	s.add(f.Outcome != "", "outcome = @outcome")
	s.add(f.Match.isOdd(), `seq IN (SELECT seq FROM allscale.payment_matches WHERE match = @match)`)
	s.add(f.Match != "" && !f.Match.isOdd(), `coalesce((SELECT match FROM allscale.payment_matches m WHERE m.seq = payments.seq), 'unregistered') = @match`)
	return s
}

const (
	oldestFirst = " ASC"
	newestFirst = " DESC"
)

func (l List[T]) orderBy(direction string) string {
	return " ORDER BY " + strings.Join(l.key, direction+", ") + direction
}

func (s *selection) String() string { return "WHERE " + strings.Join(s.conditions, " AND ") }

func (l List[T]) read(ctx context.Context, db *DB, s *selection, direction string, limit int) ([]T, error) {
	s.args["limit"] = limit
	return collectWithoutJIT[T](ctx, db, l.selectFrom+s.String()+l.orderBy(direction)+" LIMIT @limit", s.args)
}

// nthNewest returns the position of the row that has n newer ones, or nil. It reads only keys.
func (l List[T]) nthNewest(ctx context.Context, db *DB, s *selection, n int) (*Position, error) {
	var at Position
	key := []any{&at.Seq}
	if len(l.key) > 1 {
		key = []any{&at.Intent.WatchedAt, &at.Intent.CheckoutIntentID, &at.Intent.Store}
	}
	s.args["n"] = n
	from := " " + l.selectFrom[strings.LastIndex(l.selectFrom, "FROM "):]
	rows, _ := db.reads.Query(ctx, "SELECT "+strings.Join(l.key, ", ")+from+s.String()+l.orderBy(newestFirst)+" OFFSET @n LIMIT 1", s.args)
	var found *Position
	_, err := pgx.ForEachRow(rows, key, func() error { found = &at; return nil })
	return found, err
}

// Page returns the first limit matches, oldest first.
func (l List[T]) Page(ctx context.Context, db *DB, f Filter, limit int) ([]T, error) {
	return l.read(ctx, db, l.where(f), oldestFirst, limit)
}

// SkipToLast moves a filter past all but the last n matches, and reports whether there were more.
func (l List[T]) SkipToLast(ctx context.Context, db *DB, f *Filter, n int) (skipped bool, err error) {
	before, err := l.nthNewest(ctx, db, l.where(*f), n)
	if before != nil {
		f.pass(*before)
	}
	return before != nil, err
}

// Stores names those that have a payment, a payout or a watched intent.
func (db *DB) Stores(ctx context.Context) ([]string, error) {
	rows, _ := db.reads.Query(ctx, `
		SELECT store FROM allscale.payments UNION SELECT store FROM allscale.claim_link_events UNION SELECT store FROM allscale.checkout_intents ORDER BY 1`)
	return pgx.CollectRows(rows, pgx.RowTo[string])
}
