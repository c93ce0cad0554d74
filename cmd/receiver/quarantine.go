package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/inbound/intake"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/casework"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/export"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/record"
)

type quarantineCmd struct {
	List    listCmd    `cmd:"" default:"withargs" help:"List what is in quarantine, oldest first."`
	Show    showCmd    `cmd:"" help:"Show one delivery. A conflict is set beside the row that stands."`
	Retry   retryCmd   `cmd:"" help:"Run the kept bytes through today's decoder."`
	Dismiss dismissCmd `cmd:"" help:"Close deliveries that need nothing more. Their bytes are kept, and retry still works."`

	writing
}

func listAll(ctx context.Context, db *store.DB, outcome store.Outcome) ([]backoffice.Kept, error) {
	return backoffice.DeliveryList.Page(ctx, backoffice.New(db), backoffice.Filter{Outcome: outcome}, math.MaxInt32)
}

type listCmd struct {
	Dismissed bool `help:"List the dismissed ones instead."`
	tableOrJSON
}

func (c *listCmd) Run(ctx context.Context, parent *quarantineCmd) error {
	return withDatabase(ctx, parent.Database, func(db *store.DB) error {
		outcome := store.Quarantined
		if c.Dismissed {
			outcome = store.Dismissed
		}
		all, err := listAll(ctx, db, outcome)
		if err != nil {
			return err
		}
		return show(c.tableOrJSON, all, func(out io.Writer, all []backoffice.Kept) error {
			rows := [][]string{{"ID", "RECEIVED (UTC)", "STORE", "KIND", "WEBHOOK", "REASON"}}
			if len(all) == 0 {
				rows = [][]string{{fmt.Sprintf("Nothing is %s.", outcome)}}
			}
			for _, k := range all {
				rows = append(rows, []string{strconv.FormatInt(k.ID, 10), export.Clock(&k.ReceivedAt), k.Store, string(k.Kind), k.WebhookID, k.Reason})
			}
			return export.Table(out, rows)
		})
	})
}

type showCmd struct {
	ID  int64 `arg:"" help:"From the list."`
	Raw bool  `help:"Write only the body's exact bytes."`
}

func (c *showCmd) Run(ctx context.Context, parent *quarantineCmd) error {
	return withDatabase(ctx, parent.Database, func(db *store.DB) error {
		queries := backoffice.New(db)
		kept, err := queries.Kept(ctx, c.ID)
		if err != nil {
			return fmt.Errorf("delivery %d: %w", c.ID, err)
		}
		if c.Raw {
			_, err := os.Stdout.Write(kept.Body)
			return err
		}
		fmt.Printf("Delivery %d is %s. %s\nIt came to store %s at %s UTC, as %s webhook %s.\n\n", kept.ID, kept.Outcome, kept.Reason,
			kept.Store, kept.ReceivedAt.UTC().Format(time.DateTime), kept.Kind, export.Printable(kept.WebhookID))
		for line := range strings.Lines(string(kept.Body)) {
			fmt.Println(export.Printable(strings.TrimRight(line, "\r\n")))
		}
		compared, err := casework.Compare(ctx, queries, kept)
		if err != nil || compared.Lines == nil {
			return err
		}
		return printConflict(kept, compared)
	})
}

func printConflict(kept backoffice.Kept, compared casework.Comparison) error {
	rows := [][]string{{"", "FIELD", fmt.Sprintf("STORED (seq %d)", *kept.EventSeq), "QUARANTINED"}}
	for _, line := range compared.Lines {
		mark := ""
		if line.Differs {
			mark = "!="
		}
		rows = append(rows, []string{mark, line.Field, line.Stored, line.Quarantined})
	}
	fmt.Println()
	if err := export.Table(os.Stdout, rows); err != nil {
		return err
	}
	if compared.Acceptable != "" {
		fmt.Printf("\n%s If it is a payment of its own:\n  receiver quarantine retry %d --accept\n", compared.Acceptable, kept.ID)
	}
	return nil
}

type retryCmd struct {
	IDs    []int64 `arg:"" optional:"" name:"id" help:"From the list."`
	All    bool    `help:"Retry everything that is open."`
	Accept bool    `help:"Store a conflict that is a payment of its own: under a reused webhook id, or in another coin than a recovered one."`
}

func (c *retryCmd) Run(ctx context.Context, parent *quarantineCmd) error {
	if c.All == (len(c.IDs) > 0) || c.All && c.Accept {
		return errors.New("give either ids or --all; --accept needs ids")
	}
	return parent.with(ctx, func(w writable) error {
		recorder := w.recorder()
		if c.All {
			open, err := listAll(ctx, w.db, store.Quarantined)
			if err != nil {
				return err
			}
			for _, kept := range open {
				c.IDs = append(c.IDs, kept.ID)
			}
		}
		return forEach(c.IDs, func(id int64) (string, error) {
			recorded, err := retryDelivery(ctx, backoffice.New(w.db), recorder, id, c.Accept)
			switch {
			case err != nil:
				return "", err
			case recorded.Reason == store.ReasonConflict && c.Accept:
				return "", errors.New("it cannot be accepted: it is no new transaction, so it would double a stored one")
			case recorded.Outcome == store.Quarantined:
				return "", errors.New("still quarantined: " + recorded.Reason)
			case recorded.Seq == 0:
				return string(recorded.Outcome), nil
			default:
				return fmt.Sprintf("%s, seq %d", recorded.Outcome, recorded.Seq), nil
			}
		})
	})
}

type dismissCmd struct {
	IDs []int64 `arg:"" name:"id" help:"From the list."`
}

func (c *dismissCmd) Run(ctx context.Context, parent *quarantineCmd) error {
	return writing{Database: parent.Database}.with(ctx, func(w writable) error {
		recorder := w.recorder()
		return forEach(c.IDs, func(id int64) (string, error) {
			err := recorder.Dismiss(ctx, id)
			if errors.Is(err, store.ErrNotFound) {
				err = errors.New("no open delivery has this id")
			}
			return "dismissed", err
		})
	})
}

// forEach calls act with every id, and prints each result or error. It returns errReported if any call failed.
func forEach(ids []int64, act func(int64) (string, error)) (failure error) {
	for _, id := range ids {
		if result, err := act(id); err != nil {
			fmt.Fprintf(os.Stderr, "%d: %v\n", id, err)
			failure = errReported
		} else {
			fmt.Printf("%d: %s\n", id, result)
		}
	}
	return failure
}

// retryDelivery decodes and commits a quarantined or dismissed delivery again. With acceptAsDistinct, a conflict is
// stored as a separate payment if it is a new transaction that only looks like a stored transaction.
func retryDelivery(ctx context.Context, queries *backoffice.Queries, recorder *record.Recorder, id int64, acceptAsDistinct bool) (record.Recorded, error) {
	kept, err := queries.Kept(ctx, id)
	if err != nil {
		return record.Recorded{}, err
	}
	if kept.Outcome != store.Quarantined && kept.Outcome != store.Dismissed {
		return record.Recorded{}, fmt.Errorf("it is not in quarantine: it is %s", kept.Outcome)
	}
	result := intake.Commit(recorder, kept.Delivery())[0]
	if acceptAsDistinct && result.Value.Reason == store.ReasonConflict {
		result = intake.CommitAsDistinct(recorder, kept.Delivery())
	}
	return result.Value, result.Err
}
