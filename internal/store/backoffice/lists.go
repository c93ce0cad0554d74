package backoffice

import (
	"context"
	"math"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// Filter selects rows of a List. A zero field selects all.
type Filter struct {
	Store, OrderID, IntentID string
	// Since is the first moment that counts, and Until the first that does not.
	Since, Until time.Time
	AfterSeq     int64

	Coin    string         // of payments, payouts or intents, in any letter case
	Match   store.Match    // of payments
	Status  payload.Status // of intents
	Outcome store.Outcome  // of deliveries
	Kind    store.CaseKind // of cases
	Open    bool           // of cases

	afterIntent IntentKey
}

func (f *Filter) pass(at Position) {
	f.AfterSeq = at.Seq
	f.afterIntent = at.Intent
}

func (f Filter) args() store.Args {
	args := store.Args{
		"store": f.Store, "order": f.OrderID, "intent": f.IntentID, "since": orNull(f.Since), "until": orNull(f.Until),
		"coin": f.Coin, "match": string(f.Match), "rare": f.Match.IsRare(), "status": int32(f.Status), "outcome": string(f.Outcome),
		"kind": string(f.Kind), "open": f.Open,
	}
	(&Position{Seq: f.AfterSeq, Intent: f.afterIntent}).addTo(args, "after")
	return args
}

func orNull(t time.Time) *time.Time {
	if t.IsZero() {
		return nil
	}
	return &t
}

// Position is a row's place in its List. Intents have no seq, so their list uses Intent, and all other lists use Seq.
type Position struct {
	Seq    int64
	Intent IntentKey
}

// End lies beyond every row.
var End = Position{Seq: math.MaxInt64, Intent: IntentKey{WatchedAt: time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)}}

// addTo adds the position to a query's arguments, under names that begin with name. A nil position leaves those
// arguments NULL.
func (p *Position) addTo(args store.Args, name string) {
	if p == nil {
		return
	}
	args[name] = p.Seq
	args[name+"_at"] = p.Intent.WatchedAt
	args[name+"_intent"] = p.Intent.CheckoutIntentID
	args[name+"_store"] = p.Intent.Store
}

// List is a table that can be filtered and paged through.
type List[T any] struct {
	fetch fetcher[T]
	at    func(T) Position
	// byTime is true if the order of the rows is that of their times.
	byTime bool
}

type fetcher[T any] func(context.Context, *Queries, store.Args) ([]T, error)

// queried returns a fetcher that runs sql. The query is given all of a selection's arguments, and may ignore those that
// do not apply to its table.
func queried[T any](sql string) fetcher[T] {
	return func(ctx context.Context, q *Queries, args store.Args) ([]T, error) {
		return store.All[T](ctx, q.db.General, sql, args, store.NoJIT)
	}
}

// selection is one run of a List's query.
type selection struct {
	Filter
	// If set, rows lie below before, and at or above floor.
	before, floor *Position
	// If not nil, only these rows count.
	seqs    []int64
	intents *intentSet

	newestFirst bool
	skip, limit int
}

func (l List[T]) read(ctx context.Context, q *Queries, s selection) ([]T, error) {
	args := s.args()
	s.before.addTo(args, "before")
	s.floor.addTo(args, "floor")
	args["seqs"] = s.seqs
	if s.intents != nil {
		args["intents"] = s.intents.Intents
		args["stores"] = s.intents.Stores
	}
	args["newest_first"] = s.newestFirst
	args["skip"] = s.skip
	args["limit"] = s.limit
	return l.fetch(ctx, q, args)
}

// bySeq returns one row, or store.ErrNotFound.
func (l List[T]) bySeq(ctx context.Context, q *Queries, seq int64) (none T, _ error) {
	rows, err := l.read(ctx, q, selection{seqs: []int64{seq}, limit: 1})
	if err != nil {
		return none, err
	}
	if len(rows) == 0 {
		return none, store.ErrNotFound
	}
	return rows[0], nil
}

// nthNewest skips the n newest rows that pass the filter, and returns the position of the next. It returns nil if there
// is no such row.
func (l List[T]) nthNewest(ctx context.Context, q *Queries, f Filter, before *Position, n int) (at *Position, err error) {
	rows, err := l.read(ctx, q, selection{Filter: f, before: before, newestFirst: true, skip: n, limit: 1})
	if len(rows) > 0 {
		at = new(l.at(rows[0]))
	}
	return at, err
}

// Page returns the first limit rows that pass the filter, oldest first.
func (l List[T]) Page(ctx context.Context, q *Queries, f Filter, limit int) ([]T, error) {
	return l.read(ctx, q, selection{Filter: f, limit: limit})
}

// Pass narrows a filter to the rows after the given row, ready for the next call of Page.
func (l List[T]) Pass(f *Filter, row T) { f.pass(l.at(row)) }

// SkipToLast narrows a filter to the last n rows that pass it, and reports whether that skipped any.
func (l List[T]) SkipToLast(ctx context.Context, q *Queries, f *Filter, n int) (skipped bool, err error) {
	before, err := l.nthNewest(ctx, q, *f, nil, n)
	if before != nil {
		f.pass(*before)
	}
	return before != nil, err
}

// Stores names the stores that have a payment, a payout or a watched intent.
func (q *Queries) Stores(ctx context.Context) ([]string, error) {
	return store.Column[string](ctx, q.db.General, `
		SELECT store FROM allscale.payments
		UNION SELECT store FROM allscale.claim_link_events
		UNION SELECT store FROM allscale.checkout_intents
		ORDER BY 1`, nil)
}
