package main

import (
	"context"
	"errors"
	"os"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/dev"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/standin"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
)

type simulateCmd struct {
	Outcome string `arg:"" predictor:"outcome" help:"paid, paid-no-webhook, paid-twice, underpaid, overpaid, wrong-amount, rejected, failed, expired, review, conflict, garbled, registered-late, test-coins or unregistered."`
	Intent  string `arg:"" optional:"" name:"checkout" help:"A checkout that the shop has created at the stand-in, or its URL. Default: create and register one."`
}

func (simulateCmd) Help() string {
	return `It needs "receiver dev" to be running in this folder, with no real credentials. The payment is on a test network, and reaches the receiver as a real one does.`
}

func (c *simulateCmd) Run(ctx context.Context) error {
	outcome, err := standin.Find(c.Outcome)
	if err != nil {
		return err
	}
	instance, _ := dev.Running()
	if instance.StandInURL == "" {
		return errors.New("there is no stand-in for AllScale: start `receiver dev` in this folder, with no real credentials")
	}
	return withDatabase(ctx, config.Database{}, func(db *store.DB) error {
		return instance.Simulate(ctx, checkouts.NewRegistry(db), outcome, c.Intent, os.Stdout)
	})
}
