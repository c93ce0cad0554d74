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

// Refused remembers a refusal, in place of the oldest.
func (b *Board) Refused(refusal Refusal) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.refusals = append(b.refusals[max(0, len(b.refusals)-recentRefusals+1):], refusal)
}

// Refusals returns this replica's latest, newest first.
func (b *Board) Refusals() []Refusal {
	b.mu.Lock()
	defer b.mu.Unlock()
	recent := slices.Clone(b.refusals)
	slices.Reverse(recent)
	return recent
}
