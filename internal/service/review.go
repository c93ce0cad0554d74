package service

import (
	"context"

	"github.com/allscalereceiver/allscale-receiver/internal/store/cases"
)

// reviewLoops are apart, so that one which waits for a shop's transaction holds up no other.
func (s *Service) reviewLoops() []loop {
	reviewer := cases.NewReviewer(s.db)
	findUnregistered := func(ctx context.Context) (bool, error) {
		// Each time, since a restore may have brought back an older setting.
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
		s.every(workInterval, s.task("judge late registrations", bounded(reviewer.JudgeAgain))),
		s.every(workInterval, s.task("find unregistered payments", bounded(findUnregistered))),
		s.every(workInterval, s.task("confirm paid checkouts", bounded(reviewer.ConfirmCheckouts))),
	}
}

// ignoreCases comes before the first webhook, and must not stand in its way. A loop tries again, and logs why it fails.
func (s *Service) ignoreCases(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, s.Timeouts.Statement)
	defer cancel()
	_ = cases.NewReviewer(s.db).Ignore(ctx, s.ignoredCases)
	return nil
}
