package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"

	"github.com/allscalereceiver/allscale-receiver/internal/operator/casework"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/cases"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
)

type casesCmd struct {
	List   casesListCmd   `cmd:"" default:"withargs" help:"Say what is open, and what to do about each."`
	Show   casesShowCmd   `cmd:"" help:"Show one, with its order's whole story."`
	Accept casesAcceptCmd `cmd:"" help:"Have the shop fulfil an order for a case's payment: it gets payment.matched."`
	Close  casesCloseCmd  `cmd:"" help:"Record that cases were dealt with in another way. No event is sent."`
	Reopen casesReopenCmd `cmd:"" help:"Take back fulfilled, refunded or ignored, with its claim on the order or its refund."`

	writing
}

// kindFlag is a kind of case, as a person types it.
type kindFlag store.CaseKind

func (k *kindFlag) UnmarshalText(text []byte) error {
	kind, err := casework.ParseKind(string(text))
	*k = kindFlag(kind)
	return err
}

// shownCases is how many cases the list shows as text, unless --limit is given.
const shownCases = 50

type casesListCmd struct {
	All   bool     `help:"The closed ones too."`
	Kind  kindFlag `placeholder:"KIND" help:"Only this kind, such as wrong_amount."`
	Store string   `placeholder:"NAME" help:"Only this store."`
	Limit *uint32  `placeholder:"N" help:"Only the latest N; 0 is all. Default: 50 as text, and all as JSON."`
	tableOrJSON
}

// explainedCase is a case with its description and advice, as the JSON output shows it.
type explainedCase struct {
	backoffice.Case
	Happened string `json:"happened"`
	Advice   string `json:"advice,omitempty"`
}

func (c *casesListCmd) Run(ctx context.Context, parent *casesCmd) error {
	limit := 0
	if c.Limit != nil {
		limit = int(*c.Limit)
	} else if !c.JSON && c.Format == "table" {
		limit = shownCases
	}
	return withDatabase(ctx, parent.Database, func(db *store.DB) error {
		queries := backoffice.New(db)
		filter := backoffice.Filter{Open: !c.All, Kind: store.CaseKind(c.Kind), Store: c.Store}
		if limit > 0 {
			skipped, err := backoffice.CaseList.SkipToLast(ctx, queries, &filter, limit)
			if err != nil {
				return err
			}
			if skipped && c.Limit == nil {
				defer fmt.Fprintf(os.Stderr, "\nThese are the latest %d; --limit 0 shows all.\n", limit)
			}
		}
		found, err := backoffice.CaseList.Page(ctx, queries, filter, math.MaxInt32)
		if err != nil {
			return err
		}
		explained := make([]explainedCase, len(found))
		for i, one := range found {
			explained[i] = explainedCase{Case: one, Happened: casework.Happened(one)}
			if one.ClosedAt == nil {
				explained[i].Advice = casework.Advice(one)
			}
		}
		return show(c.tableOrJSON, explained, c.write)
	})
}

func (c *casesListCmd) write(out io.Writer, all []explainedCase) error {
	switch {
	case len(all) > 0:
	case c.All || c.Kind != "" || c.Store != "":
		fmt.Fprintln(out, "There is no such case.")
	default:
		fmt.Fprintln(out, "No case is open.")
	}
	for i, one := range all {
		if i > 0 {
			fmt.Fprintln(out)
		}
		casework.Write(out, one.Case)
	}
	return nil
}

type casesShowCmd struct {
	ID int64 `arg:"" help:"From the list."`
}

func (c *casesShowCmd) Run(ctx context.Context, parent *casesCmd) error {
	return withDatabase(ctx, parent.Database, func(db *store.DB) error {
		stories := casework.StoryReader{Queries: backoffice.New(db), Checkouts: checkouts.NewRegistry(db)}
		one, err := stories.Queries.Case(ctx, c.ID)
		if errors.Is(err, store.ErrNotFound) {
			return fmt.Errorf("%d: %w", c.ID, cases.ErrUnknown)
		} else if err != nil {
			return err
		}
		casework.Write(os.Stdout, one)
		told, err := stories.OfCase(ctx, one)
		if err != nil || len(told.Steps) == 0 {
			return err
		}
		fmt.Println()
		return told.Write(os.Stdout)
	})
}
