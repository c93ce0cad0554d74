package service

import (
	"context"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/store/cases"
)

// reviewLoops returns the loops of the background review of payments and checkouts. They are separate, so that a loop
// that waits for a shop's transaction holds up no other.
func (s *Service) reviewLoops() []loop {
	reviewer := cases.NewReviewer(s.db)
	return []loop{
		s.every(workInterval, s.task("judge late registrations", bounded(reviewer.MatchLateRegistrations))),
		s.voteAndFindUnregistered,
		s.every(workInterval, s.task("confirm paid checkouts", bounded(reviewer.ConfirmCheckouts))),
		s.every(workInterval, s.task("look for test coins among old payments", bounded(untilDone(reviewer.ReconsiderTestChains)))),
	}
}

// voteAndFindUnregistered is the loop that keeps up this replica's vote on IGNORE_CASES, and opens the cases of
// unregistered payments. It votes first, since a restore may have brought back an older agreement.
func (s *Service) voteAndFindUnregistered(ctx context.Context) {
	reviewer := cases.NewReviewer(s.db)
	s.every(workInterval, s.task("find unregistered payments", bounded(func(ctx context.Context) (bool, error) {
		if err := reviewer.VoteToIgnore(ctx, s.vote()); err != nil {
			return false, err
		}
		step, err := reviewer.FindUnregistered(ctx, s.Settings.ReconcileGrace)
		if step.Waiting {
			s.pacer.Busy()
		}
		return step.More, err
	})))(ctx)

	if s.postgresAnswers() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), s.Timeouts.Statement)
		defer cancel()
		_ = reviewer.WithdrawVote(ctx, s.vote()) // if this fails, the vote expires by itself
	}
}

func (s *Service) vote() cases.Vote {
	return cases.Vote{Replica: s.startedAt.UTC().Format(time.RFC3339Nano), Kinds: s.ignoredCases, IdleInterval: s.Settings.IdleInterval}
}

// ignoreCases casts this replica's vote before the first webhook is recorded. It drops any error, so as not to
// hold up webhooks: a review loop tries again, and logs why it fails.
func (s *Service) ignoreCases(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, s.Timeouts.Statement)
	defer cancel()
	_ = cases.NewReviewer(s.db).VoteToIgnore(ctx, s.vote())
	return nil
}

// untilDone is for work that follows an upgrade. Once the work has run out, the task asks Postgres nothing more.
func untilDone(takeStep func(context.Context) (cases.Step, error)) func(context.Context) (bool, error) {
	done := false
	return func(ctx context.Context) (bool, error) {
		if done {
			return false, nil
		}
		step, err := takeStep(ctx)
		done = err == nil && !step.More && !step.Waiting
		return step.More, err
	}
}
