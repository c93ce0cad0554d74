package health

import (
	"slices"
	"time"
)

const recentRefusals = 100

// Refusal is a request that was not answered 200, as the console shows it.
type Refusal struct {
	At        time.Time
	RequestID string
	Store     string
	WebhookID string
	Client    string
	Path      string
	Status    int
	Outcome   string
	Diagnosis string
}

// Refused remembers a refusal, and drops the oldest if the list is full.
func (s *Status) Refused(refusal Refusal) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.refusals = append(s.refusals[max(0, len(s.refusals)-recentRefusals+1):], refusal)
}

// Refusals returns this replica's latest refusals, newest first.
func (s *Status) Refusals() []Refusal {
	s.mu.Lock()
	defer s.mu.Unlock()
	recent := slices.Clone(s.refusals)
	slices.Reverse(recent)
	return recent
}
