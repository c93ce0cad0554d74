package health

import (
	"sync"
	"time"
)

// Pulse knows when each background loop last came round. It is safe for concurrent use.
type Pulse struct {
	mu   sync.Mutex
	last map[string]time.Time
}

// Beat says that a loop has come round. From its first, it is expected to go on.
func (p *Pulse) Beat(loop string, at time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.last == nil {
		p.last = map[string]time.Time{}
	}
	p.last[loop] = at
}

// AllSince is true if every loop has come round since a moment.
func (p *Pulse) AllSince(moment time.Time) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, at := range p.last {
		if at.Before(moment) {
			return false
		}
	}
	return true
}
