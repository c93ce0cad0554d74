package cases

import (
	"context"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// The most rows that one call of a Reviewer handles. These limits bound how long it holds the ordering lock.
const (
	registrationsAtOnce = 200
	declinesAtOnce      = 20
	paymentsAtOnce      = 2000
)

// Reviewer runs the background checks: for late registrations, for unregistered payments, and for checkouts that turn
// out to be paid. Any number of Reviewers may share one database.
type Reviewer struct{ db *store.DB }

// NewReviewer returns a Reviewer that uses db.
func NewReviewer(db *store.DB) *Reviewer { return &Reviewer{db} }

// MatchLateRegistrations matches the next payments whose registration came after them, and applies the next declines that
// came by SQL. Both wait in a queue, since a shop's transaction may not take the ordering lock. It reports whether there may be more.
func (r *Reviewer) MatchLateRegistrations(ctx context.Context) (more bool, err error) {
	step, err := store.Publish[struct{ More bool }](ctx, r.db, `
		SELECT greatest(allscale.match_late_registrations(@registrations), allscale.apply_new_declines(@declines)) AS more`,
		store.Args{"registrations": registrationsAtOnce, "declines": declinesAtOnce})
	return step.More, err
}

// Step is the result of one call of FindUnregistered.
type Step struct {
	// More is true if FindUnregistered should be called again at once.
	More bool
	// Waiting is true if a payment's grace time is running.
	Waiting bool
}

// FindUnregistered reads on through the payments, and opens a case for each that is still unregistered after the grace
// time.
func (r *Reviewer) FindUnregistered(ctx context.Context, grace time.Duration) (Step, error) {
	return store.Publish[Step](ctx, r.db, `
		SELECT more, waiting FROM allscale.find_unregistered(@grace::interval, @most)`,
		store.Args{"grace": grace, "most": paymentsAtOnce})
}
