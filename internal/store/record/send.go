package record

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

const (
	recordSQL       = `SELECT outcome, reason, event_seq, news FROM allscale.record_batch($1, $2, $3)`
	recordStatement = "record"
)

// send makes one round trip, and returns results only once they are committed.
func (r *Recorder) send(ctx context.Context, rows []row) (_ []Result, err error) {
	start := time.Now()
	if cap(r.wire) > 8*fullBatch { // free a buffer that has grown far beyond what ordinary rows need
		r.wire = nil
	}
	r.wire, err = appendArrivals(r.wire[:0], rows)
	if err != nil {
		return nil, err
	}
	conn, err := r.db.Recording.Acquire(ctx)
	if err != nil {
		return nil, err
	}
	defer conn.Release()
	outcomes, err := callRecord(ctx, conn.Conn(), r.wire, r.db.Seen.Marks())
	if err = store.Confirmed(conn.Conn(), err); err != nil {
		return nil, err
	}
	if len(outcomes) != len(rows) {
		return nil, fmt.Errorf("allscale.record_batch gave %d outcomes for %d arrivals", len(outcomes), len(rows))
	}

	results := make([]Result, len(rows))
	for i, columns := range outcomes {
		seq, _ := strconv.ParseInt(string(columns[2]), 10, 64) // NULL is 0
		results[i].Value = Recorded{Outcome: store.Outcome(columns[0]), Reason: string(columns[1]), Seq: seq, Changed: string(columns[3]) != "f"}
		if rows[i].Kind == payload.KindClaimLink {
			r.db.Seen.Raise(store.Marks{Payout: seq})
		} else {
			r.db.Seen.Raise(store.Marks{Payment: seq})
		}
	}
	r.metrics.CommitDuration.Observe(time.Since(start).Seconds())
	r.metrics.CommitBatchSize.Observe(float64(len(rows)))
	return results, nil
}

// callRecord calls allscale.record_batch, and returns its rows. It reads to the end of Postgres's reply, which comes
// only after the commit.
func callRecord(ctx context.Context, conn *pgx.Conn, arrivals []byte, seen store.Marks) (outcomes [][][]byte, err error) {
	direct, err := prepareIfDirect(ctx, conn)
	if err != nil {
		return nil, err
	}
	pg := conn.PgConn()
	binary := []int16{pgx.BinaryFormatCode}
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

// prepareIfDirect reports whether the connection goes straight to Postgres, and if so sets the session's isolation
// level and prepares the statement, once. Behind a pooler the session is shared, and must be left alone. A pooler is
// recognised by the process id that it announces, which is made up and so differs from pg_backend_pid().
func prepareIfDirect(ctx context.Context, conn *pgx.Conn) (direct bool, err error) {
	notes := conn.PgConn().CustomData()
	if direct, known := notes["direct"].(bool); known {
		return direct, nil
	}
	var pid uint32
	if err := conn.QueryRow(ctx, `SELECT pg_backend_pid()`).Scan(&pid); err != nil {
		return false, err
	}
	direct = pid == conn.PgConn().PID()
	if direct {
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
	// Webhook, transaction and checkout ids share one set. If ids of different sorts happen to be equal, the payment is
	// merely not marked as plain, and takes record_batch's slower path.
	seen := make(map[string]bool, 3*len(rows))
	for _, r := range rows {
		plain := false
		if p := r.Event.Payment; p != nil {
			plain = r.source == sourceWebhook && r.Hold == "" && !seen[p.WebhookID] && !seen[p.TransactionID] && !seen[p.CheckoutIntentID]
			seen[p.TransactionID] = true
			seen[p.CheckoutIntentID] = true
		}
		seen[r.WebhookID] = true
		wire, err = r.appendTo(wire, plain)
		if err != nil {
			return nil, err
		}
	}
	return wire, nil
}
