package service

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/health"
	"github.com/allscalereceiver/allscale-receiver/internal/inbound/intake"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/casework"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/privacy"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
	"github.com/allscalereceiver/allscale-receiver/internal/store/erasure"
	"github.com/allscalereceiver/allscale-receiver/internal/store/monitor"
	"github.com/allscalereceiver/allscale-receiver/internal/store/record"
)

const (
	probeInterval   = 500 * time.Millisecond
	workInterval    = time.Second
	measureInterval = 3 * time.Second
	reviewInterval  = time.Minute
	stepTimeout     = 30 * time.Second
	// A task that keeps failing is logged this often.
	repeatInterval = time.Minute
)

type loop func(context.Context)

func (s *Service) loops() []loop {
	upkeep := backoffice.NewUpkeep(s.db)
	loops := []loop{
		s.watchKeys,
		s.forwarder.Run,
		s.every(measureInterval, s.task("measure forwarding", s.forwarder.Measure)),
		s.every(probeInterval, s.probePostgres),
		s.every(workInterval, s.task("read counts", s.readCounts)),
		s.every(workInterval, s.task("roll up totals", bounded(upkeep.RollUp))),
		s.every(workInterval, s.task("index for search", bounded(upkeep.IndexForSearch))),
		s.every(measureInterval, s.task("mend times in the future", bounded(upkeep.MendFutureTimes))),
		s.poll,
	}
	loops = append(loops, s.reviewLoops()...)
	loops = append(loops, s.notifyLoops()...)
	if s.Settings.WatchPayments {
		watchNew := func(ctx context.Context) (bool, error) {
			return checkouts.NewWatches(s.db).WatchPayments(ctx, s.startedAt)
		}
		loops = append(loops, s.every(workInterval, s.task("watch new payments", bounded(watchNew))))
	}
	if age := time.Duration(s.Settings.RetainPersonalData); age > 0 {
		retention := &privacy.Retention{Eraser: erasure.New(s.db), Age: age, Metrics: s.metrics, Log: s.Log}
		const name = "erase old personal data"
		retention.Stepped = func() { s.watchdog.Beat(name, time.Now()) }
		loops = append(loops, s.every(workInterval, s.task(name, retention.SweepIfDue)))
	}
	if s.redis != nil {
		loops = append(loops, s.every(probeInterval, s.probeRedis), s.every(probeInterval, s.task("drain the rescue stream", s.drain())))
	}
	return loops
}

func (s *Service) poll(ctx context.Context) {
	defer s.poller.Wait()
	s.every(workInterval, s.task("check watched checkouts", s.poller.Step))(ctx)
}

// every returns a loop that runs step, pauses for interval, and repeats. A loop that talks to Postgres or Redis must be
// built with it, so that the loop obeys IDLE_INTERVAL.
func (s *Service) every(interval time.Duration, step loop) loop {
	return func(ctx context.Context) {
		step(ctx)
		for s.pacer.Wait(ctx, interval) {
			step(ctx)
		}
	}
}

// postgresAnswers reports whether background work should use Postgres. It stays true while Postgres answers but commits
// fail, since only further commits can show that the fault is over.
func (s *Service) postgresAnswers() bool {
	err := s.status.State().Postgres
	return err == nil || errors.Is(err, monitor.ErrCommitsFail)
}

// task returns a step that repeats runOnce for as long as it has more to do and Postgres answers. The name must
// complete the sentence "The receiver cannot …", which is how a failure is reported.
func (s *Service) task(name string, runOnce func(context.Context) (more bool, err error)) loop {
	var lastLogged time.Time
	return func(ctx context.Context) {
		for ctx.Err() == nil {
			s.watchdog.Beat(name, time.Now())
			if !s.postgresAnswers() {
				s.reporter.Worked(health.Part(name)) // an outage of Postgres is reported separately
				return
			}
			more, err := runOnce(ctx)
			if more {
				s.pacer.Busy()
			}
			if err == nil {
				s.reporter.Worked(health.Part(name))
			} else if ctx.Err() == nil {
				s.reporter.Failed(health.Part(name), "", time.Now())
				if time.Since(lastLogged) > repeatInterval {
					lastLogged = time.Now()
					s.Log.Warn("a background task failed, and will be tried again", "task", name, "error", err)
				}
			}
			if err != nil || !more {
				return
			}
		}
	}
}

func (s *Service) readCounts(ctx context.Context) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, s.Timeouts.Statement)
	defer cancel()
	queries := backoffice.New(s.db)
	counts, countsErr := queries.Counts(ctx)
	lag, lagErr := queries.PollingLag(ctx)
	open, err := queries.OpenCases(ctx)
	if err := cmp.Or(countsErr, lagErr, err); err != nil {
		return false, err
	}
	s.metrics.PollingLag.Set(lag.Seconds())
	for _, kind := range casework.KindNames() {
		s.metrics.CasesOpen.WithLabelValues(string(kind)).Set(float64(open[kind]))
	}
	s.metrics.QuarantineOpen.Set(float64(counts.Quarantined))
	if counts.LastPayment != nil {
		s.metrics.LastPayment.Set(float64(counts.LastPayment.Unix()))
	}
	recovered := map[string]int64{}
	for _, known := range s.ring.Keys().Stores {
		recovered[known.Name] = counts.Recovered[known.Name]
	}
	s.metrics.Recovered.Set(recovered)
	s.metrics.Corrections.Set(map[string]int64{"decline": counts.Declines, "refund": counts.Refunds, "void": counts.Voids})
	return false, nil
}

// bounded limits each run of a task to stepTimeout.
func bounded(runOnce func(context.Context) (more bool, err error)) func(context.Context) (bool, error) {
	return func(ctx context.Context) (bool, error) {
		ctx, cancel := context.WithTimeout(ctx, stepTimeout)
		defer cancel()
		return runOnce(ctx)
	}
}

// drain returns the task that moves rescued requests from Redis to Postgres. The task also retries the entries that
// were set aside because no secret fitted: at the start, when the secrets change, and every reviewInterval for the
// entries that other replicas set aside.
func (s *Service) drain() func(context.Context) (bool, error) {
	drainer := s.intake.Rescue.Drainer(func(deliveries ...store.Delivery) []record.Result {
		return intake.Commit(s.intake.Recorder, deliveries...)
	}, s.Log)
	var reviewedAt time.Time
	reviewedWith := s.ring.Keys()
	return func(ctx context.Context) (bool, error) {
		more, err := drainer.DrainOnce(ctx)
		if keys := s.ring.Keys(); s.status.State().Backlog.SetAside > 0 && (time.Since(reviewedAt) > reviewInterval || !keys.Equal(reviewedWith)) {
			reviewedAt = time.Now()
			reviewedWith = keys
			err = errors.Join(err, drainer.ReviewAside(ctx))
		}
		return more, err
	}
}
