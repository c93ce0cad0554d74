package console

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/operator/casework"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/forwarding"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// concern is one line of what needs attention.
type concern struct {
	Count int64
	// AtLeast is true if the count was cut short.
	AtLeast                     bool
	What, Advice, Link, Command string
}

func (c *Console) concerns(ctx context.Context) (all []concern, _ error) {
	open, casesErr := c.Queries.OpenCases(ctx)
	destinations, err := c.Destinations.AtAGlance(ctx)
	if err := cmp.Or(casesErr, err); err != nil {
		return nil, err
	}

	for _, kind := range store.CaseKinds {
		words := casework.Of(kind)
		all = append(all, concern{open[kind], false, words.Counted, words.Advice, "/cases?kind=" + string(kind), "receiver cases --kind " + string(kind)})
	}
	for _, d := range destinations {
		// What is only on its way needs nobody.
		if d.Parked > 0 || forwarding.Stalled(d) || d.OldestAt != nil && time.Since(*d.OldestAt) > time.Minute {
			all = append(all, concern{d.Backlog + d.Parked, d.BacklogCut, "undelivered to " + d.Name, "The shop has not got these.", "/forwarding", "receiver forward status"})
		}
	}
	return slices.DeleteFunc(all, func(c concern) bool { return c.Count == 0 }), nil
}
