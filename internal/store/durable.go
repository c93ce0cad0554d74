package store

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

// ErrNotReplicated means that a commit may exist only on the primary.
var ErrNotReplicated = errors.New("the synchronous standbys did not confirm the commit")

const cancelledWait = "cancelled wait"

// noteCancelledWait marks the connection, for Confirmed, when Postgres warns that a commit's wait for the standbys was
// cancelled. It recognises the warning by the routine that raised it, since the text may be translated.
func noteCancelledWait(conn *pgconn.PgConn, notice *pgconn.Notice) {
	if notice.Routine == "SyncRepWaitForLSN" {
		conn.CustomData()[cancelledWait] = true
	}
}

// Confirmed turns the success of a commit into an error if somebody cancelled
// its wait for the standbys.
func Confirmed(conn *pgx.Conn, commitErr error) error {
	notes := conn.PgConn().CustomData()
	_, cancelled := notes[cancelledWait]
	delete(notes, cancelledWait)
	if cancelled && commitErr == nil {
		return ErrNotReplicated
	}
	return commitErr
}

// ExecConfirmed runs a statement that calls allscale.commit_durably. It returns ErrNotReplicated if the commit's wait
// for the standbys was cancelled.
func ExecConfirmed(ctx context.Context, pool *pgxpool.Pool, sql string, args Args) error {
	return pool.AcquireFunc(ctx, func(conn *pgxpool.Conn) error {
		_, err := conn.Exec(ctx, sql, args)
		return Confirmed(conn.Conn(), err)
	})
}

// Commit runs a statement that takes locks, and returns the statement's one row after the commit. The whole transaction
// is one round trip in READ COMMITTED, so no lock is held across the network.
func Commit[T any](ctx context.Context, db *DB, sql string, args Args) (T, error) {
	return first(CommitAll[T](ctx, db, sql, args))
}

// CommitAll is Commit for any number of rows.
func CommitAll[T any](ctx context.Context, db *DB, sql string, args Args) ([]T, error) {
	return finish[T](ctx, db, begin(), sql, args)
}

// Publish is Commit for a statement that may add events, by itself or through a trigger.
// It passes on the high-water marks, so that no event gets a seq that was seen before a restore.
func Publish[T any](ctx context.Context, db *DB, sql string, args Args) (T, error) {
	return first(finish[T](ctx, db, beginWithMarks(db), sql, args))
}

// ExecPublishing is Publish for a statement that returns no rows.
func ExecPublishing(ctx context.Context, db *DB, sql string, args Args) error {
	_, err := finish[struct{}](ctx, db, beginWithMarks(db), sql, args)
	return err
}

func begin() *pgx.Batch {
	trip := new(pgx.Batch)
	trip.Queue(`BEGIN ISOLATION LEVEL READ COMMITTED`)
	return trip
}

func beginWithMarks(db *DB) *pgx.Batch {
	seen := db.Seen.Marks()
	trip := begin()
	trip.Queue(`SELECT allscale.set_high_water($1, $2)`, seen.Payment, seen.Payout)
	return trip
}

// finish adds a statement and the commit to a round trip, and sends it.
func finish[T any](ctx context.Context, db *DB, trip *pgx.Batch, sql string, args Args) (results []T, err error) {
	trip.Queue(sql, args).Query(func(rows pgx.Rows) (err error) {
		results, err = pgx.CollectRows(rows, pgx.RowToStructByName[T])
		return err
	})
	trip.Queue(`COMMIT`)
	// The pool drops a connection that is left in a transaction.
	err = db.General.AcquireFunc(ctx, func(conn *pgxpool.Conn) error {
		return Confirmed(conn.Conn(), conn.SendBatch(ctx, trip).Close())
	})
	return results, err
}
