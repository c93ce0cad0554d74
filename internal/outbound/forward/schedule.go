package forward

import (
	"math/rand/v2"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

const (
	// So many failures in a row may mean that the shop is down. Requests then go one by one.
	suspectAfter = 4
	gentlePause  = 200 * time.Millisecond
	// So many in a row are given the benefit of the doubt: they may be refused for what they are.
	gentleFor = 32
	// After that the pause grows, but not beyond this, so that the shop's return is soon seen.
	maxPause = 30 * time.Second
	// The longest that one reply can silence a whole destination. Its own event waits in full.
	maxQuiet = time.Minute

	firstRetry = 2 * time.Second
	maxRetry   = time.Hour
)

// throttle slows the requests to a shop that keeps failing. No status tells a
// shop that is down from one that refuses some events, but any success does.
// New events are counted apart, so that retries of old ones never hold them up.
type throttle struct {
	failures, freshFailures int // in a row
	lastStart, quietUntil   time.Time
}

// opensAt is when a new event, or else a parked one, may next be sent.
func (t *throttle) opensAt(fresh bool) time.Time {
	var pause time.Duration
	if count := t.failures; count >= suspectAfter {
		if fresh {
			count = t.freshFailures
		}
		for pause = gentlePause; count > gentleFor && pause < maxPause; count-- {
			pause = min(pause*5/4, maxPause)
		}
	}
	if at := t.lastStart.Add(pause); at.After(t.quietUntil) {
		return at
	}
	return t.quietUntil
}

func (t *throttle) note(f *failure, fresh bool, now time.Time) {
	if f == nil {
		t.failures, t.freshFailures = 0, 0
		return
	}
	if t.failures++; fresh {
		t.freshFailures++
	}
	if f.unreached {
		t.failures = max(t.failures, suspectAfter)
	}
	// A parked event that keeps saying so speaks only for itself.
	if until := now.Add(min(f.retryAfter, maxQuiet)); f.busy && fresh && until.After(t.quietUntil) {
		t.quietUntil = until
	}
}

// retryDelay doubles with each attempt, but only as far as maxPause while the
// shop accepts nothing else: the event may then be waiting only for its return.
func retryDelay(event store.Outgoing, f *failure) time.Duration {
	delay := min(firstRetry<<min(event.Attempts, 16), maxRetry)
	if !event.OthersAccepted {
		delay = min(delay, maxPause)
	}
	return max(delay/2+rand.N(delay/2), f.retryAfter) //nolint:gosec // Jitter.
}
