package cases

import (
	"context"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// Reading a payment's chain takes no lock, so a step can be long.
const chainsAtOnce = 20_000

// ReconsiderTestChains puts right the next payments whose test coins an earlier release took for real ones. The step
// is Waiting if another replica is at it. Once a step is neither that nor More, all is done.
func (r *Reviewer) ReconsiderTestChains(ctx context.Context) (Step, error) {
	return store.Publish[Step](ctx, r.db, `SELECT more, waiting FROM allscale.reconsider_test_chains(@most)`, store.Args{"most": chainsAtOnce})
}
