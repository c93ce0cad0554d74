package backoffice

import (
	"context"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// How much one page may read, where no index serves its filter.
const (
	browsedRows   = 30_000
	browsedOdd    = 5000
	browsedBlocks = 6
)

// Page is one page of a list, newest first. It takes a bounded time, whatever the filter.
type Page[T any] struct {
	Rows []T
	// Older is where the next page starts, if there may be one.
	Older *Position
	// Bounded is true if the page is short only because it had read enough.
	Bounded bool
}

// page takes one row more than a page, which shows that there are older ones.
func (l List[T]) page(rows []T, limit int, stoppedAt *Position) Page[T] {
	if len(rows) > limit {
		return Page[T]{Rows: rows[:limit], Older: new(l.at(rows[limit-1]))}
	}
	return Page[T]{Rows: rows, Older: stoppedAt, Bounded: stoppedAt != nil}
}

// indexed is the part of a filter that an index serves in the list's own order.
func (l List[T]) indexed(f Filter) Filter {
	served := Filter{AfterSeq: f.AfterSeq, Status: f.Status, Outcome: f.Outcome, Open: f.Open}
	if l.byTime {
		served.Since = f.Since
		served.Until = f.Until
	}
	return served
}

// Browse returns the newest matches below a position.
func (l List[T]) Browse(ctx context.Context, q *Queries, f Filter, before Position, limit int) (_ Page[T], err error) {
	var floor *Position
	if served := l.indexed(f); served != f {
		floor, err = l.nthNewest(ctx, q, served, &before, browsedRows)
		if err != nil {
			return Page[T]{}, err
		}
	}
	rows, err := l.read(ctx, q, selection{Filter: f, before: &before, floor: floor, newestFirst: true, limit: limit + 1})
	return l.page(rows, limit, floor), err
}

// BrowsePayments is Browse with the help of the search index, which says what blocks a filter can skip.
func (q *Queries) BrowsePayments(ctx context.Context, f Filter, before Position, limit int) (Page[Payment], error) {
	if f == (Filter{}) {
		return PaymentList.Browse(ctx, q, f, before, limit)
	}
	if f.Match.IsRare() {
		return q.browseOdd(ctx, f, before, limit)
	}
	unindexed, err := firstUnindexed(ctx, q.db.General)
	if err != nil {
		return Page[Payment]{}, err
	}
	f.AfterSeq = unindexed - 1
	latest, err := PaymentList.Browse(ctx, q, f, before, limit)
	if err != nil || latest.Older != nil {
		return latest, err
	}

	before.Seq = min(before.Seq, unindexed)
	starts, err := q.blocksThatMayMatch(ctx, f, before.Seq)
	if err != nil {
		return Page[Payment]{}, err
	}
	rows := latest.Rows
	for i, start := range starts {
		if len(rows) > limit {
			break
		}
		f.AfterSeq = start - 1
		before.Seq = min(before.Seq, start+blockSize)
		if i == browsedBlocks {
			return PaymentList.page(rows, limit, &before), nil
		}
		more, err := PaymentList.read(ctx, q, selection{Filter: f, before: &before, newestFirst: true, limit: limit + 1 - len(rows)})
		if err != nil {
			return Page[Payment]{}, err
		}
		rows = append(rows, more...)
	}
	return PaymentList.page(rows, limit, nil), nil
}

// blocksThatMayMatch returns the first seq of each, newest first, and one more than a page may read.
func (q *Queries) blocksThatMayMatch(ctx context.Context, f Filter, before int64) ([]int64, error) {
	args := f.args()
	args["before"] = before
	args["block_size"] = blockSize
	args["limit"] = browsedBlocks + 1
	return store.Column[int64](ctx, q.db.General, `
		SELECT block * @block_size FROM allscale.search_blocks
		WHERE block * @block_size < @before
		  AND (@since::timestamptz IS NULL OR latest >= @since)
		  AND (@until::timestamptz IS NULL OR earliest < @until)
		  AND (@store = '' OR @store = ANY (stores))
		  AND (@coin = '' OR upper(@coin COLLATE "C") = ANY (coins))
		ORDER BY block DESC LIMIT @limit`, args)
}

// browseOdd starts from the index of the matches that are rare.
func (q *Queries) browseOdd(ctx context.Context, f Filter, before Position, limit int) (Page[Payment], error) {
	seqs, err := store.Column[int64](ctx, q.db.General, `
		SELECT seq FROM (
			(SELECT seq FROM allscale.payment_matches WHERE match = @match AND seq < @before ORDER BY seq DESC LIMIT @limit)
			UNION ALL SELECT seq FROM allscale.late_matches WHERE match = @match AND seq < @before
		) ever ORDER BY seq DESC LIMIT @limit`,
		store.Args{"match": string(f.Match), "before": before.Seq, "limit": browsedOdd})
	if err != nil {
		return Page[Payment]{}, err
	}
	var floor *Position
	if len(seqs) == browsedOdd {
		floor = &Position{Seq: seqs[browsedOdd-1]}
	}
	payments, err := PaymentList.read(ctx, q, selection{Filter: f, seqs: seqs, newestFirst: true, limit: limit + 1})
	return PaymentList.page(payments, limit, floor), err
}
