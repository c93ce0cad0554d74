package cases

import (
	"context"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// DeclineOutcome is what came of a shop's decline.
type DeclineOutcome string

// The outcomes, as allscale.decline_now names them.
const (
	Declined DeclineOutcome = "declined"
	// Unchanged means that the event no longer holds its order, as when it was declined before.
	Unchanged    DeclineOutcome = "unchanged"
	NotMatched   DeclineOutcome = "not_matched"
	UnknownEvent DeclineOutcome = "unknown"
)

// Decline takes an order away from a matched event, and opens a case. With a store's name, other stores' events are unknown.
func (s *Store) Decline(ctx context.Context, storeName string, eventSeq int64, reason string) (DeclineOutcome, error) {
	result, err := store.Publish[struct{ Outcome DeclineOutcome }](ctx, s.db, `
		SELECT allscale.decline_now(@seq, nullif(@store, ''), @reason) AS outcome`,
		store.Args{"seq": eventSeq, "store": storeName, "reason": payload.Storable(reason)})
	return result.Outcome, err
}
