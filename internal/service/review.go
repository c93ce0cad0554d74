package service

import (
	"context"

	"github.com/allscalereceiver/allscale-receiver/internal/store/cases"
)

// reviewLoops returns the loops of the background review of payments and checkouts. They are separate, so that a loop
// that waits for a shop's transaction holds up no other.
func (s *Service) reviewLoops() []loop {
	reviewer := cases.NewReviewer(s.db)
	findUnregistered := func(ctx context.Context) (bool, error) {
		// Write IGNORE_CASES on every turn, since a restore may have brought back an older value.
		if err := reviewer.Ignore(ctx, s.ignoredCases); err != nil {
			return false, err
		}
		step, err := reviewer.FindUnregistered(ctx, s.Settings.ReconcileGrace)
		if step.Waiting {
			s.pacer.Busy()
		}
		return step.More, err
	}
	return []loop{
		s.every(workInterval, s.task("judge late registrations", bounded(reviewer.MatchLateRegistrations))),
		s.every(workInterval, s.task("find unregistered payments", bounded(findUnregistered))),
		s.every(workInterval, s.task("confirm paid checkouts", bounded(reviewer.ConfirmCheckouts))),
	}
}

// ignoreCases writes IGNORE_CASES to Postgres before the first webhook is recorded. It drops any error, so as not to
// hold up webhooks: a review loop tries again, and logs why it fails.
func (s *Service) ignoreCases(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, s.Timeouts.Statement)
	defer cancel()
	_ = cases.NewReviewer(s.db).Ignore(ctx, s.ignoredCases)
	return nil
}
