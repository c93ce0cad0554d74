package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/allscale"
	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/inbound/reconcile"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
)

type reconcileCmd struct {
	IDs    []string `arg:"" optional:"" name:"id" sep:"none" help:"Checkout ids, or files of them. With none, or -, they are read from standard input."`
	File   string   `placeholder:"FILE" help:"A file of ids: one a line, or a spreadsheet saved as CSV."`
	Column string   `placeholder:"NAME" help:"The column that has them, by its name or its number from 1, if it cannot be told."`

	ReconcileGrace time.Duration `group:"Operation" default:"1m" help:"How old a payment must be before the API's denial of it is a conflict."`

	storeChoice
	writing
	config.API `group:"AllScale's API"`
}

func (reconcileCmd) Help() string {
	return `A confirmed intent that has no payment becomes one at once, with source 'api'. One that is not final is watched from then on. Running it again doubles nothing.

It exits 1 if any id could not be checked, or if the API contradicts or denies its stored payment.

Examples:

    receiver reconcile 65b2f3d0d2d9c0a1b2c3d4e5
    psql -Atc "SELECT intent_id FROM orders WHERE NOT paid" | receiver reconcile`
}

func (c *reconcileCmd) Run(ctx context.Context) error {
	if c.ReconcileGrace < 0 {
		return errors.New("RECONCILE_GRACE must not be negative")
	}
	credentials, demo, err := c.store()
	api, demoErr := orStandIn(demo, c.API)
	client, apiErr := allscale.FromSettings(api)
	if err := errors.Join(err, cmp.Or(demoErr, apiErr)); err != nil {
		return err
	}
	ids, err := c.ids()
	if err != nil {
		return err
	}
	return c.with(ctx, func(w writable) error {
		reconciler := reconcile.Reconciler{
			Watches:  checkouts.NewWatches(w.db),
			Recorder: w.recorder(),
			Client:   client,
			Ring:     keyring.New(keyring.Keys{Stores: []keyring.Store{credentials}}),
			Grace:    c.ReconcileGrace,
		}
		if !checkAll(ctx, &reconciler, credentials.Name, ids, os.Stdout, os.Stderr) {
			return errReported
		}
		return nil
	})
}

func (c *reconcileCmd) ids() (ids []string, err error) {
	if input, err := os.Stdin.Stat(); len(c.IDs) == 0 && c.File == "" && err == nil && input.Mode()&os.ModeCharDevice == 0 {
		c.File = "-"
	}
	for _, arg := range c.IDs {
		listed := []string{arg}
		if reconcile.NamesAFile(arg) {
			listed, err = c.read(arg)
			if err != nil {
				return nil, err
			}
		}
		ids = append(ids, listed...)
	}
	if c.File != "" {
		listed, err := c.read(c.File)
		if err != nil {
			return nil, err
		}
		ids = append(ids, listed...)
	}
	if len(ids) == 0 {
		return nil, errors.New("no ids were given: pass them as arguments, with --file, or on standard input")
	}
	return ids, nil
}

func (c *reconcileCmd) read(path string) ([]string, error) {
	data, err := readInput(path)
	if err != nil {
		return nil, err
	}
	ids, err := reconcile.ReadIDs(data, c.Column)
	if err != nil {
		return nil, fmt.Errorf("the list of ids: %w", err)
	}
	return ids, nil
}
