package intake

import (
	"sync"
	"time"

	"golang.org/x/time/rate"
)

const (
	// What old captures may cost each store: so many at once, then so many a second.
	replayBurst = 100
	replayRate  = 1

	keptFor = 10 * time.Minute
	maxKept = 10_000
)

// replayRation bounds the work that untimely requests cause. One that Postgres
// finds new is free, so a wrong clock loses nothing however busy the shop. One
// that was just kept costs nothing either, so it cannot use up the ration.
type replayRation struct {
	mu        sync.Mutex
	stores    map[string]*rate.Limiter
	kept      map[string]bool
	keptSince time.Time
}

func (r *replayRation) allows(store, fingerprint string) bool {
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

func (r *replayRation) note(store, fingerprint string, result Result) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if result.Kept != Lost {
		r.kept[store+fingerprint] = true
	}
	if !result.Recorded.News {
		r.stores[store].Reserve() // into debt, if many were let in at once
	}
}
