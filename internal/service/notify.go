package service

import (
	"context"
	"crypto/rand"
	"reflect"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/health"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/attention"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/notify"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/feed"
	"github.com/allscalereceiver/allscale-receiver/internal/store/notices"
)

const (
	// A replica writes its report this often even if nothing has changed, and counts as stopped after reportLasts with
	// no report.
	reportInterval = 30 * time.Second
	reportLasts    = 3 * reportInterval
	// A loop counts as stuck once it has not started a turn for this long, plus IDLE_INTERVAL.
	stuckAfter   = 3 * time.Minute
	loggedAtOnce = 100
)

func (s *Service) collector() attention.Collector {
	return attention.Collector{Queries: backoffice.New(s.db), Destinations: feed.NewDestinations(s.db), NotifyAfter: s.Settings.NotifyAfter, Reporter: s.reporter}
}

func (s *Service) notifyLoops() []loop {
	notifier := &notify.Notifier{
		Collector: s.collector(), Notices: notices.New(s.db), Status: &s.status, Ring: s.ring,
		Formatter: notify.Formatter{Name: s.Settings.ReceiverName, ConsoleURL: s.Settings.ConsoleURL}, Log: s.Log,
		DatabaseTimeout: s.Timeouts.Statement,
	}
	tell := func(ctx context.Context) {
		s.watchdog.Beat("tell a person", time.Now())
		if notifier.Step(ctx) {
			s.pacer.Busy()
		}
	}
	return []loop{
		s.every(workInterval, tell),
		s.every(workInterval, s.task("log new cases", bounded(s.logNewCases))),
		s.report,
		s.beat,
	}
}

func (s *Service) logNewCases(ctx context.Context) (bool, error) {
	opened, err := notices.New(s.db).TakeUnlogged(ctx, loggedAtOnce)
	for _, c := range opened {
		s.Log.Warn("a case needs a person: see `receiver cases`", "case", c.ID, "kind", c.Kind, "store", c.Store, "order_id", c.OrderID)
	}
	return len(opened) == loggedAtOnce, err
}

// report is the loop that saves in Postgres what only this replica can see. When ctx ends, it records that the replica
// has stopped.
func (s *Service) report(ctx context.Context) {
	id := rand.Text()
	var last health.Report
	var lastAt time.Time
	write := func(ctx context.Context, lasts time.Duration) error {
		ctx, cancel := context.WithTimeout(ctx, s.Timeouts.Statement)
		defer cancel()
		return notices.New(s.db).Report(ctx, id, last, lasts)
	}
	s.every(workInterval, s.task("report its state", func(ctx context.Context) (bool, error) {
		current := s.reporter.Report()
		current.IdleInterval = s.Settings.IdleInterval
		if reflect.DeepEqual(current, last) && time.Since(lastAt) < reportInterval {
			return false, nil
		}
		last = current
		lastAt = time.Time{}
		err := write(ctx, reportLasts+s.Settings.IdleInterval)
		if err == nil {
			lastAt = time.Now()
		}
		return false, err
	}))(ctx)

	if s.postgresAnswers() {
		_ = write(context.WithoutCancel(ctx), 0) // if this fails, the report expires by itself
	}
}

// beat is the loop that calls HEARTBEAT_URL. It does not wait on the pacer, since an idle receiver is still alive.
func (s *Service) beat(ctx context.Context) {
	heartbeat := &notify.Heartbeat{Ring: s.ring, Reporter: s.reporter, Log: s.Log, Works: func(now time.Time) bool {
		return s.status.State().Ready() && s.watchdog.AllSince(now.Add(-stuckAfter-s.Settings.IdleInterval))
	}}
	for ctx.Err() == nil {
		heartbeat.Step(ctx, time.Now())
		select {
		case <-ctx.Done():
		case <-time.After(workInterval):
		}
	}
}
