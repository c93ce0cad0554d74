package forward

import (
	"net/http"
	"sync"
	"time"
)

const (
	// Connections are replaced at this age. A kept-alive connection would otherwise never notice that the shop's host
	// name resolves to a new address.
	maxConnectionAge = time.Minute
	// After a failure, connections are replaced at this age and not at once, so that each refusal does not cost a
	// handshake.
	maxFailingConnectionAge = time.Second
)

// pool holds the connections to one shop. It replaces them all together, and lets requests in flight finish.
type pool struct {
	template *http.Transport

	mu       sync.Mutex
	current  *http.Transport
	openedAt time.Time
	failed   bool
}

// transport returns the transport to send with, after replacing it if it is too old. Requests go through a bare
// Transport rather than a Client, so that no redirect is ever followed.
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

// closeIdle closes the current transport's idle connections, and also those that fall idle later.
func (p *pool) closeIdle() {
	if p.current != nil {
		p.current.CloseIdleConnections()
	}
}
