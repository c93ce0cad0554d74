package store

import (
	"context"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// Lock is the key of an advisory lock, which lasts until its transaction ends.
type Lock int64

const (
	// OrderingLock is held by whoever draws a seq. Its key is "allscale" in ASCII, which the SQL functions get from
	// allscale.ordering_lock().
	OrderingLock Lock = 0x616c6c7363616c65 + iota
	// MigrationLock is held while the schema is migrated.
	MigrationLock
	// TotalsLock is held while payments are added to the daily totals.
	TotalsLock
	// SearchLock is held while the search index is written.
	SearchLock
)

// UnlessLocked runs background work in a transaction that holds the lock. If the lock is taken, as by another replica,
// it skips the work and returns nil.
func UnlessLocked(ctx context.Context, pool *pgxpool.Pool, lock Lock, work func(pgx.Tx) error, hints ...Hint) error {
	return Transact(ctx, pool, func(tx pgx.Tx) error {
		ours, err := Value[bool](ctx, tx, `SELECT pg_try_advisory_xact_lock(@lock)`, Args{"lock": lock})
		if err != nil || !ours {
			return err
		}
		return work(tx)
	}, hints...)
}
