package main

import (
	"context"
	"errors"
	"os"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/dev"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/standin"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

type simulateCmd struct {
	Outcome string `arg:"" predictor:"outcome" help:"What happens, such as paid. All are listed above."`
	Intent  string `arg:"" optional:"" name:"checkout" help:"A checkout of the stand-in, or its URL: one that the shop has created, or one from an earlier simulation. Default: create and register one."`
}

func (simulateCmd) Help() string {
	return `It needs "receiver dev" to be running in this folder, with no real credentials. The payment is on a test network, and reaches the receiver as a real one does.

A payer: paid, paid-no-webhook, paid-other-coin, paid-twice, underpaid, overpaid, wrong-amount, expired.

AllScale: rejected, failed, review, conflict, garbled, denied-unknown, denied-expired, denied-too-little, denied-unconfirmed. After failed, review or a denial: confirmed.

The shop, with a checkout of its own: registered-late, test-coins, unregistered, cart-grew, cart-shrank, declined, declined-first-of-two, refunded.`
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
		return dev.NewSimulator(instance, db, os.Stdout).Simulate(ctx, outcome, c.Intent)
	})
}
