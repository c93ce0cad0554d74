package store

import (
	"context"

	"github.com/jackc/pgx/v5"
)

// How much one page may read, where no index serves its filter.
const (
	browsedRows   = 30_000
	browsedOdd    = 5000
	browsedBlocks = 6
)

// Leaf is one page of a list, newest first. It takes a bounded time, whatever the filter.
type Leaf[T any] struct {
	Rows []T
	// Older is where the next page starts, if there may be one.
	Older *Position
	// Bounded is true if the page is short only because it had read enough.
	Bounded bool
}

// leaf takes one row more than a page, which shows that there are older ones.
func (l List[T]) leaf(rows []T, limit int, stoppedAt *Position) Leaf[T] {
	if len(rows) > limit {
		return Leaf[T]{Rows: rows[:limit], Older: new(l.at(rows[limit-1]))}
	}
	return Leaf[T]{Rows: rows, Older: stoppedAt, Bounded: stoppedAt != nil}
}

func (l List[T]) below(f Filter, before Position) *selection {
	s := l.where(f)
	l.bound(s, "<", before)
	return s
}

// indexed is the part of a filter that an index serves in the list's own order.
func (l List[T]) indexed(f Filter) Filter {
	served := Filter{AfterSeq: f.AfterSeq, Status: f.Status, Outcome: f.Outcome}
	if l.key[0] == l.time {
		served.Since, served.Until = f.Since, f.Until
	}
	return served
}

// Browse returns the newest matches below a position.
func (l List[T]) Browse(ctx context.Context, db *DB, f Filter, before Position, limit int) (_ Leaf[T], err error) {
	var floor *Position
	if served := l.indexed(f); served != f {
		if floor, err = l.nthNewest(ctx, db, l.below(served, before), browsedRows); err != nil {
			return Leaf[T]{}, err
		}
	}
	s := l.below(f, before)
	if floor != nil {
		l.bound(s, ">=", *floor)
	}
	rows, err := l.read(ctx, db, s, newestFirst, limit+1)
	return l.leaf(rows, limit, floor), err
}

// browseOdd starts from the index of the matches that are rare.
func (db *DB) browseOdd(ctx context.Context, f Filter, before Position, limit int) (Leaf[Payment], error) {
	rows, _ := db.reads.Query(ctx, `SELECT seq FROM allscale.payment_matches WHERE match = $1 AND seq < $2 ORDER BY seq DESC LIMIT $3`, f.Match, before.Seq, browsedOdd)
	seqs, err := pgx.CollectRows(rows, pgx.RowTo[int64])
	if err != nil {
		return Leaf[Payment]{}, err
	}
	var floor *Position
	if len(seqs) == browsedOdd {
		floor = &Position{Seq: seqs[browsedOdd-1]}
	}
	f.Match = ""
	s := PaymentList.where(f)
	s.conditions, s.args["seqs"] = append(s.conditions, `seq = ANY (ARRAY(SELECT unnest(@seqs::bigint[])))`), seqs
	payments, err := PaymentList.read(ctx, db, s, newestFirst, limit+1)
	return PaymentList.leaf(payments, limit, floor), err
}

// BrowsePayments is Browse with the help of the search index, which says what blocks a filter can skip.
func (db *DB) BrowsePayments(ctx context.Context, f Filter, before Position, limit int) (Leaf[Payment], error) {
	if f == (Filter{}) {
		return PaymentList.Browse(ctx, db, f, before, limit)
	} else if f.Match.isOdd() {
		return db.browseOdd(ctx, f, before, limit)
	}
	var unindexed int64
	var blocks []int64
	err := db.reads.QueryRow(ctx, `
		SELECT `+firstUnindexed+`, ARRAY(
			SELECT block << `+blockBits+` FROM allscale.search_blocks
			WHERE block << `+blockBits+` < @before AND latest >= @since AND (@open OR earliest < @until)
			  AND (@store = '' OR @store = ANY (stores)) AND (@coin = '' OR upper(@coin COLLATE "C") = ANY (coins))
			ORDER BY block DESC LIMIT @limit)`, pgx.NamedArgs{
		"before": before.Seq, "since": f.Since, "until": f.Until, "open": f.Until.IsZero(), "store": f.Store, "coin": f.Coin, "limit": browsedBlocks + 1,
	}).Scan(&unindexed, &blocks)
	if err != nil {
		return Leaf[Payment]{}, err
	}

	f.AfterSeq = unindexed - 1
	latest, err := PaymentList.Browse(ctx, db, f, before, limit)
	if err != nil || latest.Older != nil {
		return latest, err
	}
	rows := latest.Rows
	for i := 0; i < len(blocks) && len(rows) <= limit; i++ {
		f.AfterSeq, before.Seq = blocks[i]-1, min(before.Seq, blocks[i]+blockSize)
		if i == browsedBlocks {
			return PaymentList.leaf(rows, limit, &before), nil
		}
		more, err := PaymentList.read(ctx, db, PaymentList.below(f, before), newestFirst, limit+1-len(rows))
		if rows = append(rows, more...); err != nil {
			return Leaf[Payment]{}, err
		}
	}
	return PaymentList.leaf(rows, limit, nil), nil
}
