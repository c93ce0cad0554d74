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
	// failureCountsFor is how long a failed commit can keep Check failing. It is longer than the wait between tries at
	// draining the rescue stream, so that health does not flap.
	failureCountsFor = 10 * time.Second
	// If an operator's trigger or constraint refuses this many different webhooks in a row, and the rehearsal too, it
	// is taken to refuse every payment.
	refusalsInARow = 3
)

// ErrCommitsFail means that Postgres answers, but has lately refused what it was sent.
var ErrCommitsFail = errors.New("commits are failing")

// failures is what recent commits have shown of Postgres's health. A failed commit only sets needsCheck, and the next
// Check then runs Rehearse to find out more. So one bad row does not make the database unhealthy, and health can return
// even if no further webhook comes.
type failures struct {
	mu         sync.Mutex
	needsCheck bool
	// Since the last success:
	last    error
	lastAt  time.Time
	refused []string // webhook ids

	rehearsalRefused bool
}

// CommitSucceeded tells the monitor that the recorder has committed a batch.
func (m *Monitor) CommitSucceeded() {
	f := &m.failures
	f.mu.Lock()
	defer f.mu.Unlock()
	f.last = nil
	f.refused = nil
}

// CommitFailed tells the monitor that the recorder could not commit a batch. webhookID is the batch's first webhook.
func (m *Monitor) CommitFailed(err error, webhookID string) {
	f := &m.failures
	f.mu.Lock()
	defer f.mu.Unlock()
	f.needsCheck = true
	f.last = err
	f.lastAt = time.Now()
	if store.RefusesRow(err) && len(f.refused) < refusalsInARow && !slices.Contains(f.refused, webhookID) {
		f.refused = append(f.refused, webhookID)
	}
}

func (f *failures) takeNeedsCheck() (needsCheck bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	needsCheck = f.needsCheck
	f.needsCheck = false
	return needsCheck
}

// judge returns an error if the database should count as unable to commit. It goes by the result of Check's trial
// write, if there was one, and by how real commits have lately failed.
func (f *failures) judge(trial error, rehearsed bool) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if rehearsed {
		f.rehearsalRefused = errors.Is(trial, ErrRehearsalRefused)
	}
	if trial != nil && !errors.Is(trial, ErrRehearsalRefused) {
		f.needsCheck = true
		return trial
	}
	// A nearly full disk may still have room for the rehearsal.
	exhausted := store.Exhausted(f.last)
	if (exhausted || f.rehearsalRefused && len(f.refused) == refusalsInARow) && time.Since(f.lastAt) < failureCountsFor {
		return fmt.Errorf("%w: %w", ErrCommitsFail, f.last)
	}
	return nil
}
