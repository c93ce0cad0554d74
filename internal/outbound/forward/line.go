package forward

import (
	"net/http"
	"sync"
	"time"
)

const (
	// A connection that is kept alive would otherwise never learn that the shop's name has moved.
	maxLineAge = time.Minute
	// After a failure a line is given up at this age, so that refusals do not each cost a handshake.
	maxFailingLineAge = time.Second
)

// line is the connections to one shop. It replaces them all together, and lets requests in flight finish.
type line struct {
	pattern *http.Transport

	mu       sync.Mutex
	current  *http.Transport
	openedAt time.Time
	failed   bool
}

// transport is not a Client, so no redirect is ever followed.
func (l *line) transport(now time.Time) *http.Transport {
	l.mu.Lock()
	defer l.mu.Unlock()
	if age := now.Sub(l.openedAt); age > maxLineAge || l.failed && age > maxFailingLineAge {
		l.hangUp()
		l.current = l.pattern.Clone()
		l.openedAt = now
		l.failed = false
	}
	return l.current
}

func (l *line) noteFailure() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.failed = true
}

// hangUp also closes those that fall idle later.
func (l *line) hangUp() {
	if l.current != nil {
		l.current.CloseIdleConnections()
	}
}
