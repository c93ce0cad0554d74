package intake

import (
	"sync"
	"time"

	"golang.org/x/time/rate"
)

const (
	// Each store's allowance of replayed requests with an out-of-range timestamp: the burst, and the rate a second.
	replayBurst = 100
	replayRate  = 1

	keptFor = 10 * time.Minute
	maxKept = 10_000
)

// replayLimiter limits the work caused by requests whose timestamp is out of range. A request that is new to Postgres is
// not charged, so a wrong clock loses nothing however busy the shop. A repeat of a request that was just kept is
// skipped and not charged either, so repeating one request cannot use up the allowance.
type replayLimiter struct {
	mu        sync.Mutex
	stores    map[string]*rate.Limiter
	kept      map[string]bool
	keptSince time.Time
}

func (r *replayLimiter) allows(store, fingerprint string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if time.Since(r.keptSince) > keptFor || len(r.kept) >= maxKept {
		r.kept = map[string]bool{}
		r.keptSince = time.Now()
	}
	if r.stores == nil {
		r.stores = map[string]*rate.Limiter{}
	}
	if r.stores[store] == nil {
		r.stores[store] = rate.NewLimiter(replayRate, replayBurst)
	}
	return !r.kept[store+fingerprint] && r.stores[store].Tokens() >= 1
}

func (r *replayLimiter) note(store, fingerprint string, result Result) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if result.Kept != Lost {
		r.kept[store+fingerprint] = true
	}
	if !result.Recorded.Changed {
		r.stores[store].Reserve() // may go below zero, if many requests were let in at once
	}
}
