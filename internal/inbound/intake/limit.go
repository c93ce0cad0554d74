package intake

import (
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// Limit is a rate limit with a separate allowance for each store. A nil Limit allows everything.
type Limit struct {
	count int
	per   time.Duration

	mu     sync.Mutex
	stores map[string]*rate.Limiter
}

// NewLimit allows count requests in each period, all at once if need be. A count of 0 is no limit.
func NewLimit(count int, per time.Duration) *Limit {
	if count == 0 {
		return nil
	}
	return &Limit{count: count, per: per, stores: map[string]*rate.Limiter{}}
}

// Allow reports whether the store may send another request, and if so counts the request.
func (l *Limit) Allow(store string) bool {
	if l == nil {
		return true
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.stores[store] == nil {
		l.stores[store] = rate.NewLimiter(rate.Limit(float64(l.count)/l.per.Seconds()), l.count)
	}
	return l.stores[store].Allow()
}
