package main

import (
	"context"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/allscalereceiver/allscale-receiver/internal/allscale"
	"github.com/allscalereceiver/allscale-receiver/internal/inbound/reconcile"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/export"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
)

const (
	checksAtOnce  = 4
	progressEvery = 25
)

// checkAll asks AllScale about each distinct id. To out it writes a line for each id, in the order given, and then a
// summary. Progress goes to notes. It reports whether every id was checked, and none is a conflict.
func checkAll(ctx context.Context, reconciler *reconcile.Reconciler, storeName string, ids []string, out, notes io.Writer) (allWell bool) {
	seen := map[string]bool{}
	ids = slices.DeleteFunc(ids, func(id string) bool {
		defer func() { seen[id] = true }()
		return seen[id]
	})
	progress := tally{out: out, notes: notes, total: len(ids), findings: map[reconcile.Finding]int{}, early: map[int]string{}}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(checksAtOnce)
	for place, id := range ids {
		group.Go(func() error {
			if ctx.Err() != nil {
				progress.print(place, "")
				return ctx.Err()
			}
			result, err := reconciler.Check(ctx, checkouts.Key{Store: storeName, IntentID: id})
			progress.print(place, progress.add(id, result, err))
			if allscale.RefusesCredentials(err) {
				return err
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		fmt.Fprintln(notes, "Stopped early:", err)
	}
	return progress.summarise()
}

type tally struct {
	out, notes io.Writer

	mu          sync.Mutex
	total, done int
	findings    map[reconcile.Finding]int
	printed     int
	early       map[int]string // finished lines, by position, that wait for earlier lines to be printed
}

func (t *tally) add(id string, result reconcile.Result, err error) (line string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.done++
	if t.done%progressEvery == 0 && t.done < t.total {
		fmt.Fprintf(t.notes, "… %d of %d\n", t.done, t.total)
	}
	if err != nil {
		return fmt.Sprintf("%s: not checked: %v\n", export.Printable(id), err)
	}
	t.findings[result.Finding]++
	return fmt.Sprintf("%s: %s\n", export.Printable(id), describeCheck(result))
}

func describeCheck(result reconcile.Result) string {
	line := string(result.Finding)
	if status := result.Status; status != 0 || result.Denial == "" {
		line += fmt.Sprintf(" (%s) %s", status, strings.TrimPrefix(status.Name(), status.String()))
	}
	if result.Denial != "" {
		line += ": a payment is stored, but AllScale's API says that " + string(result.Denial)
	}
	return line
}

func (t *tally) print(place int, line string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.early[place] = line
	for {
		line, ready := t.early[t.printed]
		if !ready {
			return
		}
		fmt.Fprint(t.out, line)
		delete(t.early, t.printed)
		t.printed++
	}
}

func (t *tally) summarise() (allWell bool) {
	var parts []string
	unchecked := t.total
	for _, finding := range slices.Sorted(maps.Keys(t.findings)) {
		parts = append(parts, fmt.Sprintf("%d %s", t.findings[finding], finding))
		unchecked -= t.findings[finding]
	}
	if unchecked > 0 {
		parts = append(parts, fmt.Sprintf("%d not checked", unchecked))
	}
	fmt.Fprintf(t.out, "\n%d intent(s): %s\n", t.total, strings.Join(parts, ", "))
	return unchecked == 0 && t.findings[reconcile.Conflict] == 0
}
