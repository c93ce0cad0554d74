// Package notices keeps what the replicas share so that a person is told of trouble, and told only once: what each
// replica has seen, and what the messages have said.
package notices

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/health"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// Notices stores the replicas' health reports and the state of the messages. It is safe for concurrent use.
type Notices struct{ db *store.DB }

// New returns a Notices that uses db.
func New(db *store.DB) *Notices { return &Notices{db} }

// Report stores a replica's health report. The replica counts as running until lasts has passed.
func (n *Notices) Report(ctx context.Context, replica string, report health.Report, lasts time.Duration) error {
	_, err := n.db.General.Exec(ctx, `SELECT allscale.report_replica($1, $2, $3)`, replica, lasts, report)
	return err
}

// NewCase is a case that no replica has written to its log.
type NewCase struct {
	ID             int64
	Kind           store.CaseKind
	Store, OrderID string
}

// TakeUnlogged marks up to limit new cases as logged, and returns them. Each case goes to only one replica.
func (n *Notices) TakeUnlogged(ctx context.Context, limit int) ([]NewCase, error) {
	return store.All[NewCase](ctx, n.db.General, `
		WITH taken AS (
			UPDATE allscale.cases SET logged = true
			WHERE id = ANY (ARRAY(SELECT id FROM allscale.cases WHERE NOT logged ORDER BY id LIMIT @limit FOR UPDATE SKIP LOCKED))
			RETURNING id, kind, coalesce(store, '') AS store, coalesce(order_id, '') AS order_id
		)
		TABLE taken ORDER BY id`, store.Args{"limit": limit})
}

// Untold is an open case that no message has mentioned.
type Untold struct {
	ID   int64
	Kind store.CaseKind
}

// State is what the messages have told so far, and which cases they have yet to tell.
type State struct {
	Version int64
	// Busy is true while a replica is sending.
	Busy   bool
	Told   json.RawMessage
	Untold []Untold
}

// Read returns the State from a single snapshot, so that a case is never listed as untold beside a Version whose
// message has told it.
func (n *Notices) Read(ctx context.Context) (State, error) {
	return store.One[State](ctx, n.db.General, `
		SELECT coalesce(version, 0) AS version, (held_until > now()) IS TRUE AS busy, n.told, (
			SELECT json_agg(json_build_object('ID', id, 'Kind', kind) ORDER BY id) FROM allscale.cases c WHERE closed_at IS NULL AND NOT c.told
		) AS untold
		FROM (SELECT) always LEFT JOIN allscale.notices n ON true`, nil)
}

// Claim reserves the next message for the caller, for the length of the lease. The version is the one that the caller
// got from Read. Claim returns false if another replica is sending, or has claimed a message since that Read.
func (n *Notices) Claim(ctx context.Context, version int64, lease time.Duration) (ours bool, err error) {
	_, err = store.Value[bool](ctx, n.db.General, `
		INSERT INTO allscale.notices AS n (version, held_until) VALUES (@version::bigint + 1, now() + @lease::interval)
		ON CONFLICT (one) DO UPDATE SET version = excluded.version, held_until = excluded.held_until
		WHERE n.version = @version AND n.held_until <= now()
		RETURNING true`, store.Args{"version": version, "lease": lease})
	if errors.Is(err, store.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

// Finish ends a claim. It stores what has been told, and marks the given cases as told.
func (n *Notices) Finish(ctx context.Context, told json.RawMessage, caseIDs []int64) error {
	_, err := n.db.General.Exec(ctx, `
		WITH marked AS (UPDATE allscale.cases SET told = true WHERE id = ANY (@ids))
		UPDATE allscale.notices SET told = @told, version = version + 1, held_until = now()`, store.Args{"told": told, "ids": caseIDs})
	return err
}
