package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/forwarding"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/when"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/feed"
)

type forwardCmd struct {
	Status  forwardStatusCmd  `cmd:"" default:"withargs" help:"Say what each destination has not got, and why."`
	List    forwardListCmd    `cmd:"" help:"List the events that are parked or waiting."`
	Retry   forwardRetryCmd   `cmd:"" help:"Send parked or dismissed events again now."`
	Dismiss forwardDismissCmd `cmd:"" help:"Give up on parked events. retry still works."`
	Replay  forwardReplayCmd  `cmd:"" help:"Send events again, from a seq or a time on."`
	Pause   forwardPauseCmd   `cmd:"" help:"Stop sending. Events wait."`
	Resume  forwardResumeCmd  `cmd:"" help:"Go on from where it was paused."`
	Remove  forwardRemoveCmd  `cmd:"" help:"Forget a destination that has left the settings, and what it has not got."`
	Secret  forwardSecretCmd  `cmd:"" help:"Print a new signing secret."`

	Destination     string `short:"d" placeholder:"NAME" help:"Which destination, where there are several."`
	config.Database `group:"Postgres"`
}

func (c *forwardCmd) withEach(ctx context.Context, use func(*feed.Destinations, []feed.Destination) error) error {
	return withDatabase(ctx, c.Database, func(db *store.DB) error {
		all := feed.NewDestinations(db)
		destinations, err := forwarding.Select(ctx, all, c.Destination)
		if err != nil {
			return err
		}
		return use(all, destinations)
	})
}

func (c *forwardCmd) withOne(ctx context.Context, use func(all *feed.Destinations, name string) error) error {
	return withDatabase(ctx, c.Database, func(db *store.DB) error {
		all := feed.NewDestinations(db)
		destination, err := forwarding.Choose(ctx, all, c.Destination)
		if err != nil {
			return err
		}
		return use(all, destination.Name)
	})
}

// tableOrJSON holds the flags that choose the format of a short report.
type tableOrJSON struct {
	Format format `default:"table" help:"table or json."`
	JSON   bool   `name:"json" help:"The same as --format json."`
}

func show[T any](c tableOrJSON, rows []T, table func(io.Writer, []T) error) error {
	format, err := c.Format.among(c.JSON, "table", "json")
	if err != nil {
		return err
	} else if format == "json" {
		return json.NewEncoder(os.Stdout).Encode(append([]T{}, rows...))
	}
	return table(os.Stdout, rows)
}

type forwardStatusCmd struct{ tableOrJSON }

func (c *forwardStatusCmd) Run(ctx context.Context, parent *forwardCmd) error {
	return parent.withEach(ctx, func(_ *feed.Destinations, destinations []feed.Destination) error {
		return show(c.tableOrJSON, destinations, forwarding.WriteStatus)
	})
}

type forwardListCmd struct {
	Dismissed bool   `help:"List the dismissed ones instead."`
	Limit     uint16 `default:"100" help:"The most for each destination, oldest first."`
	tableOrJSON
}

func (c *forwardListCmd) Run(ctx context.Context, parent *forwardCmd) error {
	return parent.withEach(ctx, func(all *feed.Destinations, destinations []feed.Destination) error {
		var undelivered []feed.Undelivered
		for _, d := range destinations {
			events, err := all.Undelivered(ctx, d.Name, c.Dismissed, int(c.Limit))
			if err != nil {
				return err
			}
			undelivered = append(undelivered, events...)
		}
		return show(c.tableOrJSON, undelivered, forwarding.WriteUndelivered)
	})
}

// parkedEvents holds the arguments of `forward retry` and `forward dismiss`.
type parkedEvents struct {
	Seqs []int64 `arg:"" optional:"" name:"seq" help:"From the list."`
	All  bool    `help:"All that are parked."`
}

func (c parkedEvents) change(ctx context.Context, parent *forwardCmd, done string, act func(*feed.Destinations, context.Context, string, []int64) ([]int64, error)) error {
	if c.All == (len(c.Seqs) > 0) {
		return errors.New("give either seqs or --all")
	}
	return parent.withOne(ctx, func(all *feed.Destinations, name string) error {
		changed, err := act(all, ctx, name, c.Seqs)
		if err != nil {
			return err
		} else if c.All {
			fmt.Printf("%d event(s): %s\n", len(changed), done)
		}
		return forEach(c.Seqs, func(seq int64) (string, error) {
			if !slices.Contains(changed, seq) {
				return "", errors.New("it is not parked for " + name)
			}
			return done, nil
		})
	})
}

type forwardRetryCmd struct{ parkedEvents }

func (c *forwardRetryCmd) Run(ctx context.Context, parent *forwardCmd) error {
	return c.change(ctx, parent, "due now", (*feed.Destinations).RetryParked)
}

type forwardDismissCmd struct {
	parkedEvents
	Pages bool `help:"Instead, stop reporting the web pages that it has answered with so far."`
}

func (c *forwardDismissCmd) Run(ctx context.Context, parent *forwardCmd) error {
	if !c.Pages {
		return c.change(ctx, parent, "dismissed", (*feed.Destinations).DismissParked)
	}
	if c.All || len(c.Seqs) > 0 {
		return errors.New("--pages takes no seqs and no --all")
	}
	return parent.withOne(ctx, func(all *feed.Destinations, name string) error {
		err := all.DismissHTMLReplies(ctx, name)
		if err == nil {
			fmt.Println("The web pages from", name, "are dismissed. The next one is reported again.")
		}
		return err
	})
}

type forwardRemoveCmd struct {
	Name string `arg:"" help:"The destination."`
}

func (c *forwardRemoveCmd) Run(ctx context.Context, parent *forwardCmd) error {
	return withDatabase(ctx, parent.Database, func(db *store.DB) error {
		said, err := forwarding.Remove(ctx, feed.NewDestinations(db), c.Name)
		if err == nil {
			fmt.Println(said)
		}
		return err
	})
}

type forwardReplayCmd struct {
	After *int64     `xor:"from" required:"" placeholder:"SEQ" help:"Every event with a higher seq."`
	Since when.Since `xor:"from" required:"" placeholder:"WHEN" help:"Every event from the first at or after this time on."`
	Yes   bool       `short:"y" help:"Do it. Without this, it only says how many it would send."`
}

func (c *forwardReplayCmd) Run(ctx context.Context, parent *forwardCmd) error {
	return parent.withOne(ctx, func(all *feed.Destinations, name string) (err error) {
		var after, count int64
		if c.After != nil {
			after = max(0, *c.After)
		} else {
			after, err = all.SeqBefore(ctx, c.Since.At)
		}
		if err != nil {
			return err
		}
		count, err = all.CountReplay(ctx, name, after)
		if err != nil {
			return err
		}
		fmt.Printf("%d event(s) after seq %d will be sent to %s again, each under the id that it had.\n", count, after, name)
		if !c.Yes {
			fmt.Println("Nothing has been done: add --yes.")
			return nil
		}
		return all.Replay(ctx, name, after)
	})
}

func (c *forwardCmd) pause(ctx context.Context, paused bool, said string) error {
	return c.withOne(ctx, func(all *feed.Destinations, name string) error {
		err := all.Pause(ctx, name, paused)
		if err == nil {
			fmt.Println(name, said)
		}
		return err
	})
}

type forwardPauseCmd struct{}

func (forwardPauseCmd) Run(ctx context.Context, parent *forwardCmd) error {
	return parent.pause(ctx, true, "is paused, within a second. Its events wait until `receiver forward resume`.")
}

type forwardResumeCmd struct{}

func (forwardResumeCmd) Run(ctx context.Context, parent *forwardCmd) error {
	return parent.pause(ctx, false, "goes on from where it was.")
}

type forwardSecretCmd struct{}

func (forwardSecretCmd) Run() error {
	_, err := fmt.Println(keyring.NewSigningSecret())
	return err
}
