package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

type restoredCmd struct {
	Above        int64 `placeholder:"SEQ" help:"The highest seq of a payment or event that any reader has seen."`
	PayoutsAbove int64 `placeholder:"SEQ" help:"The same for allscale.claim_link_events."`

	writing
}

func (restoredCmd) Help() string {
	return `Run it before a receiver starts on the restored database. It leaves a gap of at least a million above what you give it, what Redis remembers and what the tables hold, so readers keep their cursors. It is safe to run again.`
}

func (c *restoredCmd) Run(ctx context.Context) error {
	if max(c.Above, c.PayoutsAbove) > store.MaxMark {
		return errors.New("that is too high to be a seq")
	}
	return c.with(ctx, func(w writable) error {
		rewinds, err := w.monitor.ResumeAbove(ctx, store.Marks{Payment: c.Above, Payout: c.PayoutsAbove})
		for _, rewind := range rewinds {
			fmt.Printf("%s.\n", rewind)
		}
		return err
	})
}
