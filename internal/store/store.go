// Package store is the only code that speaks SQL.
//
// Record returns only after a durable commit, never doubles an event, and draws
// seq in commit order. All of it works through PgBouncer in transaction mode.
package store

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/allscalereceiver/allscale-receiver/internal/base/batch"
	"github.com/allscalereceiver/allscale-receiver/internal/base/metrics"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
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
}

// Open checks the URL but does not connect: Postgres may come up later.
// Call Prepare before Record.
func Open(url secret.Text, m *metrics.Metrics) (*DB, error) {
	config, err := parseURL(url)
	if err != nil {
		return nil, err
	}
	db := &DB{metrics: m}
	db.commits = batch.Queue[row, Verdict]{
		Run: db.commit, Weight: row.weight, FullWeight: fullBatch, Timeout: Timeout,
	}
	if db.reads, err = pgxpool.NewWithConfig(context.Background(), config.Copy()); err != nil {
		return nil, fmt.Errorf("DATABASE_URL: %w", err)
	}
	config.MaxConns, config.MinConns = writeConnections, 0
	if db.writes, err = pgxpool.NewWithConfig(context.Background(), config); err != nil {
		db.reads.Close()
		return nil, fmt.Errorf("DATABASE_URL: %w", err)
	}
	return db, nil
}

func parseURL(url secret.Text) (*pgxpool.Config, error) {
	config, err := pgxpool.ParseConfig(url.Reveal())
	// The parser's message can quote the password, and so can a connection
	// error once a stray @ has pushed part of it into another field.
	if err != nil || strings.Contains(config.ConnConfig.Host+config.ConnConfig.Database, "@") {
		return nil, errors.New("DATABASE_URL is not usable: write it as postgres://user:password@host:5432/database, " +
			"percent-encode any @ / : # ? % in the password, and check its parameters and the files that they name")
	}
	conn := config.ConnConfig
	// Unnamed statements: PgBouncer before 1.21 cannot keep named ones.
	conn.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	conn.RuntimeParams["client_encoding"] = "UTF8"
	if conn.RuntimeParams["application_name"] == "" {
		conn.RuntimeParams["application_name"] = "allscale-receiver"
	}
	if conn.ConnectTimeout == 0 {
		conn.ConnectTimeout = 3 * time.Second
	}
	config.PingTimeout = time.Second
	return config, nil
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

// Check returns nil if Postgres would take a write now.
func (db *DB) Check(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	var readOnly bool
	if err := db.writes.QueryRow(ctx, `SELECT current_setting('transaction_read_only')::boolean`).Scan(&readOnly); err != nil {
		return err
	}
	if readOnly {
		db.reconnect()
		return errReadOnly
	}
	return nil
}

// reconnect drops every connection. After a failover they may lead to a
// standby, while the same address now leads to the new primary.
func (db *DB) reconnect() {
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

// collectWithoutJIT is for a quick query that the planner takes for a huge one,
// and would spend longer compiling than running.
func collectWithoutJIT[T any](ctx context.Context, db *DB, sql string, args pgx.NamedArgs) (found []T, err error) {
	err = pgx.BeginTxFunc(ctx, db.reads, pgx.TxOptions{BeginQuery: `BEGIN; SET LOCAL jit = off`}, func(tx pgx.Tx) error {
		rows, _ := tx.Query(ctx, sql, args)
		found, err = pgx.CollectRows(rows, pgx.RowToStructByName[T])
		return err
	})
	return found, err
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
