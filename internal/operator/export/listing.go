package export

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
)

const (
	pageRows       = 500
	tableRows      = 50
	followInterval = 250 * time.Millisecond
)

// Listing says which rows to write, and how.
type Listing struct {
	backoffice.Filter
	// Latest is how many of the newest rows to write, and 0 means all. If Latest is nil, a table has the newest
	// tableRows, unless First or AfterSeq is set.
	Latest *int
	// First, if above 0, ends the list after that many rows.
	First  int
	Format string
	// Follow keeps writing new rows until the context ends, and waits out an outage of Postgres.
	Follow bool
}

// Write pages through the rows in constant memory. Remarks for a person go to notes.
func (s Shape[T]) Write(ctx context.Context, queries *backoffice.Queries, l Listing, out, notes io.Writer) error {
	if err := s.skipToLatest(ctx, queries, &l, notes); err != nil {
		return err
	}
	if l.Follow && l.Format == "json" {
		l.Format = "jsonl"
	}
	w := s.Writer(l.Format, out)
	left := cmp.Or(l.First, math.MaxInt)
	away := false
	first := true
	for {
		page, err := s.List.Page(ctx, queries, l.Filter, min(pageRows, left))
		switch {
		case l.Follow && ctx.Err() != nil:
			return w.Close()
		case l.Follow && store.Unreachable(err):
			if !away {
				fmt.Fprintln(notes, "Postgres is away; waiting for it.")
			}
		case err != nil:
			return err
		case first && len(page) == 0:
			WarnOfUnknownStore(ctx, queries, l.Store, notes)
		}
		away = err != nil
		first = false
		if err := w.Write(page); err != nil {
			return err
		}
		if len(page) > 0 {
			s.List.Pass(&l.Filter, page[len(page)-1])
		}
		left -= len(page)
		if left == 0 || len(page) < pageRows && !l.Follow {
			return w.Close()
		} else if len(page) < pageRows {
			time.Sleep(followInterval)
		}
	}
}

func (s Shape[T]) skipToLatest(ctx context.Context, queries *backoffice.Queries, l *Listing, notes io.Writer) error {
	latest := 0
	resuming := l.AfterSeq > 0
	if l.Latest != nil {
		latest = *l.Latest
	} else if l.Format == "table" && !resuming && l.First == 0 {
		latest = tableRows
	}
	switch {
	case latest < 0 || l.First < 0:
		return errors.New("--limit and --first must not be negative")
	case latest > 0 && l.First > 0:
		return errors.New("give --limit for the latest, or --first for the earliest, but not both")
	case latest == 0:
		return nil
	}
	skipped, err := s.List.SkipToLast(ctx, queries, &l.Filter, latest)
	if skipped && resuming {
		fmt.Fprintf(notes, "Warning: --limit keeps the latest %d, so rows after --after were skipped. To page, use --first %[1]d.\n", latest)
	} else if skipped && l.Latest == nil {
		fmt.Fprintf(notes, "These are the latest %d; --limit 0 shows all.\n", latest)
	}
	return err
}

// WarnOfUnknownStore writes a warning to notes if the database knows no store of this name. That is not an error, since
// a new store has no rows either.
func WarnOfUnknownStore(ctx context.Context, queries *backoffice.Queries, name string, notes io.Writer) {
	if name == "" {
		return
	}
	if known, err := queries.Stores(ctx); err == nil && !slices.Contains(known, name) {
		fmt.Fprintf(notes, "Warning: no store named %q is known to the database. It has: %s.\n", name, cmp.Or(Printable(strings.Join(known, ", ")), "none"))
	}
}
