package forward

import (
	"net/http"
	"sync"
	"time"
)

const (
	// A connection that is kept alive would otherwise never learn that the shop's name has moved.
	maxConnectionAge = time.Minute
	// After a failure the connections are replaced at this age, so that refusals do not each cost a handshake.
	maxFailingConnectionAge = time.Second
)

// pool is the connections to one shop. It replaces them all together, and lets requests in flight finish.
type pool struct {
	template *http.Transport

	mu       sync.Mutex
	current  *http.Transport
	openedAt time.Time
	failed   bool
}

// transport is not a Client, so no redirect is ever followed.
func (p *pool) transport(now time.Time) *http.Transport {
	p.mu.Lock()
	defer p.mu.Unlock()
	if age := now.Sub(p.openedAt); age > maxConnectionAge || p.failed && age > maxFailingConnectionAge {
		p.closeIdle()
		p.current = p.template.Clone()
		p.openedAt = now
		p.failed = false
	}
	return p.current
}

func (p *pool) noteFailure() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.failed = true
}

// closeIdle also closes those that fall idle later.
func (p *pool) closeIdle() {
	if p.current != nil {
		p.current.CloseIdleConnections()
	}
}
