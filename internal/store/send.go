package store

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	recordSQL       = `SELECT outcome, reason, event_seq, news FROM allscale.record_above($1, $2, $3)`
	recordStatement = "record"
)

// send makes one round trip, and returns results only once they are committed.
func (db *DB) send(ctx context.Context, rows []row) (_ []Result, err error) {
	start := time.Now()
	if cap(db.wire) > 8*fullBatch { // not worth keeping for ordinary rows
		db.wire = nil
	}
	if db.wire, err = appendArrivals(db.wire[:0], rows); err != nil {
		return nil, err
	}
	conn, err := db.writes.Acquire(ctx)
	if err != nil {
		return nil, err
	}
	defer conn.Release()
	verdicts, err := callRecord(ctx, conn.Conn(), db.wire, db.Seen())
	if err = confirmed(conn.Conn(), err); err != nil {
		return nil, err
	}
	if len(verdicts) != len(rows) {
		return nil, fmt.Errorf("allscale.record gave %d verdicts for %d arrivals", len(verdicts), len(rows))
	}

	results := make([]Result, len(rows))
	for i, columns := range verdicts {
		seq, _ := strconv.ParseInt(string(columns[2]), 10, 64) // NULL is 0
		results[i].Value = Verdict{Outcome: Outcome(columns[0]), Reason: string(columns[1]), Seq: seq, News: string(columns[3]) != "f"}
		db.seen.note(rows[i].Kind, seq)
	}
	db.metrics.CommitDuration.Observe(time.Since(start).Seconds())
	db.metrics.CommitBatchSize.Observe(float64(len(rows)))
	return results, nil
}

// callRecord reads to the end of Postgres's reply, which comes after the commit.
func callRecord(ctx context.Context, conn *pgx.Conn, arrivals []byte, seen Marks) (verdicts [][][]byte, err error) {
	direct, err := prepareIfDirect(ctx, conn)
	if err != nil {
		return nil, err
	}
	pg, binary := conn.PgConn(), []int16{pgx.BinaryFormatCode}
	params := [][]byte{arrivals, appendInt64(nil, seen.Payment), appendInt64(nil, seen.Payout)}
	if direct {
		reply := pg.ExecPrepared(ctx, recordStatement, params, binary, nil).Read()
		return reply.Rows, reply.Err
	}

	var trip pgconn.Batch
	trip.ExecParams(`BEGIN ISOLATION LEVEL READ COMMITTED`, nil, nil, nil, nil)
	trip.ExecParams(recordSQL, params, nil, binary, nil)
	trip.ExecParams(`COMMIT`, nil, nil, nil, nil)
	replies, err := pg.ExecBatch(ctx, &trip).ReadAll()
	if err != nil {
		return nil, err // the pool drops a connection that is left in a transaction
	}
	return replies[1].Rows, nil
}

const cancelledWait = "cancelled wait"

// noteCancelledWait goes by the routine's name, since the text may be translated.
func noteCancelledWait(conn *pgconn.PgConn, notice *pgconn.Notice) {
	if notice.Routine == "SyncRepWaitForLSN" {
		conn.CustomData()[cancelledWait] = true
	}
}

// confirmed turns the success of a commit into an error if somebody cancelled
// its wait for the standbys.
func confirmed(conn *pgx.Conn, commitErr error) error {
	notes := conn.PgConn().CustomData()
	_, cancelled := notes[cancelledWait]
	if delete(notes, cancelledWait); cancelled && commitErr == nil {
		return errNotReplicated
	}
	return commitErr
}

// execConfirmed is for a statement that calls allscale.commit_durably.
func execConfirmed(ctx context.Context, pool *pgxpool.Pool, sql string, args ...any) error {
	return pool.AcquireFunc(ctx, func(conn *pgxpool.Conn) error {
		_, err := conn.Exec(ctx, sql, args...)
		return confirmed(conn.Conn(), err)
	})
}

// prepareIfDirect sets up a session that is ours alone. Behind a pooler it is
// not, and a pooler gives itself away by making up the process id that it announces.
func prepareIfDirect(ctx context.Context, conn *pgx.Conn) (direct bool, err error) {
	notes := conn.PgConn().CustomData()
	if direct, known := notes["direct"].(bool); known {
		return direct, nil
	}
	var pid uint32
	if err := conn.QueryRow(ctx, `SELECT pg_backend_pid()`).Scan(&pid); err != nil {
		return false, err
	}
	if direct = pid == conn.PgConn().PID(); direct {
		if _, err := conn.Exec(ctx, `SET default_transaction_isolation = 'read committed'`); err != nil {
			return false, err
		}
		if _, err := conn.Prepare(ctx, recordStatement, recordSQL); err != nil {
			return false, err
		}
	}
	notes["direct"] = direct
	return direct, nil
}

func appendArrivals(wire []byte, rows []row) (_ []byte, err error) {
	wire = appendArrayHeader(wire, pgtype.RecordOID, len(rows))
	// Ids of every sort share one set: a false match only takes the slower way.
	seen := make(map[string]bool, 3*len(rows))
	for _, r := range rows {
		plain := false
		if p := r.Event.Payment; p != nil {
			plain = p.WebhookID != "" && r.Hold == "" && !seen[p.WebhookID] && !seen[p.TransactionID] && !seen[p.CheckoutIntentID]
			seen[p.TransactionID], seen[p.CheckoutIntentID] = true, true
		}
		seen[r.WebhookID] = true
		if wire, err = r.appendTo(wire, plain); err != nil {
			return nil, err
		}
	}
	return wire, nil
}
