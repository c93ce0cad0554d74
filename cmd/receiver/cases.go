package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"os/user"
	"strings"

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

// decisionFlags holds the flags that say who made a decision, and why.
type decisionFlags struct {
	Note string `placeholder:"TEXT" help:"Why, in at most 1000 characters. It is kept with the case."`
	By   string `placeholder:"NAME" help:"Who decides. Default: your user name on this machine."`
}

func (s decisionFlags) decision(resolution cases.Resolution) cases.Decision {
	if current, err := user.Current(); err == nil {
		s.By = cmp.Or(s.By, current.Username)
	}
	return cases.Decision{Resolution: resolution, Author: cases.Author{By: cmp.Or(s.By, "operator"), Note: strings.TrimSpace(s.Note)}}
}

func decideEach(ctx context.Context, db *store.DB, ids []int64, decision cases.Decision) error {
	return forEach(ids, func(id int64) (string, error) {
		return casework.Done(decision.Resolution), casework.Decide(ctx, cases.NewStore(db), backoffice.New(db), id, decision)
	})
}

type casesAcceptCmd struct {
	ID    int64   `arg:"" help:"From the list."`
	Order *string `placeholder:"ID" help:"Put the money to this order, and not to its own."`
	decisionFlags
}

func (c *casesAcceptCmd) Run(ctx context.Context, parent *casesCmd) error {
	decision := c.decision(cases.Accepted)
	if c.Order != nil {
		decision.Order = strings.TrimSpace(*c.Order)
		if decision.Order == "" {
			return errors.New("--order is empty: give an order's id, or leave it out")
		}
	}
	if err := decision.Check(); err != nil {
		return err
	}
	return parent.with(ctx, func(w writable) error { return decideEach(ctx, w.db, []int64{c.ID}, decision) })
}

type casesCloseCmd struct {
	IDs  []int64  `arg:"" optional:"" name:"id" help:"From the list."`
	As   string   `placeholder:"HOW" help:"fulfilled (by hand: the order counts as paid), refunded or ignored."`
	Kind kindFlag `placeholder:"KIND" help:"With --all: every open case of this kind."`
	All  bool     `help:"Every open case of --kind."`
	Yes  bool     `short:"y" help:"Do it. Without this, --all only says how many it would close."`
	decisionFlags
}

func (c *casesCloseCmd) Run(ctx context.Context, parent *casesCmd) error {
	decision := c.decision(cases.Resolution(strings.ToLower(strings.TrimSpace(c.As))))
	switch how := decision.Resolution; {
	case how != cases.Fulfilled && how != cases.Refunded && how != cases.Ignored:
		return errors.New("--as must be fulfilled, refunded or ignored")
	case c.All == (len(c.IDs) > 0) || c.All != (c.Kind != ""):
		return errors.New("give either ids, or --kind KIND --all")
	}
	if err := decision.Check(); err != nil {
		return err
	}
	return parent.with(ctx, func(w writable) error {
		if !c.All {
			return decideEach(ctx, w.db, c.IDs, decision)
		}
		open, err := backoffice.CaseList.Page(ctx, backoffice.New(w.db), backoffice.Filter{Open: true, Kind: store.CaseKind(c.Kind)}, math.MaxInt32)
		if err != nil {
			return err
		}
		if len(open) == 0 {
			fmt.Printf("No %s case is open.\n", c.Kind)
			return nil
		}
		if !c.Yes {
			fmt.Printf("This would close %d %s case(s) as %s.\nNothing has been done: add --yes.\n", len(open), c.Kind, decision.Resolution)
			return nil
		}
		ids := make([]int64, len(open))
		for i, one := range open {
			ids[i] = one.ID
		}
		return decideEach(ctx, w.db, ids, decision)
	})
}
