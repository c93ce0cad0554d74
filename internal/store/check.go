package store

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/allscalereceiver/allscale-receiver/internal/base/patience"
)

// With synchronous standbys, this often a commit shows that they still answer.
const standbyInterval = 5 * time.Second

// Identity tells one database from another.
type Identity struct {
	// Address is where the URL leads. The rest is empty until it has been reached.
	Address string
	// Instance is shared only with standbys, and Lineage with every copy.
	Instance, Lineage string
}

// Status is what the database last said of itself.
type Status struct {
	Identity
	// Current is false once a later look has failed.
	Current bool
	// Has is the highest seq in each table.
	Has Marks
	// Rewinds are the latest of each table.
	Rewinds []Rewind

	readOnly, standbys bool
	denied             []string
}

// Status asks nothing.
func (db *DB) Status() Status { return *db.status.Load() }

// Look renews the Status, and changes nothing in the database.
func (db *DB) Look(ctx context.Context) error { return db.survey(ctx, ``) }

func (db *DB) survey(ctx context.Context, alsoFrom string, args ...any) error {
	ctx, cancel := context.WithTimeout(ctx, patience.Of(Timeout))
	defer cancel()
	status := Status{Identity: Identity{Address: db.Status().Address}, Current: true}
	err := db.writes.QueryRow(ctx, `
		SELECT instance, lineage,
		       (SELECT taken FROM allscale.counters WHERE table_name = 'payments'),
		       (SELECT taken FROM allscale.counters WHERE table_name = 'claim_link_events'),
		       (SELECT json_agg(latest) FROM (
		           SELECT DISTINCT ON (table_name) * FROM allscale.rewinds ORDER BY table_name DESC, resumed_above DESC) latest),
		       current_setting('transaction_read_only')::boolean, current_setting('synchronous_standby_names') <> '',
		       ARRAY(`+deniedRights+` AND vital)
		FROM allscale.identity()`+alsoFrom, args...).
		Scan(&status.Instance, &status.Lineage, &status.Has.Payment, &status.Has.Payout, &status.Rewinds, &status.readOnly, &status.standbys, &status.denied)
	if err != nil {
		status = db.Status()
		status.Current = false
	}
	db.status.Store(&status)
	return err
}

// Check returns nil if a webhook that came now would be committed. It is also how
// a database that was moved or went back is mended before any webhook comes.
// It is for one goroutine.
func (db *DB) Check(ctx context.Context) error {
	seen := db.Seen()
	err := db.survey(ctx, `, allscale.keep_ahead($1, $2)`, seen.Payment, seen.Payout)
	status := db.Status()
	if outdated(err) || err == nil && status.readOnly {
		db.Disconnect()
	}
	switch {
	case hasCode(err, codeNoSchema, codeNoTable, codeNoFunction):
		return ErrSchemaBehind
	case err != nil:
		return err
	case status.readOnly:
		return errReadOnly
	case len(status.denied) > 0:
		return fmt.Errorf("this role lacks %s", strings.Join(status.denied, ", "))
	}
	db.Remember(status.Has)

	doubted := db.failures.takeDoubt()
	if status.standbys && (doubted || time.Since(db.standbysHeardAt) > standbyInterval) {
		db.standbysHeardAt, err = time.Now(), db.AwaitStandbys(ctx)
	}
	if err == nil && doubted {
		err = db.Rehearse(ctx)
	}
	return db.failures.judge(err, doubted)
}

// AwaitStandbys commits nothing, as durably as a payment.
func (db *DB) AwaitStandbys(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, patience.Of(Timeout))
	defer cancel()
	err := execConfirmed(ctx, db.writes, `SELECT allscale.commit_durably()`)
	if errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("%w: %w", errNotReplicated, err)
	}
	return err
}

// ErrRehearsalRefused means that a trigger or constraint of the operator's refused
// the made-up payment. That says nothing of real ones.
var ErrRehearsalRefused = errors.New("a local rule refuses a made-up payment")

// Rehearse writes a made-up payment and takes it back. It draws no seq.
func (db *DB) Rehearse(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, patience.Of(Timeout))
	defer cancel()
	tx, err := db.writes.BeginTx(ctx, pgx.TxOptions{BeginQuery: `BEGIN; SET LOCAL lock_timeout = '4s'; SET CONSTRAINTS ALL IMMEDIATE`})
	if err != nil {
		return err
	}
	defer tx.Rollback(ctx) //nolint:errcheck // If that fails, the connection is closed.

	// Larger than a page and beyond compression, so that it needs new room on the disk.
	body := make([]byte, 9<<10)
	_, _ = rand.Read(body) // never fails
	_, err = tx.Exec(ctx, `
		WITH payment AS (
			INSERT INTO allscale.payments (seq, store, webhook_id, transaction_id, checkout_intent_id, amount_coins, coin_symbol, chain_id)
			SELECT -1, 'unknown', 'rehearsal', 'rehearsal', 'rehearsal', 0, 'USDT', 11155111 FROM pg_advisory_xact_lock($1)
			RETURNING seq, store, webhook_id
		)
		INSERT INTO allscale.deliveries (id, event_seq, store, webhook_id, outcome, body)
		SELECT -1, seq, store, webhook_id, 'stored', $2 FROM payment`, orderingLock, body)
	if refusesRow(err) {
		return fmt.Errorf("%w: %w", ErrRehearsalRefused, err)
	}
	return err
}
