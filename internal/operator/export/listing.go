package export

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

const (
	pageRows       = 500
	tableRows      = 50
	followInterval = 250 * time.Millisecond
)

// Listing says which payments to write, and how.
type Listing struct {
	store.Filter
	// Latest keeps only the last so many; 0 is all. Unset, a table has tableRows.
	Latest *int
	Format string
	// Follow goes on until the context ends, and waits out an outage.
	Follow bool
}

// Write pages through the payments in constant memory. Remarks for a person go to notes.
func (l Listing) Write(ctx context.Context, db *store.DB, out, notes io.Writer) error {
	if err := l.skipToLatest(ctx, db, notes); err != nil {
		return err
	}
	if l.Follow && l.Format == "json" {
		l.Format = "jsonl"
	}
	w := New(l.Format, out)
	for away := false; ; {
		page, err := db.Payments(ctx, l.Filter, pageRows)
		switch {
		case l.Follow && ctx.Err() != nil:
			return w.Close()
		case l.Follow && store.Unreachable(err):
			if !away {
				fmt.Fprintln(notes, "Postgres is away; waiting for it.")
			}
		case err != nil:
			return err
		}
		away = err != nil
		if err := w.Write(page); err != nil {
			return err
		}
		if len(page) > 0 {
			l.AfterSeq = page[len(page)-1].Seq
		}
		if len(page) < pageRows {
			if !l.Follow {
				return w.Close()
			}
			time.Sleep(followInterval)
		}
	}
}

func (l *Listing) skipToLatest(ctx context.Context, db *store.DB, notes io.Writer) (err error) {
	latest, after := 0, l.AfterSeq
	if l.Latest != nil {
		latest = *l.Latest
	} else if l.Format == "table" && after == 0 {
		latest = tableRows
	}
	if latest < 0 {
		return errors.New("--limit must not be negative")
	} else if latest == 0 {
		return nil
	}
	if l.AfterSeq, err = db.SeqBeforeLast(ctx, l.Filter, latest); l.AfterSeq > after && l.Latest == nil {
		fmt.Fprintf(notes, "These are the latest %d; --limit 0 shows all.\n", latest)
	}
	return err
}
