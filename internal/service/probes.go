package service

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/allscalereceiver/allscale-receiver/internal/base/health"
	"github.com/allscalereceiver/allscale-receiver/internal/inbound/rescue"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/monitor"
	"github.com/allscalereceiver/allscale-receiver/internal/store/schema"
)

// A rewind (the database going back, as after a restore) is logged only if it was noticed within this time, so that a
// replica that starts does not log old rewinds.
const rewindIsNewsFor = 24 * time.Hour

func (s *Service) prepare(ctx context.Context) error {
	version, err := s.monitor.Prepare(ctx, s.Settings.AutoMigrate)
	if err == nil && version.Applied > version.Known {
		s.Log.Warn("the schema is newer than this binary, as during a rolling upgrade; going on", "schema", version.Applied, "known", version.Known)
	}
	return err
}

// probePostgres checks Postgres, and records its state. It never stops the service, even if Postgres refuses the
// receiver: the service is already answering webhooks, and the rescue stream is better than no receiver.
func (s *Service) probePostgres(ctx context.Context) {
	s.watchdog.Beat("probe Postgres", time.Now())
	var err error
	if !s.monitor.Prepared() || errors.Is(s.status.State().Postgres, schema.ErrBehind) {
		err = s.prepare(ctx)
	}
	if err == nil {
		err = s.monitor.Check(ctx)
	}
	if ctx.Err() == nil {
		s.reportPostgres(err)
	}
}

func (s *Service) reportPostgres(err error) {
	s.reportRewinds(s.monitor.Status().Rewinds)
	s.reportNotifyQueue(s.monitor.Status().NotifyQueueFull)
	s.status.Update(func(state *health.State) { s.reportChange("Postgres", &state.Postgres, err, s.metrics.PostgresUp) })
	// Stay awake during an outage. An idle replica would go on reporting it long after Postgres was back.
	if err != nil {
		s.pacer.Busy()
	}
}

func (s *Service) reportNotifyQueue(full bool) {
	if full && !s.notifyQueueFull {
		s.Log.Warn("Postgres's NOTIFY queue is full, so payments are stored with no notification: end the transaction of the listener that has stopped reading")
	}
	s.notifyQueueFull = full
}

func (s *Service) reportRewinds(rewinds []monitor.Rewind) {
	var latest int64
	for _, rewind := range rewinds {
		latest = max(latest, rewind.NoticedAt.Unix())
		logged := slices.ContainsFunc(s.rewinds, func(other monitor.Rewind) bool { return other.String() == rewind.String() })
		if !logged && time.Since(rewind.NoticedAt) < rewindIsNewsFor {
			s.Log.Error("the database went back, as after a restore or a failover: reconcile the unpaid orders", "found", rewind.String())
		}
	}
	s.rewinds = rewinds
	s.metrics.WentBack.Set(float64(latest))
}

func (s *Service) probeRedis(ctx context.Context) {
	s.watchdog.Beat("probe Redis", time.Now())
	stream := s.intake.Rescue
	start := time.Now()
	err := stream.Ping(ctx)
	// Resume nonce checks only if Redis answered within the time allowed for claiming a nonce.
	if time.Since(start) < s.Timeouts.Nonce {
		s.intake.Nonces.Resume()
	}
	if err == nil {
		err = stream.Check(ctx)
	}
	// Measure the backlog even after a failed check, since a full Redis can still be read.
	var backlog health.Backlog
	ownership, backlogErr := stream.Databases.Sync(ctx)
	if backlogErr == nil {
		s.reportOwnership(ownership)
		backlog, backlogErr = stream.Measure(ctx, ownership)
	}
	if ctx.Err() != nil {
		return
	}
	s.status.Update(func(state *health.State) {
		s.reportChange("Redis", &state.Redis, cmp.Or(err, backlogErr), s.metrics.RedisUp)
		state.CanRescue = backlogErr == nil && (err == nil || errors.Is(err, rescue.ErrCannotDrain))
		if backlogErr == nil {
			state.Backlog = backlog
			s.reportBacklog(backlog)
		}
	})
	if cmp.Or(err, backlogErr) != nil {
		s.reporter.Failed(health.Redis, "", time.Now())
	} else {
		s.reporter.Worked(health.Redis)
	}
	if s.status.State().Backlog.Depth > 0 {
		s.pacer.Busy()
	}
}

func (s *Service) reportOwnership(ownership rescue.Ownership) {
	if !ownership.Guest() {
		s.streamOwner = ""
	} else if s.streamOwner != ownership.Owner {
		s.streamOwner = ownership.Owner
		s.Log.Warn(ownership.Explain())
	}
}

func (s *Service) reportChange(server string, last *error, err error, up prometheus.Gauge) {
	switch {
	// A server that is unreachable and a server that refuses call for different actions, so a change from the first to
	// the second is logged too.
	case err != nil && (*last == nil || store.Unreachable(*last) && !store.Unreachable(err)):
		s.Log.Error(server+" is unavailable", "error", err)
	case err == nil && *last != nil:
		s.Log.Info(server + " is back")
	}
	*last = err
	if err == nil {
		up.Set(1)
	} else {
		up.Set(0)
	}
}

func (s *Service) reportBacklog(backlog health.Backlog) {
	var age time.Duration
	if !backlog.Oldest.IsZero() {
		age = max(0, time.Since(backlog.Oldest))
	}
	s.metrics.RescueDepth.Set(float64(backlog.Depth))
	s.metrics.RescueOldestAge.Set(age.Seconds())
	s.metrics.RescueSetAside.Set(float64(backlog.SetAside))
	s.metrics.RescueForeign.Set(float64(backlog.Foreign))
}
