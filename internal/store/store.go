// Package store is the only code that speaks SQL.
//
// Record returns only after a durable commit, never doubles an event, and draws
// seq in commit order. All of it works through PgBouncer in transaction mode.
package store

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/allscalereceiver/allscale-receiver/internal/base/batch"
	"github.com/allscalereceiver/allscale-receiver/internal/base/metrics"
)

const (
	// Timeout is how long Postgres may take before it counts as down. With the
	// Redis steps on either side of it, a request is answered within 5 s.
	Timeout = 3500 * time.Millisecond

	// More than the commit and the health check need, since a hung connection holds its place while it closes.
	writeConnections = 6
)

// DB is the allscale schema in one database.
type DB struct {
	// Two pools, so that no report can keep a payment waiting for a connection.
	writes, reads *pgxpool.Pool

	commits  batch.Queue[row, Verdict]
	wire     []byte // reused, since batches run one at a time
	prepared atomic.Bool
	metrics  *metrics.Metrics

	seen            marks
	failures        failures
	status          atomic.Pointer[Status]
	standbysHeardAt time.Time // by Check

	// Notes say what was translated or ignored in the URL.
	Notes []string
	// BeforeRecording are called by Prepare, in order, once the database has named
	// itself. Nothing is recorded until all have succeeded.
	BeforeRecording []func(context.Context) error
}

// Close waits only briefly, since a hung server would hold it for many seconds.
func (db *DB) Close() {
	closed := make(chan struct{})
	go func() {
		db.writes.Close()
		db.reads.Close()
		close(closed)
	}()
	select {
	case <-closed:
	case <-time.After(2 * time.Second):
	}
}

// Disconnect drops every connection, and others are opened when needed. After a
// failover the old ones may lead to a standby, and after a restore they hold
// plans for types that are gone.
func (db *DB) Disconnect() {
	db.writes.Reset()
	db.reads.Reset()
}

// ReportPools publishes how many connections are in use.
func (db *DB) ReportPools() {
	for name, pool := range map[string]*pgxpool.Pool{"write": db.writes, "read": db.reads} {
		stat := pool.Stat()
		db.metrics.PoolConnections.WithLabelValues(name, "in_use").Set(float64(stat.AcquiredConns()))
		db.metrics.PoolConnections.WithLabelValues(name, "idle").Set(float64(stat.IdleConns()))
		db.metrics.PoolMaxConnections.WithLabelValues(name).Set(float64(stat.MaxConns()))
	}
}

// readCommitted overrides the database's default: code that takes a lock must
// see what the lock's last holder wrote.
var readCommitted = pgx.TxOptions{IsoLevel: pgx.ReadCommitted}

// collect runs a query whose columns match T's fields by name.
func collect[T any](ctx context.Context, db *DB, sql string, args pgx.NamedArgs) ([]T, error) {
	rows, _ := db.reads.Query(ctx, sql, args) // CollectRows returns the error
	return pgx.CollectRows(rows, pgx.RowToStructByName[T])
}

// withoutJIT is for a quick query that the planner takes for a huge one, and
// would spend longer compiling than running.
var withoutJIT = pgx.TxOptions{BeginQuery: `BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL jit = off`}

func collectWithoutJIT[T any](ctx context.Context, db *DB, sql string, args pgx.NamedArgs) ([]T, error) {
	return queryUnder(ctx, db, noJIT, func(rows pgx.Rows) ([]T, error) { return pgx.CollectRows(rows, pgx.RowToStructByName[T]) }, sql, args)
}

const noJIT = `set_config('jit', 'off', true)`

// queryUnder gives the planner some settings for one query, in the same round trip.
func queryUnder[T any](ctx context.Context, db *DB, settings string, read func(pgx.Rows) ([]T, error), sql string, args ...any) (found []T, err error) {
	var trip pgx.Batch
	trip.Queue(`SELECT ` + settings)
	trip.Queue(sql, args...).Query(func(rows pgx.Rows) (err error) {
		found, err = read(rows)
		return err
	})
	err = db.reads.SendBatch(ctx, &trip).Close()
	return found, err
}

// unlessLocked does background work in a transaction, unless another replica is at it.
func (db *DB) unlessLocked(ctx context.Context, lock int64, work func(pgx.Tx) error) error {
	return pgx.BeginTxFunc(ctx, db.reads, withoutJIT, func(tx pgx.Tx) error {
		var locked bool
		if err := tx.QueryRow(ctx, `SELECT pg_try_advisory_xact_lock($1)`, lock).Scan(&locked); err != nil || !locked {
			return err
		}
		return work(tx)
	})
}

// only is collect for a look-up by key.
func only[T any](ctx context.Context, db *DB, sql string, args pgx.NamedArgs) (T, error) {
	found, err := collect[T](ctx, db, sql, args)
	if err == nil && len(found) == 0 {
		err = ErrNotFound
	}
	if err != nil {
		var none T
		return none, err
	}
	return found[0], nil
}
