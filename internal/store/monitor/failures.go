package monitor

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

const (
	// Longer than the drain waits between tries, so that health does not flap.
	failureCountsFor = 10 * time.Second
	// A local rule that refuses this many in a row, and the rehearsal too, refuses all.
	refusalsInARow = 3
)

// ErrCommitsFail means that Postgres answers, but has lately refused what it was sent.
var ErrCommitsFail = errors.New("commits are failing")

// failures is what commits have lately shown of Postgres's health. A failed
// commit raises a doubt, which a rehearsal settles: so one odd row does not
// count, and health returns even if no webhook does.
type failures struct {
	mu      sync.Mutex
	doubted bool
	// Since the last success:
	last    error
	lastAt  time.Time
	refused []string // webhook ids

	rehearsalRefused bool
}

// CommitSucceeded is how the recorder reports one.
func (m *Monitor) CommitSucceeded() {
	f := &m.failures
	f.mu.Lock()
	defer f.mu.Unlock()
	f.last = nil
	f.refused = nil
}

// CommitFailed is how the recorder reports one, with the first webhook of its batch.
func (m *Monitor) CommitFailed(err error, webhookID string) {
	f := &m.failures
	f.mu.Lock()
	defer f.mu.Unlock()
	f.doubted = true
	f.last = err
	f.lastAt = time.Now()
	if store.RefusesRow(err) && len(f.refused) < refusalsInARow && !slices.Contains(f.refused, webhookID) {
		f.refused = append(f.refused, webhookID)
	}
}

func (f *failures) takeDoubt() (doubted bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	doubted = f.doubted
	f.doubted = false
	return doubted
}

// judge weighs the result of a trial write, if there was one, against real commits.
func (f *failures) judge(trial error, rehearsed bool) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if rehearsed {
		f.rehearsalRefused = errors.Is(trial, ErrRehearsalRefused)
	}
	if trial != nil && !errors.Is(trial, ErrRehearsalRefused) {
		f.doubted = true
		return trial
	}
	// A nearly full disk may still have room for the rehearsal.
	exhausted := store.Exhausted(f.last)
	if (exhausted || f.rehearsalRefused && len(f.refused) == refusalsInARow) && time.Since(f.lastAt) < failureCountsFor {
		return fmt.Errorf("%w: %w", ErrCommitsFail, f.last)
	}
	return nil
}
