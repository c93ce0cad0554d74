package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/inbound/allscale"
	"github.com/allscalereceiver/allscale-receiver/internal/inbound/reconcile"
	"github.com/allscalereceiver/allscale-receiver/internal/inbound/roster"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/catchup"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

type reconcileCmd struct {
	IDs  []string `arg:"" optional:"" name:"id" sep:"none" help:"Checkout intent ids. With none, or -, they are read from standard input."`
	File string   `placeholder:"FILE" help:"A file of ids, one a line."`

	storeChoice
	writing
	config.API `group:"AllScale's API"`
}

func (reconcileCmd) Help() string {
	return `A confirmed intent that has no payment becomes one at once, with source 'api'. One that is not final is watched from then on. Running it again doubles nothing.

It exits 1 if any id could not be checked, or conflicts with its stored payment.

Examples:

    receiver reconcile 65b2f3d0d2d9c0a1b2c3d4e5
    psql -Atc "SELECT intent_id FROM orders WHERE NOT paid" | receiver reconcile`
}

func (c *reconcileCmd) Run(ctx context.Context) error {
	credentials, demo, err := c.store()
	client, apiErr := allscale.FromSettings(c.API)
	if err := errors.Join(err, apiErr, refuseDemoCalls(demo, c.API)); err != nil {
		return err
	}
	ids, err := c.ids()
	if err != nil {
		return err
	}
	return c.with(ctx, func(db *store.DB, _ *roster.Roster) error {
		reconciler := reconcile.Reconciler{DB: db, Client: client, Ring: keyring.New(keyring.Keys{Stores: []keyring.Store{credentials}})}
		if !catchup.Check(ctx, &reconciler, credentials.Name, ids, os.Stdout, os.Stderr) {
			return errReported
		}
		return nil
	})
}

func (c *reconcileCmd) ids() ([]string, error) {
	ids := slices.DeleteFunc(slices.Clone(c.IDs), func(id string) bool { return id == "-" })
	var sources []string
	if c.File != "" {
		sources = append(sources, c.File)
	}
	if len(ids) < len(c.IDs) || len(ids) == 0 && c.File == "" {
		if input, err := os.Stdin.Stat(); err == nil && input.Mode()&os.ModeCharDevice == 0 || len(ids) < len(c.IDs) {
			sources = append(sources, "-")
		}
	}
	for _, source := range sources {
		data, err := readInput(source)
		if err != nil {
			return nil, err
		}
		listed, err := config.ReadList(data)
		if err != nil {
			return nil, fmt.Errorf("the list of ids: %w", err)
		}
		ids = append(ids, listed...)
	}

	if len(ids) == 0 {
		return nil, errors.New("no ids were given: pass them as arguments, with --file, or on standard input")
	}
	return ids, nil
}
