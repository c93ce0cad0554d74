package store

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"
)

const (
	// Longer than the drain waits between tries, so that health does not flap.
	failureCountsFor = 10 * time.Second
	// A local rule that refuses this many in a row, and the rehearsal too, refuses all.
	refusalsInARow = 3
)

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

func (f *failures) succeeded() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.last, f.refused = nil, nil
}

func (f *failures) failed(err error, webhookID string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.doubted, f.last, f.lastAt = true, err, time.Now()
	if refusesRow(err) && len(f.refused) < refusalsInARow && !slices.Contains(f.refused, webhookID) {
		f.refused = append(f.refused, webhookID)
	}
}

func (f *failures) takeDoubt() (doubted bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	doubted, f.doubted = f.doubted, false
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
	exhausted := hasCode(f.last, classNoResources, classLimitExceeded, classSystem) && !hasCode(f.last, codeTooManyConnections) && !refusesRow(f.last)
	if (exhausted || f.rehearsalRefused && len(f.refused) == refusalsInARow) && time.Since(f.lastAt) < failureCountsFor {
		return fmt.Errorf("%w: %w", ErrCommitsFail, f.last)
	}
	return nil
}
