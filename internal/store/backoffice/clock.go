package backoffice

import (
	"context"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// MendFutureTimes brings back the due times and leases that were stored while the clock was ahead, and reports whether
// there may be more.
func (u *Upkeep) MendFutureTimes(ctx context.Context) (more bool, err error) {
	return store.Value[bool](ctx, u.db.General, `SELECT allscale.mend_future_times()`, nil)
}
