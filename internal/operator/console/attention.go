package console

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/operator/forwarding"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
)

// troubleDays is how long something that cannot be marked as dealt with stays on the overview.
const troubleDays = 30

// concern is one line of what needs attention.
type concern struct {
	Count int64
	// AtLeast is true if the count was cut short.
	AtLeast                     bool
	What, Advice, Link, Command string
}

func (c *Console) concerns(ctx context.Context, today time.Time) ([]concern, error) {
	since := today.AddDate(0, 0, -troubleDays)
	trouble, troubleErr := c.Queries.Trouble(ctx, since)
	destinations, err := c.Destinations.AtAGlance(ctx)
	if err := cmp.Or(troubleErr, err); err != nil {
		return nil, err
	}

	date := since.Format(time.DateOnly)
	counted := func(count int64, what, advice, link, command string) concern {
		return concern{count, count == backoffice.MostCounted, what, advice, link, command}
	}
	odd := func(count int64, what, advice string, match store.Match) concern {
		return counted(count, what, advice, fmt.Sprintf("/payments?match=%s&since=%s", match, date), fmt.Sprintf("receiver payments --match %s --since %s", match, date))
	}
	all := []concern{
		odd(trouble.WrongAmount, "with a wrong amount", "Settle the difference, or refund.", store.WrongAmount),
		odd(trouble.PaidTwice, "paid twice", "Refund the second payment.", store.PaidTwice),
		odd(trouble.TestCoins, "paid in test coins", "Do not fulfil these.", store.TestCoins),
		counted(trouble.Underpaid, "underpaid", "AllScale refunds these.", "/intents?status=underpaid&since="+date, "receiver intents --status underpaid --since "+date),
		counted(trouble.InReview, "in review", "AllScale is checking by hand.", "/intents?status=in_review", "receiver intents --status in_review"),
		counted(trouble.Quarantined, "quarantined", "Retry or dismiss each.", "/quarantine", "receiver quarantine list"),
	}
	for _, d := range destinations {
		// What is only on its way needs nobody.
		if d.Parked > 0 || forwarding.Stalled(d) || d.OldestAt != nil && time.Since(*d.OldestAt) > time.Minute {
			all = append(all, concern{d.Backlog + d.Parked, d.BacklogCut, "undelivered to " + d.Name, "The shop has not got these.", "/forwarding", "receiver forward status"})
		}
	}
	return slices.DeleteFunc(all, func(c concern) bool { return c.Count == 0 }), nil
}
