package monitor

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/schema"
)

// With synchronous standbys, Check makes an empty commit this often, to show that they still answer.
const standbyInterval = 5 * time.Second

var errReadOnly = errors.New("the database is read-only")

// Identity tells one database from another.
type Identity struct {
	// Address is the host, port and database that the URL names. The other fields are empty until the database has been
	// reached.
	Address string
	// Instance is the same only in a database and its standbys. Lineage is the same in every copy, such as a restored
	// dump.
	Instance, Lineage string
}

// Status is what the database last said of itself.
type Status struct {
	Identity
	// Current is false if the latest attempt to read the Status failed. The other fields are then from an earlier one.
	Current bool
	// Has is the highest seq in each table.
	Has store.Marks
	// Rewinds holds the latest Rewind of each table that has gone back.
	Rewinds []Rewind
	// NotifyQueueFull is true while commits leave out their NOTIFY.
	NotifyQueueFull bool

	readOnly, standbys bool
	version            int64
	denied             []string
}

// ReadOnly returns an error if the database takes no writes at all.
func (s Status) ReadOnly() error {
	if s.readOnly {
		return errReadOnly
	}
	return nil
}

// Status returns the Status that Look or Check last read. It does not query the database.
func (m *Monitor) Status() Status { return *m.status.Load() }

// Look renews the Status, and changes nothing in the database.
func (m *Monitor) Look(ctx context.Context) error { return m.survey(ctx, new(pgx.Batch)) }

// survey adds the queries for the Status to the end of trip, sends it, and stores the new Status.
func (m *Monitor) survey(ctx context.Context, trip *pgx.Batch) error {
	ctx, cancel := context.WithTimeout(ctx, m.db.Timeouts.Statement)
	defer cancel()
	status := Status{Identity: Identity{Address: m.db.Address}, Current: true}
	trip.Queue(`
		SELECT instance, lineage,
		       (SELECT taken FROM allscale.counters WHERE table_name = 'payments'),
		       (SELECT taken FROM allscale.counters WHERE table_name = 'claim_link_events'),
		       (SELECT json_agg(latest) FROM (
		           SELECT DISTINCT ON (table_name) * FROM allscale.rewinds ORDER BY table_name DESC, resumed_above DESC) latest),
		       current_setting('transaction_read_only')::boolean,
		       current_setting('synchronous_standby_names') <> '',
		       (SELECT max(version_id) FROM allscale.migrations),
		       pg_notification_queue_usage() >= 0.9 -- as in allscale.announce
		FROM allscale.identity()`).QueryRow(func(row pgx.Row) error {
		return row.Scan(&status.Instance, &status.Lineage, &status.Has.Payment, &status.Has.Payout, &status.Rewinds,
			&status.readOnly, &status.standbys, &status.version, &status.NotifyQueueFull)
	})
	trip.Queue(deniedRights).Query(func(rows pgx.Rows) error {
		denied, err := pgx.CollectRows(rows, pgx.RowToStructByName[right])
		for _, r := range denied {
			if r.Vital {
				status.denied = append(status.denied, r.Name)
			}
		}
		return err
	})

	err := m.db.Recording.SendBatch(ctx, trip).Close()
	if err != nil {
		status = m.Status()
		status.Current = false
	}
	m.status.Store(&status)
	return err
}

// Check returns nil if a webhook that arrived at this moment would be committed. If the database was moved or has gone
// back, Check also advances its sequences, so that this is done before any webhook comes. Only one goroutine may call
// Check.
func (m *Monitor) Check(ctx context.Context) error {
	seen := m.Seen()
	trip := new(pgx.Batch)
	trip.Queue(`SELECT allscale.keep_ahead($1, $2)`, seen.Payment, seen.Payout)
	err := m.survey(ctx, trip)
	status := m.Status()
	if store.NeedsReconnect(err) || err == nil && status.readOnly {
		m.db.Disconnect()
	}
	switch {
	case store.LacksSchema(err):
		return schema.ErrBehind
	case err != nil:
		return err
	case status.version < schema.Known(): // an older dump was restored
		return schema.ErrBehind
	case status.readOnly:
		return errReadOnly
	case len(status.denied) > 0:
		return fmt.Errorf("this role lacks %s", strings.Join(status.denied, ", "))
	}
	m.Remember(status.Has)

	needsCheck := m.failures.takeNeedsCheck()
	if status.standbys && (needsCheck || time.Since(m.standbysHeardAt) > standbyInterval) {
		m.standbysHeardAt = time.Now()
		err = m.AwaitStandbys(ctx)
	}
	if err == nil && needsCheck {
		err = m.Rehearse(ctx)
	}
	return m.failures.judge(err, needsCheck)
}

// AwaitStandbys makes an empty commit as durably as a payment's, to show that the synchronous standbys answer.
func (m *Monitor) AwaitStandbys(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, m.db.Timeouts.Statement)
	defer cancel()
	err := store.ExecConfirmed(ctx, m.db.Recording, `SELECT allscale.commit_durably()`, nil)
	if errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("%w: %w", store.ErrNotReplicated, err)
	}
	return err
}

// ErrRehearsalRefused means that a trigger or constraint that the operator added refused Rehearse's made-up payment.
// Real payments may still be accepted.
var ErrRehearsalRefused = errors.New("a local rule refuses a made-up payment")

// Rehearse tests that a payment can be written: it inserts a made-up payment, and rolls it back. It draws no seq.
func (m *Monitor) Rehearse(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, m.db.Timeouts.Statement)
	defer cancel()
	tx, err := m.db.Recording.BeginTx(ctx, pgx.TxOptions{BeginQuery: `BEGIN; SET LOCAL lock_timeout = '4s'; SET CONSTRAINTS ALL IMMEDIATE`})
	if err != nil {
		return err
	}
	defer tx.Rollback(ctx) //nolint:errcheck // If that fails, the connection is closed.

	// The body is larger than a page and cannot be compressed, so that writing it needs new space on the disk.
	body := make([]byte, 9<<10)
	_, _ = rand.Read(body) // never fails
	_, err = tx.Exec(ctx, `
		WITH payment AS (
			INSERT INTO allscale.payments (seq, store, webhook_id, transaction_id, checkout_intent_id, amount_coins, coin_symbol, chain_id)
			SELECT -1, 'unknown', 'rehearsal', 'rehearsal', 'rehearsal', 0, 'USDT', 11155111 FROM pg_advisory_xact_lock($1)
			RETURNING seq, store, webhook_id
		)
		INSERT INTO allscale.deliveries (id, event_seq, store, webhook_id, outcome, body)
		SELECT -1, seq, store, webhook_id, 'stored', $2 FROM payment`, store.OrderingLock, body)
	if store.RefusesRow(err) {
		return fmt.Errorf("%w: %w", ErrRehearsalRefused, err)
	}
	return err
}
