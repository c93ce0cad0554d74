package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"

	"github.com/allscalereceiver/allscale-receiver/internal/base/patience"
	"github.com/allscalereceiver/allscale-receiver/migrations"
)

// Advisory lock keys. The first is "allscale" in ASCII, and the SQL functions take it too.
const (
	orderingLock int64 = 0x616c6c7363616c65 + iota
	migrationLock
	totalsLock
	searchLock
)

// ErrSchemaBehind means that migrations are waiting to be applied.
var ErrSchemaBehind = errors.New("the allscale schema is missing or out of date: run `receiver migrate`")

// Schema compares the database's version with this binary's. Applied is the
// higher during a rolling upgrade, and that is fine: migrations only add.
type Schema struct{ Applied, Known int64 }

// Schema reads the version, and changes nothing.
func (db *DB) Schema(ctx context.Context) (Schema, error) {
	files, err := fs.Glob(migrations.FS, "*.sql")
	if err != nil {
		return Schema{}, err
	}
	schema := Schema{Known: int64(len(files))}

	ctx, cancel := context.WithTimeout(ctx, patience.Of(Timeout))
	defer cancel()
	// Asked first, so that a first start leaves no error in Postgres's log.
	var logged bool
	err = db.writes.QueryRow(ctx, `SELECT to_regclass('allscale.migrations') IS NOT NULL`).Scan(&logged)
	if err == nil && logged {
		err = db.writes.QueryRow(ctx, `SELECT coalesce(max(version_id), 0) FROM allscale.migrations`).Scan(&schema.Applied)
	}
	return schema, err
}

// Prepare makes sure that the schema is up to date, migrating it if allowed.
// Record fails until Prepare has succeeded.
func (db *DB) Prepare(ctx context.Context, migrate bool) (Schema, error) {
	for {
		schema, err := db.Schema(ctx)
		switch {
		case err != nil:
			return schema, causeFirst(err)
		case schema.Applied >= schema.Known:
			return schema, db.becomePrepared(ctx)
		case !migrate, db.Prepared() && !db.isWhole(ctx, schema):
			return schema, ErrSchemaBehind
		}
		if err := db.tryMigrate(ctx); err != nil {
			return schema, fmt.Errorf("migrate: %w", err)
		}
	}
}

func (db *DB) becomePrepared(ctx context.Context) error {
	if len(db.BeforeRecording) > 0 {
		if err := db.Look(ctx); err != nil {
			return err
		}
	}
	for _, step := range db.BeforeRecording {
		if err := step(ctx); err != nil {
			return err
		}
	}
	db.prepared.Store(true)
	return nil
}

// isWhole is asked when the schema falls behind under a running replica, which
// means a restore. One of an older dump is migrated once it is complete. A
// missing schema is not made anew, since the restore would collide with it.
func (db *DB) isWhole(ctx context.Context, schema Schema) (whole bool) {
	ctx, cancel := context.WithTimeout(ctx, patience.Of(Timeout))
	defer cancel()
	err := db.writes.QueryRow(ctx, `
		SELECT bool_and(EXISTS (SELECT FROM pg_index WHERE indrelid = pg_class.oid AND indisprimary))
		FROM pg_class WHERE relnamespace = to_regnamespace('allscale') AND relkind = 'r'`).Scan(&whole)
	return err == nil && whole && schema.Applied > 0
}

// Prepared reports whether Prepare has succeeded.
func (db *DB) Prepared() bool { return db.prepared.Load() }

// tryMigrate migrates, or pauses if another replica is doing so.
//
// goose's session lock does not survive PgBouncer, so an open transaction holds
// the lock while goose works on a second connection. Those who wait hold no
// connection, and so cannot starve that second one in a small pool.
func (db *DB) tryMigrate(ctx context.Context) error {
	var locked bool
	err := pgx.BeginTxFunc(ctx, db.writes, readCommitted, func(tx pgx.Tx) error {
		err := tx.QueryRow(ctx, `SELECT pg_try_advisory_xact_lock($1), set_config('idle_in_transaction_session_timeout', '0', true)`,
			migrationLock).Scan(&locked, nil)
		if err != nil || !locked {
			return err
		}
		return db.migrate(ctx)
	})
	if err != nil || locked {
		return err
	}
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(100 * time.Millisecond):
		return nil
	}
}

func (db *DB) migrate(ctx context.Context) error {
	// CREATE SCHEMA IF NOT EXISTS would demand a right that the owner of a
	// ready-made schema may lack. A move by logical replication leaves the log's sequence behind.
	_, err := db.writes.Exec(ctx, `DO $$ BEGIN
		IF to_regnamespace('allscale') IS NULL THEN
			CREATE SCHEMA allscale;
		ELSIF to_regclass('allscale.migrations') IS NOT NULL THEN
			PERFORM setval(pg_get_serial_sequence('allscale.migrations', 'id'), max(id)) FROM allscale.migrations;
		END IF;
	END $$`)
	if err != nil {
		return err
	}
	conn := stdlib.OpenDBFromPool(db.writes)
	defer conn.Close()
	provider, err := goose.NewProvider(goose.DialectPostgres, conn, migrations.FS,
		goose.WithTableName("allscale.migrations"), goose.WithDisableGlobalRegistry(true))
	if err != nil {
		return err
	}
	_, err = provider.Up(ctx)
	return err
}
