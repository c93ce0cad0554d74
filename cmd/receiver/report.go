package main

import (
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/export"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/report"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/when"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
)

type reportCmd struct {
	Month  *when.Month `xor:"since,until" placeholder:"YYYY-MM" help:"The month."`
	Since  when.Since  `xor:"since" placeholder:"WHEN" help:"Or from then on, by the zone's clocks unless it names an offset."`
	Until  when.Since  `xor:"until" placeholder:"WHEN" help:"The first moment that does not count. Default: now."`
	Zone   when.Zone   `name:"tz" aliases:"timezone" default:"UTC" help:"The time zone in which days begin, such as Europe/Berlin."`
	By     string      `enum:",day" default:"" placeholder:"day" help:"Break it down."`
	Store  string      `placeholder:"NAME" help:"Only this store."`
	Test   bool        `aliases:"include-test" help:"Show test coins too, in rows of their own."`
	Format format      `placeholder:"FORMAT" help:"table, csv or xlsx. Default: as --output ends, or else table."`
	Output string      `short:"o" placeholder:"FILE" help:"Write to this file, and not to standard output."`

	config.Database `group:"Postgres"`
}

func (reportCmd) Help() string {
	return `Counts and exact amounts for each store and coin, prices by currency, and payouts apart.

Examples:

    receiver report --month 2026-11 --tz Europe/Berlin
    receiver report --month 2026-11 --tz Europe/Berlin --format xlsx --output november.xlsx
    receiver report --since 2026-01-01 --until 2026-04-01 --by day --format csv`
}

func (c *reportCmd) request() (report.Request, error) {
	zone := c.Zone.Location
	r := report.Request{Since: c.Since.In(zone), Until: c.Until.In(zone), Zone: zone, Store: c.Store, ByDay: c.By == "day", TestCoins: c.Test}
	if c.Month != nil {
		r.Since, r.Until = c.Month.In(zone)
	}
	if r.Since.IsZero() && r.Until.IsZero() {
		return r, errors.New("give a period: --month 2026-11, or --since and --until")
	}
	r.Until = cmp.Or(r.Until, time.Now())
	if !r.Since.Before(r.Until) {
		return r, errors.New("the period is empty: --until is the first moment that does not count, and must be after --since")
	}
	return r, nil
}

func (c *reportCmd) Run(ctx context.Context) error {
	byName := map[string]format{".csv": "csv", ".xlsx": "xlsx"}[strings.ToLower(filepath.Ext(c.Output))]
	format, formatErr := cmp.Or(c.Format, byName, "table").among(false, "table", "csv", "xlsx")
	request, err := c.request()
	if err := cmp.Or(formatErr, err); err != nil {
		return err
	}
	if out, err := os.Stdout.Stat(); format == "xlsx" && c.Output == "" && err == nil && out.Mode()&os.ModeCharDevice != 0 {
		return errors.New("a workbook is not for a terminal: give --output FILE.xlsx")
	}
	return withDatabase(ctx, c.Database, func(db *store.DB) error {
		return export.ToFile(c.Output, func(out io.Writer) error {
			return report.Write(ctx, backoffice.New(db), request, format, out, os.Stderr)
		})
	})
}
