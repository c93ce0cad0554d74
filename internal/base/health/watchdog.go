package health

import (
	"sync"
	"time"
)

// Watchdog knows when each background loop last came round. It is safe for concurrent use.
type Watchdog struct {
	mu   sync.Mutex
	last map[string]time.Time
}

// Beat says that a loop has come round. From its first, it is expected to go on.
func (w *Watchdog) Beat(loop string, at time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.last == nil {
		w.last = map[string]time.Time{}
	}
	w.last[loop] = at
}

// AllSince is true if every loop has come round since a moment.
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
