package store

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/allscalereceiver/allscale-receiver/internal/base/batch"
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
)

// Result is an arrival's verdict. With an error, it may or may not have been committed.
type Result = batch.Result[Verdict]

// Record commits arrivals, in order, in a transaction shared with other callers.
// It takes no context: it returns within Timeout, and nobody may cancel it.
func (db *DB) Record(arrivals ...Arrival) []Result {
	return db.record(sourceWebhook, arrivals)
}

// Recover commits a payment learnt from the API, unless its intent has one.
func (db *DB) Recover(storeName string, payment *payload.Payment, now time.Time) (Verdict, error) {
	result := db.record(sourceAPI, []Arrival{{
		Delivery: Delivery{Store: storeName, Kind: payload.KindPayment, ReceivedAt: now},
		Event:    payload.Event{Payment: payment},
	}})[0]
	return result.Value, result.Err
}

func (db *DB) record(source string, arrivals []Arrival) []Result {
	if !db.prepared.Load() {
		return batch.Failed[Verdict](len(arrivals), errUnprepared)
	}
	rows := make([]row, len(arrivals))
	for i := range arrivals {
		rows[i] = row{&arrivals[i], source}
	}
	return db.commits.Do(rows...)
}

// commit writes one batch. If Postgres refuses it, halving finds the row to
// blame, so that the others are still stored.
func (db *DB) commit(ctx context.Context, rows []row) []Result {
	results, err := db.send(ctx, rows)
	if outdated(err) {
		db.Disconnect()
		results, err = db.send(ctx, rows)
	}
	switch {
	case err == nil:
		db.failures.succeeded()
		return results
	case !refusedStatement(err) || Unreachable(err) && !hasCode(err, codeInternal):
	case len(rows) > 1:
		half := len(rows) / 2
		return append(db.commit(ctx, rows[:half]), db.commit(ctx, rows[half:])...)
	case refusesValue(err) && rows[0].source == sourceWebhook && rows[0].Event.Fault == nil:
		// No retry will change this answer, so keep the bytes where an operator sees them.
		refused := *rows[0].Arrival
		refusal, _ := errors.AsType[*pgconn.PgError](err)
		refused.Event = payload.Event{Fault: &payload.Fault{
			Field: "body", Problem: "has a value that Postgres refuses (SQLSTATE " + refusal.Code + ")",
		}}
		return db.commit(ctx, []row{{&refused, sourceWebhook}})
	}
	db.failures.failed(err, rows[0].WebhookID)
	return batch.Failed[Verdict](len(rows), err)
}
