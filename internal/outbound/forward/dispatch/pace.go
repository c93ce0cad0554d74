package dispatch

import (
	"math/rand/v2"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/store/feed"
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

// Pace slows the requests to a shop that keeps failing. No status tells a
// shop that is down from one that refuses some events, but any success does.
// New events are counted apart, so that retries of old ones never hold them up.
//
// It outlasts a Plan, so that a new one does not rush at a shop that is down.
type Pace struct {
	failures, newFailures     int // in a row
	lastStart, throttledUntil time.Time
	throttle                  throttle
}

func (p *Pace) suspect() bool { return p.failures >= suspectAfter }

// opensAt is when a new event, or else a parked one, may next be sent.
func (p *Pace) opensAt(isNew bool) time.Time {
	var pause time.Duration
	if p.suspect() && isNew {
		pause = pauseAfter(p.newFailures)
	} else if p.suspect() {
		pause = pauseAfter(p.failures)
	}
	pause = max(pause, p.throttle.gap(p.lastStart))
	if at := p.lastStart.Add(pause); at.After(p.throttledUntil) {
		return at
	}
	return p.throttledUntil
}

func pauseAfter(failures int) time.Duration {
	pause := gentlePause
	for n := gentleFor; n < failures && pause < maxPause; n++ {
		pause = min(pause*5/4, maxPause)
	}
	return pause
}

func (p *Pace) note(f *Failure, isNew bool, now time.Time) {
	if f == nil {
		p.throttle.accepted(now)
		p.failures = 0
		p.newFailures = 0
		return
	}
	p.failures++
	if isNew {
		p.newFailures++
	}
	if f.Unreached {
		p.failures = max(p.failures, suspectAfter)
	}
	// A parked event that keeps saying so speaks only for itself, unless new ones have said so too.
	if f.TooFast && (isNew || p.throttle.gap(now) > 0) {
		p.throttle.slowDown(now)
	}
	if until := now.Add(min(f.RetryAfter, maxQuiet)); f.Busy && isNew && until.After(p.throttledUntil) {
		p.throttledUntil = until
	}
}

// retryDelay doubles with each attempt, but only as far as maxPause while the
// shop accepts nothing else: the event may then be waiting only for its return.
func retryDelay(event feed.Outgoing, f *Failure, jitter *rand.Rand) time.Duration {
	delay := min(firstRetry<<min(event.Attempts, 16), maxRetry)
	if !event.OthersAccepted {
		delay = min(delay, maxPause)
	}
	return max(delay/2+time.Duration(jitter.Int64N(int64(delay/2))), f.RetryAfter)
}
