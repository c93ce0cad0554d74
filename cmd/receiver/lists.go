package main

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/export"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/when"
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
)

// filters are the flags that every list has.
type filters struct {
	Store    string     `placeholder:"NAME" help:"Only this store."`
	Order    string     `placeholder:"ID" aliases:"reference" help:"Only this order, or payout reference."`
	Checkout string     `placeholder:"ID" aliases:"intent,link" help:"Only this checkout, or claim link."`
	Since    when.Since `placeholder:"WHEN" help:"Only from then on: 90m, 7d, today, 2026-01, 2026-01-31 14:00, or Unix seconds. UTC unless it names an offset."`
	Until    when.Since `placeholder:"WHEN" help:"Only before then."`
	Limit    *int       `placeholder:"N" help:"Only the latest N; 0 is all. Default: 50 in a table, and otherwise all."`
	First    int        `placeholder:"N" help:"Only the earliest N. With --after, this pages."`
	Format   format     `default:"table" help:"table, json, jsonl or csv."`
	JSON     bool       `name:"json" help:"The same as --format json."`

	config.Database `group:"Postgres"`
}

// following holds the flags that resume or follow a list. Only a list whose rows have a seq takes them.
type following struct {
	After  int64 `placeholder:"SEQ" help:"Only those with a higher seq, to resume an export."`
	Follow bool  `short:"f" help:"Go on to print new ones as they are committed. json is then one object a line."`
}

// format is the value of --format. It may be typed in any letter case.
type format string

func (f *format) UnmarshalText(text []byte) error { //nolint:unparam // It implements encoding.TextUnmarshaler.
	*f = format(strings.Replace(strings.ToLower(strings.TrimSpace(string(text))), "ndjson", "jsonl", 1))
	return nil
}

func (f format) among(asJSON bool, known ...string) (string, error) {
	if asJSON {
		f = "json"
	}
	if !slices.Contains(known, string(f)) {
		return "", fmt.Errorf("--format must be one of %s, not %q", strings.Join(known, ", "), f)
	}
	return string(f), nil
}

func list[T any](ctx context.Context, shape export.Shape[T], c filters, f following, filter backoffice.Filter) error {
	format, err := c.Format.among(c.JSON, "table", "json", "jsonl", "csv")
	if err != nil {
		return err
	}
	return withDatabase(ctx, c.Database, func(db *store.DB) error {
		filter.Store = c.Store
		filter.OrderID = c.Order
		filter.IntentID = c.Checkout
		filter.Since = c.Since.At
		filter.Until = c.Until.At
		filter.AfterSeq = f.After
		return shape.Write(ctx, backoffice.New(db), export.Listing{Filter: filter, Latest: c.Limit, First: c.First, Format: format, Follow: f.Follow}, os.Stdout, os.Stderr)
	})
}

// ofCoin holds the --coin flag, for the lists whose rows have a coin.
type ofCoin struct {
	Coin string `placeholder:"SYMBOL" help:"Only this coin, such as USDT."`
}

type paymentsCmd struct {
	Match store.Match `placeholder:"MATCH" help:"Only matched, wrong_amount, paid_twice, test_coins, unregistered, declined, refunded or fulfilled_by_hand."`
	ofCoin
	following
	filters
}

func (paymentsCmd) Help() string {
	return `Payments come in seq order, the newest last. Amounts are exact; in JSON they are strings.

Examples:

    receiver payments --order A-1001
    receiver payments --since 2026-01-01 --format csv > payments.csv
    receiver payments --follow`
}

func (c *paymentsCmd) Run(ctx context.Context) error {
	filter := backoffice.Filter{Coin: c.Coin, Match: c.Match}
	if c.Format == "table" && !c.JSON {
		return list(ctx, export.PaymentTable, c.filters, c.following, filter)
	}
	return list(ctx, export.Payments, c.filters, c.following, filter)
}

type eventsCmd struct {
	following
	filters
}

func (eventsCmd) Help() string {
	return `Payments, failed checkouts and payouts, in one order. As JSON, each is exactly what a shop pulls or is sent.`
}

func (c *eventsCmd) Run(ctx context.Context) error {
	return list(ctx, export.Events, c.filters, c.following, backoffice.Filter{})
}

type payoutsCmd struct {
	ofCoin
	following
	filters
}

func (c *payoutsCmd) Run(ctx context.Context) error {
	return list(ctx, export.Payouts, c.filters, c.following, backoffice.Filter{Coin: c.Coin})
}

type refundsCmd struct {
	ofCoin
	filters
}

func (refundsCmd) Help() string {
	return `A void is a row of its own, with a negative amount. --since and --until go by the day of the refund.`
}

func (c *refundsCmd) Run(ctx context.Context) error {
	return list(ctx, export.Refunds, c.filters, following{}, backoffice.Filter{Coin: c.Coin})
}

type checkoutsCmd struct {
	Status string `placeholder:"STATUS" help:"Only this status, such as underpaid, in_review or expired."`
	ofCoin
	filters
}

func (checkoutsCmd) Help() string {
	return `They come in the order in which they were watched. They change in place and have no seq, so to follow them use "receiver events --follow".`
}

func (c *checkoutsCmd) Run(ctx context.Context) error {
	status, err := payload.ParseStatus(c.Status)
	if err != nil {
		return fmt.Errorf("--status: %w", err)
	}
	return list(ctx, export.Intents, c.filters, following{}, backoffice.Filter{Coin: c.Coin, Status: status})
}
