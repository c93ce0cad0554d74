package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"os/user"
	"slices"
	"strings"

	"github.com/allscalereceiver/allscale-receiver/internal/operator/casework"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/export"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/cases"
)

// authorFlags holds the flags that say who takes an action, and why.
type authorFlags struct {
	Note string `placeholder:"TEXT" help:"Why, in at most 1000 characters. It is kept."`
	By   string `placeholder:"NAME" help:"Who decides. Default: your user name on this machine."`
}

func (f authorFlags) author() cases.Author {
	if current, err := user.Current(); err == nil {
		f.By = cmp.Or(f.By, current.Username)
	}
	return cases.Author{By: cmp.Or(f.By, "operator"), Note: strings.TrimSpace(f.Note)}
}

// tell prints what is about to happen. It goes to standard error, so that a script still reads only the result.
func tell(sentences []string) {
	for _, sentence := range sentences {
		fmt.Fprintln(os.Stderr, export.Printable(sentence))
	}
}

func decideEach(ctx context.Context, db *store.DB, ids []int64, decision cases.Decision) error {
	queries := backoffice.New(db)
	return forEach(ids, func(id int64) (string, error) {
		effect, err := casework.EffectOfDeciding(ctx, queries, id, decision)
		if err != nil {
			return "", err
		}
		if effect.NeedsForce && !decision.Force {
			return "", errors.New(export.Printable(effect.Warnings[0]) + " Nothing was changed. If you are sure, add --force.")
		}
		if len(ids) == 1 {
			tell(effect.Sentences)
		}
		tell(effect.Warnings)
		return casework.Done(decision.Resolution), casework.Decide(ctx, cases.NewStore(db), queries, id, decision)
	})
}

type casesAcceptCmd struct {
	ID    int64   `arg:"" help:"From the list."`
	Order *string `placeholder:"ID" help:"Put the money to this order, and not to its own."`
	Force bool    `help:"Do so though that order is unknown, or has another price."`
	authorFlags
}

func (casesAcceptCmd) Help() string {
	return `This is final, since the shop is sent an event. "receiver cases show" says first what is known of the order.`
}

func (c *casesAcceptCmd) Run(ctx context.Context, parent *casesCmd) error {
	decision := cases.Decision{Resolution: cases.Accepted, Author: c.author(), Force: c.Force}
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
	IDs           []int64  `arg:"" optional:"" name:"id" help:"From the list."`
	As            string   `placeholder:"HOW" help:"fulfilled (by hand: the order counts as paid), refunded or ignored."`
	Kind          kindFlag `placeholder:"KIND" help:"With --all: every open case of this kind."`
	All           bool     `help:"Every open case of --kind."`
	Yes           bool     `short:"y" help:"Do it. Without this, --all only says how many it would close."`
	transferFlags `group:"With --as refunded"`
	authorFlags
}

func (c *casesCloseCmd) Run(ctx context.Context, parent *casesCmd) error {
	transfer, err := c.transfer()
	if err != nil {
		return err
	}
	decision := cases.Decision{Resolution: cases.Resolution(strings.ToLower(strings.TrimSpace(c.As))), Author: c.author(), Transfer: transfer}
	switch how := decision.Resolution; {
	case how != cases.Fulfilled && how != cases.Refunded && how != cases.Ignored:
		return errors.New("--as must be fulfilled, refunded or ignored")
	case c.All == (len(c.IDs) > 0) || c.All != (c.Kind != ""):
		return errors.New("give either ids, or --kind KIND --all")
	case transfer.Amount != "" && len(c.IDs) != 1:
		return errors.New("--amount is for one case at a time")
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

type casesReopenCmd struct {
	IDs []int64 `arg:"" name:"id" help:"From the list, with --all."`
	authorFlags
}

func (c *casesReopenCmd) Run(ctx context.Context, parent *casesCmd) error {
	author := c.author()
	if err := author.Check(); err != nil {
		return err
	}
	return parent.with(ctx, func(w writable) error {
		return forEach(c.IDs, func(id int64) (string, error) {
			effect, err := casework.EffectOfReopening(ctx, backoffice.New(w.db), id)
			if err != nil {
				return "", err
			}
			tell(slices.Concat(effect.Sentences, effect.Warnings))
			return "open again", cases.NewStore(w.db).Reopen(ctx, id, author, nil)
		})
	})
}
