package backoffice

import (
	"context"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// The most that one page may read, where no index serves its filter: rows of a list, payments with a rare match, and
// blocks of the search index.
const (
	browsedRows    = 30_000
	maxRareMatches = 5000
	browsedBlocks  = 6
)

// Page is one page of a list, newest first. Reading a page takes a bounded time, whatever the filter.
type Page[T any] struct {
	Rows []T
	// Older is where the next page starts, if there may be one.
	Older *Position
	// Bounded is true if the page is short only because it reached the limit on how much it may read.
	Bounded bool
}

// page makes a Page of at most limit rows. The caller reads one row more than limit, to show whether there are older
// rows. stoppedAt, if not nil, is where a limit on reading ended the search.
func (l List[T]) page(rows []T, limit int, stoppedAt *Position) Page[T] {
	if len(rows) > limit {
		return Page[T]{Rows: rows[:limit], Older: new(l.at(rows[limit-1]))}
	}
	return Page[T]{Rows: rows, Older: stoppedAt, Bounded: stoppedAt != nil}
}

// indexed returns the part of a filter that an index can serve in the list's own order.
func (l List[T]) indexed(f Filter) Filter {
	served := Filter{AfterSeq: f.AfterSeq, Status: f.Status, Outcome: f.Outcome, Open: f.Open}
	if l.byTime {
		served.Since = f.Since
		served.Until = f.Until
	}
	return served
}

// Browse returns a page of the newest rows below a position that pass the filter.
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

// BrowsePayments is Browse for payments. It uses the search index to skip blocks in which no payment can pass the
// filter.
func (q *Queries) BrowsePayments(ctx context.Context, f Filter, before Position, limit int) (Page[Payment], error) {
	if f == (Filter{}) {
		return PaymentList.Browse(ctx, q, f, before, limit)
	}
	if f.Match.IsRare() {
		return q.browseRareMatch(ctx, f, before, limit)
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

// blocksThatMayMatch returns the first seq of each block that may hold a payment which passes the filter, newest first.
// It returns up to one block more than a page may read, to show whether there are more.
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

// browseRareMatch is BrowsePayments for a filter on a rare match. It starts from the tables of matches, which list the few
// candidates, and does not scan the payments.
func (q *Queries) browseRareMatch(ctx context.Context, f Filter, before Position, limit int) (Page[Payment], error) {
	seqs, err := store.Column[int64](ctx, q.db.General, `
		SELECT seq FROM allscale.ever_stood_as(@match) seq WHERE seq < @before ORDER BY seq DESC LIMIT @limit`,
		store.Args{"match": string(f.Match), "before": before.Seq, "limit": maxRareMatches})
	if err != nil {
		return Page[Payment]{}, err
	}
	var floor *Position
	if len(seqs) == maxRareMatches {
		floor = &Position{Seq: seqs[maxRareMatches-1]}
	}
	payments, err := PaymentList.read(ctx, q, selection{Filter: f, seqs: seqs, newestFirst: true, limit: limit + 1})
	return PaymentList.page(payments, limit, floor), err
}
