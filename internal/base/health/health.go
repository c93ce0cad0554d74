// Package health keeps the last known state of Postgres and Redis, and the latest
// refusals. Probes read that state, so a public route cannot be used to load either server.
package health

import (
	"fmt"
	"net/http"
	"sync"
	"time"
)

// State is what one replica last saw of Postgres and Redis, and whether the replica is shutting down.
type State struct {
	// Postgres and Redis are nil while that server takes writes.
	Postgres, Redis error
	// CanRescue is true if Redis can keep a request. That includes a Redis whose only fault is that it cannot be
	// drained.
	CanRescue    bool
	NoRedis      bool
	Backlog      Backlog
	ShuttingDown bool
}

// Backlog is what the rescue stream holds.
type Backlog struct {
	Depth    int64
	Oldest   time.Time // zero if it is empty
	SetAside int64
	// Foreign entries wait in the streams of other databases.
	Foreign int64
	Full    bool
}

// Ready is true while either server can keep a webhook. Demanding Postgres
// would have every replica taken away just when the rescue stream is needed.
func (s State) Ready() bool {
	return !s.ShuttingDown && (s.Postgres == nil || s.CanRescue && !s.Backlog.Full)
}

// Status holds the current State. It is safe for concurrent use.
type Status struct {
	mu       sync.Mutex
	state    State
	refusals []Refusal
}

// State returns the current state.
func (s *Status) State() State {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.state
}

// Update changes the state.
func (s *Status) Update(change func(*State)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(&s.state)
}

// Live serves /healthz. It checks neither Postgres nor Redis, since restarting the receiver cures no outage of theirs.
func Live(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") }

// Ready serves /readyz. It is public, so it gives no detail.
func (s *Status) Ready(w http.ResponseWriter, _ *http.Request) {
	switch state := s.State(); {
	case state.Ready():
		fmt.Fprintln(w, "ready")
	case state.ShuttingDown:
		http.Error(w, "shutting down", http.StatusServiceUnavailable)
	default:
		http.Error(w, "no storage can keep a webhook", http.StatusServiceUnavailable)
	}
}
