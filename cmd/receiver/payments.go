package main

import (
	"context"
	"os"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/export"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/when"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

type paymentsCmd struct {
	Store  string     `placeholder:"NAME" help:"Only this store."`
	Order  string     `placeholder:"ID" help:"Only this order."`
	Intent string     `placeholder:"ID" help:"Only this checkout intent."`
	Since  when.Since `placeholder:"WHEN" help:"Only those received since then: 90m, 24h, 7d, 2026-01-31 (UTC) or an RFC 3339 time."`
	After  int64      `placeholder:"SEQ" help:"Only those with a higher seq, to resume an export."`
	Limit  *int       `placeholder:"N" help:"Only the latest N; 0 is all. Default: 50 in a table, and otherwise all."`
	Format string     `enum:"table,json,jsonl,csv" default:"table" help:"table, json, jsonl or csv."`
	Follow bool       `short:"f" help:"Go on to print new payments as they are committed. json is then one object a line."`

	config.Database `group:"Postgres"`
}

func (paymentsCmd) Help() string {
	return `Payments come in seq order, the newest last. Amounts are exact; in JSON they are strings.

Examples:

    receiver payments --order A-1001
    receiver payments --since 2026-01-01 --format csv > payments.csv
    receiver payments --follow`
}

func (c *paymentsCmd) Run(ctx context.Context) error {
	db, err := openPrepared(ctx, c.Database)
	if err != nil {
		return err
	}
	defer db.Close()
	filter := store.Filter{Store: c.Store, OrderID: c.Order, IntentID: c.Intent, Since: c.Since.At, AfterSeq: c.After}
	return export.Listing{Filter: filter, Latest: c.Limit, Format: c.Format, Follow: c.Follow}.Write(ctx, db, os.Stdout, os.Stderr)
}
