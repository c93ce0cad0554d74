package backoffice

import (
	"context"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/health"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// Replica is a row of allscale.replicas.
type Replica struct {
	HeardAt time.Time
	Running bool
	Report  health.Report
}

// Replicas returns the replicas that have lately reported, the latest first.
func (q *Queries) Replicas(ctx context.Context) ([]Replica, error) {
	return store.All[Replica](ctx, q.db.General, `
		SELECT heard_at, expires_at > now() AS running, report FROM allscale.replicas ORDER BY heard_at DESC LIMIT 100`, nil)
}

// PollingLag is how long the most overdue watch has waited for its check.
func (q *Queries) PollingLag(ctx context.Context) (time.Duration, error) {
	return store.Value[time.Duration](ctx, q.db.General, `
		SELECT greatest(now() - min(next_check_at), '0') FROM allscale.checkout_intents WHERE next_check_at IS NOT NULL`, nil)
}
