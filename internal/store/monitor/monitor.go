// Package monitor checks whether a webhook that arrived at this moment would be committed. It also advances the
// sequences of a database that was moved or has gone back, as after a restore. Its trial writes leave no rows behind.
package monitor

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/schema"
)

// Monitor watches one database.
type Monitor struct {
	// BeforeRecording are called by Prepare, in order, once Status has the database's Identity. Nothing is recorded
	// until all have succeeded.
	BeforeRecording []func(context.Context) error

	db              *store.DB
	prepared        atomic.Bool
	status          atomic.Pointer[Status]
	failures        failures
	standbysHeardAt time.Time // used only by Check
}

// New returns a Monitor of db. Its Status holds only the address until Look or Check has run.
func New(db *store.DB) *Monitor {
	m := &Monitor{db: db}
	m.status.Store(&Status{Identity: Identity{Address: db.Address}})
	m.failures.needsCheck = true // until a write has been tried
	return m
}

// Prepare makes sure that the schema is up to date, migrating it if allowed.
func (m *Monitor) Prepare(ctx context.Context, migrate bool) (schema.Version, error) {
	policy := schema.Never
	if migrate && m.Prepared() {
		policy = schema.OnceRestored
	} else if migrate {
		policy = schema.Always
	}
	version, err := schema.Ensure(ctx, m.db, policy)
	if err != nil {
		return version, err
	}

	if len(m.BeforeRecording) > 0 {
		if err := m.Look(ctx); err != nil {
			return version, err
		}
	}
	for _, step := range m.BeforeRecording {
		if err := step(ctx); err != nil {
			return version, err
		}
	}
	m.prepared.Store(true)
	return version, nil
}

// Prepared reports whether Prepare has succeeded.
func (m *Monitor) Prepared() bool { return m.prepared.Load() }

// Version returns the database's schema version beside this binary's. It migrates nothing.
func (m *Monitor) Version(ctx context.Context) (schema.Version, error) {
	return schema.ReadVersion(ctx, m.db)
}

// Seen returns the highest seqs that this process knows of.
func (m *Monitor) Seen() store.Marks { return m.db.Seen.Marks() }

// Remember raises this process's high-water marks to ones that were kept elsewhere, such as in Redis.
func (m *Monitor) Remember(marks store.Marks) { m.db.Seen.Raise(marks) }
