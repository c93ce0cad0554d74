package casework

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/operator/export"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/cases"
)

// Decide makes a decision. Of a case that is closed already, its error says who did that, and when.
func Decide(ctx context.Context, desk *cases.Desk, queries *backoffice.Queries, id int64, decision cases.Decision) error {
	err := desk.Decide(ctx, id, decision)
	if !errors.Is(err, cases.ErrClosed) {
		return err
	}
	c, readErr := queries.Case(ctx, id)
	if readErr != nil || c.ClosedAt == nil {
		return err
	}
	return fmt.Errorf("%w (%s, %s UTC)", err, export.Printable(Closed(c)), c.ClosedAt.Format(time.DateTime))
}

// Done says what a decision has brought about.
func Done(resolution cases.Resolution) string {
	return map[cases.Resolution]string{
		cases.Accepted:  "accepted; the shop gets payment.matched",
		cases.Fulfilled: "closed as fulfilled; its order counts as paid, and no event is sent",
		cases.Refunded:  "closed as refunded; that is only recorded, and no money is moved",
		cases.Ignored:   "closed as ignored",
	}[resolution]
}
