// Package quarantine is what an operator can do with a request that was
// authentic but did not become a row. Nothing here deletes its bytes, and
// nothing can double a payment.
package quarantine

import (
	"context"
	"fmt"

	"github.com/allscalereceiver/allscale-receiver/internal/inbound/intake"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/record"
)

// Retry runs kept bytes through today's decoder. With acceptAsDistinct, a new
// transaction that only looks like a stored one becomes a payment.
func Retry(ctx context.Context, queries *backoffice.Queries, recorder *record.Recorder, id int64, acceptAsDistinct bool) (record.Verdict, error) {
	kept, err := queries.Kept(ctx, id)
	if err != nil {
		return record.Verdict{}, err
	}
	if kept.Outcome != store.Quarantined && kept.Outcome != store.Dismissed {
		return record.Verdict{}, fmt.Errorf("it is not in quarantine: it is %s", kept.Outcome)
	}
	result := intake.Commit(recorder, kept.Delivery())[0]
	if acceptAsDistinct && result.Value.Reason == store.ReasonConflict {
		result = intake.CommitAsDistinct(recorder, kept.Delivery())
	}
	return result.Value, result.Err
}
