package casework

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/operator/export"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/cases"
)

// Decide closes a case with a person's decision, if the case's kind allows that decision. If the case is already
// closed, the error says by whom, and when.
func Decide(ctx context.Context, decisions *cases.Store, queries *backoffice.Queries, id int64, decision cases.Decision) error {
	if _, err := decidable(ctx, queries, id, decision); err != nil {
		return err
	}
	err := decisions.Decide(ctx, id, decision)
	if errors.Is(err, cases.ErrClosed) { // the case was closed after it was read above
		if c, readErr := queries.Case(ctx, id); readErr == nil && c.ClosedAt != nil {
			return alreadyClosed(c)
		}
	}
	return err
}

// decidable returns the case, if it is open and its kind allows the decision.
func decidable(ctx context.Context, queries *backoffice.Queries, id int64, decision cases.Decision) (c backoffice.Case, err error) {
	if err := decision.Check(); err != nil {
		return c, err
	}
	c, err = existing(ctx, queries, id)
	switch {
	case err != nil:
		return c, err
	case c.ClosedAt != nil:
		return c, alreadyClosed(c)
	case decision.SeenReopenings != nil && *decision.SeenReopenings != len(c.Reopenings):
		return c, cases.ErrStale
	case !slices.Contains(kindOf(c).Decisions, decision.Resolution):
		return c, notAllowed(decision.Resolution)
	default:
		return c, nil
	}
}

func existing(ctx context.Context, queries *backoffice.Queries, id int64) (backoffice.Case, error) {
	c, err := queries.Case(ctx, id)
	if errors.Is(err, store.ErrNotFound) {
		err = cases.ErrUnknown
	}
	return c, err
}

func alreadyClosed(c backoffice.Case) error {
	return fmt.Errorf("%w (%s, %s UTC)", cases.ErrClosed, export.Printable(Closed(c)), c.ClosedAt.Format(time.DateTime))
}

func notAllowed(decision cases.Resolution) error {
	if decision == cases.Accepted {
		return cases.ErrNoPayment
	}
	return fmt.Errorf("a case of this kind cannot be closed as %s; %w", decision, cases.ErrInvalid)
}

// Done describes the effect of a decision, for the person who has just made it.
func Done(resolution cases.Resolution) string {
	return map[cases.Resolution]string{
		cases.Accepted:  "accepted; the shop gets payment.matched",
		cases.Fulfilled: "closed as fulfilled; its order counts as paid, and no event is sent",
		cases.Refunded:  "closed as refunded; that is only recorded, and no money is moved",
		cases.Ignored:   "closed as ignored",
	}[resolution]
}
