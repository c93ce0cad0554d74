// Package schema brings a database up to date. Its folders hold the current tables, functions and views as SQL files.
// New migrations are generated from those files, and a test checks that a migrated database equals them.
package schema

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/migrations"
)

// ErrBehind means that migrations are waiting to be applied.
var ErrBehind = errors.New("the allscale schema is missing or out of date: run `receiver migrate`")

// Version is the schema version that the database has (Applied), and the one that this binary migrates to (Known).
// Applied is the higher during a rolling upgrade, and that is fine: migrations only add.
type Version struct{ Applied, Known int64 }

// Known is the version that this binary migrates to.
func Known() int64 {
	files, _ := fs.Glob(migrations.FS, "*.sql") // fails only for a bad pattern
	return int64(len(files))
}

// ReadVersion returns the database's schema version beside this binary's. It migrates nothing.
func ReadVersion(ctx context.Context, db *store.DB) (Version, error) {
	version := Version{Known: Known()}
	ctx, cancel := context.WithTimeout(ctx, db.Timeouts.Statement)
	defer cancel()
	// Check that the table exists before reading it, so that a first start leaves no error in Postgres's log.
	var logged bool
	err := db.Recording.QueryRow(ctx, `SELECT to_regclass('allscale.migrations') IS NOT NULL`).Scan(&logged)
	if err == nil && logged {
		err = db.Recording.QueryRow(ctx, `SELECT coalesce(max(version_id), 0) FROM allscale.migrations`).Scan(&version.Applied)
	}
	return version, err
}

// Policy says when a schema that is behind is migrated.
type Policy int

// The policies.
const (
	Never Policy = iota
	Always
	// OnceRestored is for a schema that falls behind while a replica is running, which means that a dump is being
	// restored. An older dump's schema is migrated once the restore is complete. A missing schema is not created, since
	// the restore would collide with it.
	OnceRestored
)

// Ensure migrates a schema that is behind, if the policy allows. If the policy does not, it returns ErrBehind.
func Ensure(ctx context.Context, db *store.DB, policy Policy) (Version, error) {
	for {
		version, err := ReadVersion(ctx, db)
		switch {
		case err != nil:
			return version, store.CauseFirst(err)
		case version.Applied >= version.Known:
			return version, nil
		case policy == Never:
			return version, ErrBehind
		case policy == OnceRestored && (version.Applied == 0 || !isWhole(ctx, db)):
			return version, ErrBehind
		}
		if err := tryMigrate(ctx, db); err != nil {
			return version, fmt.Errorf("migrate: %w", err)
		}
	}
}

// isWhole reports whether a restore is complete, by whether every table has its primary key. A restore adds the keys
// after the rows.
func isWhole(ctx context.Context, db *store.DB) bool {
	ctx, cancel := context.WithTimeout(ctx, db.Timeouts.Statement)
	defer cancel()
	whole, err := store.Value[bool](ctx, db.Recording, `
		SELECT bool_and(EXISTS (SELECT FROM pg_index WHERE indrelid = pg_class.oid AND indisprimary))
		FROM pg_class WHERE relnamespace = to_regnamespace('allscale') AND relkind = 'r'`, nil)
	return err == nil && whole
}

// tryMigrate migrates, or pauses if another replica is doing so.
//
// goose's session lock does not survive PgBouncer, so an open transaction holds the lock while goose works on a second
// connection. Replicas that wait for the lock hold no connection, and so cannot keep goose from getting one in a small
// pool.
func tryMigrate(ctx context.Context, db *store.DB) error {
	var locked bool
	err := store.Transact(ctx, db.Recording, func(tx pgx.Tx) error {
		err := tx.QueryRow(ctx, `SELECT pg_try_advisory_xact_lock($1), set_config('idle_in_transaction_session_timeout', '0', true)`,
			store.MigrationLock).Scan(&locked, nil)
		if err != nil || !locked {
			return err
		}
		return migrate(ctx, db)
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

func migrate(ctx context.Context, db *store.DB) error {
	// CREATE SCHEMA IF NOT EXISTS would demand a right that the owner of a ready-made schema may lack.
	// The setval is for a database that was moved by logical replication, which copies the rows of allscale.migrations
	// but does not advance the table's sequence.
	_, err := db.Recording.Exec(ctx, `DO $$ BEGIN
		IF to_regnamespace('allscale') IS NULL THEN
			CREATE SCHEMA allscale;
		ELSIF to_regclass('allscale.migrations') IS NOT NULL THEN
			PERFORM setval(pg_get_serial_sequence('allscale.migrations', 'id'), max(id)) FROM allscale.migrations;
		END IF;
	END $$`)
	if err != nil {
		return err
	}
	conn := stdlib.OpenDBFromPool(db.Recording)
	defer conn.Close()
	provider, err := goose.NewProvider(goose.DialectPostgres, conn, migrations.FS,
		goose.WithTableName("allscale.migrations"), goose.WithDisableGlobalRegistry(true))
	if err != nil {
		return err
	}
	_, err = provider.Up(ctx)
	return err
}
