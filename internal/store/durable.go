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

// noteCancelledWait goes by the routine's name, since the text may be translated.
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

// ExecConfirmed is for a statement that calls allscale.commit_durably.
func ExecConfirmed(ctx context.Context, pool *pgxpool.Pool, sql string, args Args) error {
	return pool.AcquireFunc(ctx, func(conn *pgxpool.Conn) error {
		_, err := conn.Exec(ctx, sql, args)
		return Confirmed(conn.Conn(), err)
	})
}

// Commit calls a function that takes a lock, such as the ordering lock, and returns its one row once
// that is committed. It is one round trip, so the lock is never held across the
// network. The query is also given the marks, as @seen_payment and @seen_payout.
func Commit[T any](ctx context.Context, db *DB, sql string, args Args) (T, error) {
	return first(CommitAll[T](ctx, db, sql, args))
}

// CommitAll is Commit for any number of rows.
func CommitAll[T any](ctx context.Context, db *DB, sql string, args Args) (results []T, err error) {
	seen := db.Seen.Marks()
	args["seen_payment"] = seen.Payment
	args["seen_payout"] = seen.Payout
	var trip pgx.Batch
	trip.Queue(`BEGIN ISOLATION LEVEL READ COMMITTED`)
	trip.Queue(sql, args).Query(func(rows pgx.Rows) (err error) {
		results, err = pgx.CollectRows(rows, pgx.RowToStructByName[T])
		return err
	})
	trip.Queue(`COMMIT`)
	// The pool drops a connection that is left in a transaction.
	err = db.General.AcquireFunc(ctx, func(conn *pgxpool.Conn) error {
		return Confirmed(conn.Conn(), conn.SendBatch(ctx, &trip).Close())
	})
	return results, err
}
