package store

import (
	"context"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// Args are the values of a query's @names.
//
// Each run of a query is planned with its values, so the planner either drops a condition such as
//
//	(@store = '' OR store = @store)
//
// or uses an index for it. That is how one query serves every combination of filters.
type Args = pgx.NamedArgs

// Session is a pool or a transaction.
type Session interface {
	SendBatch(context.Context, *pgx.Batch) pgx.BatchResults
}

// Hint turns one of the planner's features off, until the transaction ends.
type Hint string

const (
	// NoJIT is for a quick query whose cost the planner overestimates, so that Postgres would spend longer compiling
	// the query than running it.
	NoJIT Hint = "jit"
	// NoBitmapScans is for look-ups that the planner expects to return thousands of rows each, until their table has
	// been analysed.
	NoBitmapScans Hint = "enable_bitmapscan"
	// NoSeqScans is for a query that must stay quick once a table has outgrown its statistics.
	NoSeqScans Hint = "enable_seqscan"
	// NoSorts is for a query that must stop at its first rows, however many the planner expects.
	NoSorts Hint = "enable_sort"
	// NoHashJoins is for a query that must stop at its first rows, since a hash join first reads one side whole.
	NoHashJoins Hint = "enable_hashjoin"
	// NoMergeJoins is for a query that must stop at its first rows, since a merge join may first sort a side.
	NoMergeJoins Hint = "enable_mergejoin"
)

// hinted returns a batch that begins by applying the hints.
func hinted(hints []Hint) *pgx.Batch {
	trip := new(pgx.Batch)
	for _, hint := range hints {
		trip.Queue(`SELECT set_config($1, 'off', true)`, string(hint))
	}
	return trip
}

// Read runs a query in one round trip, and hands its rows to read.
func Read(ctx context.Context, on Session, sql string, args Args, read func(pgx.Rows) error, hints ...Hint) error {
	trip := hinted(hints)
	trip.Queue(sql, args).Query(read)
	return on.SendBatch(ctx, trip).Close()
}

// Each visits the rows of a query whose columns match T's fields by name, in constant memory.
func Each[T any](ctx context.Context, on Session, sql string, args Args, visit func(T) error, hints ...Hint) error {
	return Read(ctx, on, sql, args, func(rows pgx.Rows) error {
		for rows.Next() {
			row, err := pgx.RowToStructByName[T](rows)
			if err != nil {
				return err
			}
			if err := visit(row); err != nil {
				return err
			}
		}
		return rows.Err()
	}, hints...)
}

// All returns the rows of a query whose columns match T's fields by name.
func All[T any](ctx context.Context, on Session, sql string, args Args, hints ...Hint) ([]T, error) {
	return collect(ctx, on, sql, args, pgx.RowToStructByName[T], hints)
}

// One is All for a look-up by key. With no row it returns ErrNotFound.
func One[T any](ctx context.Context, on Session, sql string, args Args, hints ...Hint) (T, error) {
	return first(All[T](ctx, on, sql, args, hints...))
}

// Column returns the values of a query that has one column.
func Column[T any](ctx context.Context, on Session, sql string, args Args, hints ...Hint) ([]T, error) {
	return collect(ctx, on, sql, args, pgx.RowTo[T], hints)
}

// Value returns the value of a query that has one column and one row. With no row it returns ErrNotFound.
func Value[T any](ctx context.Context, on Session, sql string, args Args, hints ...Hint) (T, error) {
	return first(Column[T](ctx, on, sql, args, hints...))
}

func collect[T any](ctx context.Context, on Session, sql string, args Args, scan pgx.RowToFunc[T], hints []Hint) (found []T, err error) {
	err = Read(ctx, on, sql, args, func(rows pgx.Rows) (err error) {
		found, err = pgx.CollectRows(rows, scan)
		return err
	}, hints...)
	return found, err
}

func first[T any](found []T, err error) (none T, _ error) {
	if err != nil {
		return none, err
	}
	if len(found) == 0 {
		return none, ErrNotFound
	}
	return found[0], nil
}

// Transact runs work in a READ COMMITTED transaction, whatever the database's default, since code that takes a lock
// must see what the lock's last holder wrote. It fails if the standbys did not confirm the commit.
func Transact(ctx context.Context, pool *pgxpool.Pool, work func(pgx.Tx) error, hints ...Hint) error {
	return pool.AcquireFunc(ctx, func(conn *pgxpool.Conn) error {
		return Confirmed(conn.Conn(), pgx.BeginTxFunc(ctx, conn, pgx.TxOptions{IsoLevel: pgx.ReadCommitted}, func(tx pgx.Tx) error {
			if len(hints) > 0 {
				if err := tx.SendBatch(ctx, hinted(hints)).Close(); err != nil {
					return err
				}
			}
			return work(tx)
		}))
	})
}
