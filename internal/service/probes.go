package service

import (
	"cmp"
	"context"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/allscalereceiver/allscale-receiver/internal/base/health"
	"github.com/allscalereceiver/allscale-receiver/internal/base/redisconn"
	"github.com/allscalereceiver/allscale-receiver/internal/nonce"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

func (s *Service) prepare(ctx context.Context) error {
	if !s.db.Prepared() {
		schema, err := s.db.Prepare(ctx, s.Settings.AutoMigrate)
		if err != nil {
			return err
		}
		if schema.Applied > schema.Known {
			s.Log.Warn("the schema is newer than this binary, as during a rolling upgrade; going on", "schema", schema.Applied, "known", schema.Known)
		}
	}
	return nil
}

// probePostgres never stops the service, even for a refusal: by now it is
// answering webhooks, and the rescue stream is better than no receiver.
func (s *Service) probePostgres(ctx context.Context) {
	err := s.prepare(ctx)
	if err == nil {
		err = s.db.Check(ctx)
	}
	if ctx.Err() == nil {
		s.reportPostgres(err)
	}
}

func (s *Service) reportPostgres(err error) {
	s.db.ReportPools()
	s.board.Update(func(state *health.State) {
		s.reportChange("Postgres", &state.Postgres, err, s.metrics.PostgresUp)
	})
}

func (s *Service) probeRedis(ctx context.Context) {
	start := time.Now()
	err := redisconn.Check(ctx, s.redis)
	// A Redis that answers, but too slowly for a claim, has not recovered.
	if time.Since(start) < nonce.Timeout {
		s.intake.Nonces.Resume()
	}
	// Also after a failed check: a full Redis can still be measured.
	backlog, backlogErr := s.intake.Rescue.Backlog(ctx)
	if ctx.Err() != nil {
		return
	}
	s.board.Update(func(state *health.State) {
		s.reportChange("Redis", &state.Redis, cmp.Or(err, backlogErr), s.metrics.RedisUp)
		if backlogErr == nil {
			state.Backlog = backlog
			s.reportBacklog(backlog)
		}
	})
}

func (s *Service) reportChange(server string, last *error, err error, up prometheus.Gauge) {
	switch {
	// "Away" and "refusing" call for different actions, so that change is logged too.
	case err != nil && (*last == nil || store.Unreachable(*last) && !store.Unreachable(err)):
		s.Log.Error(server+" is unavailable", "error", err)
	case err == nil && *last != nil:
		s.Log.Info(server + " is back")
	}
	if *last = err; err == nil {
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
}
