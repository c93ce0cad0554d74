// Package record is all the Go code that can write a payment. Its other half is
// schema/functions/record_batch.sql.
//
// Record returns only after a durable commit, never stores an event twice, and draws seq in commit order.
package record

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/allscalereceiver/allscale-receiver/internal/base/batch"
	"github.com/allscalereceiver/allscale-receiver/internal/base/metrics"
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/monitor"
)

var errUnprepared = errors.New("the database has not been reached since the start")

// Result is what became of an arrival. If it holds an error, the arrival may or may not have been committed.
type Result = batch.Result[Recorded]

// Recorder commits arrivals. It is safe for concurrent use.
type Recorder struct {
	db      *store.DB
	monitor *monitor.Monitor
	metrics *metrics.Metrics

	commits batch.Queue[row, Recorded]
	wire    []byte // reused, since batches run one at a time
}

// New returns a recorder that writes nothing until the monitor has prepared the database.
func New(db *store.DB, watching *monitor.Monitor, m *metrics.Metrics) *Recorder {
	r := &Recorder{db: db, monitor: watching, metrics: m}
	r.commits = batch.Queue[row, Recorded]{
		Run:        r.commit,
		Weight:     row.weight,
		FullWeight: fullBatch,
		Timeout:    db.Timeouts.Statement,
	}
	return r
}

// Record commits arrivals, in order, in a transaction shared with other callers.
// It takes no context: it returns within the statement time-out, and nobody may cancel it.
func (r *Recorder) Record(arrivals ...Arrival) []Result {
	return r.record(sourceWebhook, arrivals)
}

// Accept commits a conflicting webhook that a person has found to be a separate payment: it reuses another payment's
// webhook id, or is in a different coin from the payment that was recovered for its checkout. Every other check against
// storing a payment twice still applies.
func (r *Recorder) Accept(arrival Arrival) Result {
	return r.record(sourceAccepted, []Arrival{arrival})[0]
}

// Recover commits a payment learnt from AllScale's API, unless its checkout already has a payment.
func (r *Recorder) Recover(storeName string, payment *payload.Payment, now time.Time) (Recorded, error) {
	result := r.record(sourceAPI, []Arrival{{
		Delivery: store.Delivery{Store: storeName, Kind: payload.KindPayment, ReceivedAt: now},
		Event:    payload.Event{Payment: payment},
	}})[0]
	return result.Value, result.Err
}

// Dismiss closes a quarantined delivery and keeps its bytes. It returns
// store.ErrNotFound if no such delivery is open.
func (r *Recorder) Dismiss(ctx context.Context, id int64) error {
	return store.Transact(ctx, r.db.General, func(tx pgx.Tx) error {
		_, err := store.Value[int64](ctx, tx, `
			WITH dismissed AS (UPDATE allscale.deliveries SET outcome = 'dismissed' WHERE id = @id AND outcome = 'quarantined' RETURNING id)
			SELECT id FROM dismissed, allscale.commit_durably()`, store.Args{"id": id})
		return err
	})
}

func (r *Recorder) record(source string, arrivals []Arrival) []Result {
	if !r.monitor.Prepared() {
		return batch.Failed[Recorded](len(arrivals), errUnprepared)
	}
	rows := make([]row, len(arrivals))
	for i := range arrivals {
		rows[i] = row{&arrivals[i], source}
	}
	return r.commits.Do(rows...)
}

// commit writes one batch. If Postgres refuses the batch, commit halves it until the row at fault stands alone, so that
// the other rows are still stored.
func (r *Recorder) commit(ctx context.Context, rows []row) []Result {
	results, err := r.send(ctx, rows)
	if store.NeedsReconnect(err) {
		r.db.Disconnect()
		results, err = r.send(ctx, rows)
	}
	if err == nil {
		r.monitor.CommitSucceeded()
		return results
	}

	first := rows[0]
	switch {
	case store.MayBeRowError(err) && len(rows) > 1:
		half := len(rows) / 2
		return append(r.commit(ctx, rows[:half]), r.commit(ctx, rows[half:])...)
	case store.MayBeRowError(err) && store.RefusesValue(err) && first.source == sourceWebhook && first.Event.Fault == nil:
		return r.commit(ctx, []row{asRefused(first, err)})
	default:
		r.monitor.CommitFailed(err, first.WebhookID)
		return batch.Failed[Recorded](len(rows), err)
	}
}

// asRefused turns a row with a value that Postgres will never accept into an invalid delivery. Its bytes are then kept
// in quarantine, where an operator sees them.
func asRefused(original row, err error) row {
	refusal, _ := errors.AsType[*pgconn.PgError](err)
	fault := &payload.Fault{Field: "body", Problem: "has a value that Postgres refuses (SQLSTATE " + refusal.Code + ")"}
	return row{&Arrival{Delivery: original.Delivery, Event: payload.Event{Fault: fault}}, sourceWebhook}
}
