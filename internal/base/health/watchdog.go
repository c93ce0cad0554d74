package health

import (
	"sync"
	"time"
)

// Watchdog records when each background loop last ran, so that a stuck loop is noticed. It is safe for concurrent use.
type Watchdog struct {
	mu   sync.Mutex
	last map[string]time.Time
}

// Beat records that a loop has run a round. After a loop's first Beat, AllSince expects it to keep beating.
func (w *Watchdog) Beat(loop string, at time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.last == nil {
		w.last = map[string]time.Time{}
	}
	w.last[loop] = at
}

// AllSince reports whether every loop has called Beat since moment.
func (w *Watchdog) AllSince(moment time.Time) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, at := range w.last {
		if at.Before(moment) {
			return false
		}
	}
	return true
}
