// Package service puts the receiver together, runs it, and stops it without
// losing a request.
package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/allscalereceiver/allscale-receiver/internal/allscale"
	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/health"
	"github.com/allscalereceiver/allscale-receiver/internal/base/idle"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/metrics"
	"github.com/allscalereceiver/allscale-receiver/internal/base/redisconn"
	"github.com/allscalereceiver/allscale-receiver/internal/inbound/intake"
	"github.com/allscalereceiver/allscale-receiver/internal/inbound/reconcile"
	"github.com/allscalereceiver/allscale-receiver/internal/inbound/rescue"
	"github.com/allscalereceiver/allscale-receiver/internal/nonce"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/casework"
	"github.com/allscalereceiver/allscale-receiver/internal/outbound/forward"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
	"github.com/allscalereceiver/allscale-receiver/internal/store/feed"
	"github.com/allscalereceiver/allscale-receiver/internal/store/monitor"
	"github.com/allscalereceiver/allscale-receiver/internal/store/record"
)

// Options are what a Service needs beside its settings.
type Options struct {
	Settings config.Service
	Timeouts config.Timeouts
	// ShortestPause slows the background loops down, for a test that calls Turn when it needs them.
	ShortestPause time.Duration
	// LoadKeys reads the stores and secrets afresh, at the start and to reload them.
	LoadKeys func() (keyring.Keys, error)
	// Reload triggers a call of LoadKeys at once. `receiver serve` sends SIGHUP to it.
	Reload  <-chan os.Signal
	Version string
	Log     *slog.Logger
	// DroppedLines returns the number of lines that Log has dropped.
	DroppedLines func() int64
}

// Service is a receiver that has started and is listening.
type Service struct {
	Options
	metrics  *metrics.Metrics
	ring     *keyring.Ring
	status   health.Status
	reporter *health.Reporter
	watchdog health.Watchdog
	pacer    *idle.Pacer

	startedAt    time.Time
	ignoredCases []store.CaseKind

	db        *store.DB
	monitor   *monitor.Monitor
	redis     redis.UniversalClient // nil without Redis
	intake    *intake.Intake
	allScale  *allscale.Client
	poller    *reconcile.Poller
	forwarder *forward.Forwarder

	public, admin net.Listener

	// What the probes have already logged.
	rewinds         []monitor.Rewind
	streamOwner     string
	notifyQueueFull bool
}

// Start checks every setting, binds the ports and prepares the database. It succeeds if Postgres is unreachable, but
// fails if Postgres answers and refuses the receiver.
func Start(ctx context.Context, options Options) (*Service, error) {
	s := &Service{Options: options, metrics: metrics.New(options.Version), reporter: health.NewReporter(), startedAt: time.Now()}
	if err := s.start(ctx); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Service) start(ctx context.Context) error {
	settings := s.Settings
	keys, keysErr := s.loadKeys()
	client, apiErr := allscale.FromSettings(settings.API)
	var dbErr, redisErr, casesErr error
	s.ignoredCases, casesErr = casework.IgnoredKinds(settings.IgnoreCases)
	s.db, dbErr = store.FromSettings(settings.Database, s.Timeouts)
	s.redis, redisErr = redisconn.FromSettings(settings.Redis, s.Timeouts)
	if err := errors.Join(settings.Check(), keysErr, dbErr, redisErr, apiErr, casesErr); err != nil {
		return err
	}

	s.logSettings()
	s.monitor = monitor.New(s.db)
	recorder := record.New(s.db, s.monitor, s.metrics)
	s.metrics.CountDroppedLines(s.DroppedLines)
	s.pacer = idle.New(settings.IdleInterval, s.db.Disconnect)
	s.pacer.ShortestPause = s.ShortestPause
	s.ring = keyring.New(keys)
	s.announceStores()
	s.allScale = client
	reconciler := &reconcile.Reconciler{
		Watches: checkouts.NewWatches(s.db), Recorder: recorder, Client: client, Ring: s.ring, Grace: settings.ReconcileGrace,
	}
	s.poller = reconcile.NewPoller(reconciler, s.reporter, s.metrics, s.Log)
	s.intake = &intake.Intake{
		Recorder: recorder, RedisRequired: settings.RedisRequired, Metrics: s.metrics, Pacer: s.pacer,
		Limit: intake.NewLimit(settings.RateLimit.Count, settings.RateLimit.Per),
	}
	if s.redis != nil {
		s.intake.Nonces = nonce.New(s.redis, s.Timeouts.Nonce, s.metrics)
		s.intake.Rescue = rescue.New(s.redis, s.Timeouts, s.ring, settings.RescueMaxEntries, s.metrics)
		s.intake.Rescue.Databases = rescue.NewDatabases(s.redis, s.Timeouts.Redis, s.monitor)
	}
	s.forwarder = &forward.Forwarder{
		Outboxes: feed.NewOutboxes(s.db), Destinations: feed.NewDestinations(s.db), Database: s.monitor,
		Concurrency: settings.ForwardConcurrency, Timeout: settings.ForwardTimeout, DatabaseTimeout: s.Timeouts.Statement,
		IdleInterval: settings.IdleInterval, Pacer: s.pacer, Metrics: s.metrics, Log: s.Log,
	}
	s.forwarder.Configure(keys.Destinations)
	s.monitor.BeforeRecording = append(s.monitor.BeforeRecording, s.forwarder.Enrol, s.ignoreCases)

	var err error
	var listen net.ListenConfig
	s.public, err = listen.Listen(ctx, "tcp", cmp.Or(string(settings.ListenAddr), config.DefaultListenAddr))
	if err != nil {
		return fmt.Errorf("LISTEN_ADDR: %w", err)
	}
	s.admin, err = listen.Listen(ctx, "tcp", cmp.Or(string(settings.AdminAddr), config.DefaultAdminAddr))
	if err != nil {
		return fmt.Errorf("ADMIN_ADDR: %w", err)
	}
	return s.firstContact(ctx)
}

func (s *Service) logSettings() {
	for _, note := range s.db.Notes {
		s.Log.Info("DATABASE_URL: " + note)
	}
	for _, note := range redisconn.Notes(s.Settings.Redis) {
		s.Log.Info("REDIS_URL: " + note)
	}
	for _, advice := range config.Misspellings() {
		s.Log.Warn(advice)
	}
	if advice := s.Settings.PortAdvice(); advice != "" {
		s.Log.Warn(advice)
	}
}

func (s *Service) firstContact(ctx context.Context) error {
	err := s.prepare(ctx)
	if err != nil && !store.Unreachable(err) {
		return fmt.Errorf("the database at DATABASE_URL cannot be used: %w", err)
	}
	if err == nil {
		err = s.monitor.Check(ctx)
	}
	s.reportPostgres(err)
	if s.redis == nil {
		s.status.Update(func(state *health.State) { state.NoRedis = true })
		s.Log.Warn("running without Redis: nonces are not checked, and nothing is rescued while Postgres is down")
		return nil
	}
	s.probeRedis(ctx)
	if err := s.status.State().Redis; s.Settings.RedisRequired && redis.IsAuthError(err) {
		return fmt.Errorf("REDIS_REQUIRED is true, and the Redis at REDIS_URL refuses us: %w", err)
	}
	return nil
}

// PublicAddr is where webhooks are served.
func (s *Service) PublicAddr() net.Addr { return s.public.Addr() }

// AdminAddr is where metrics and the console are served.
func (s *Service) AdminAddr() net.Addr { return s.admin.Addr() }

// Turn ends the pause between turns of the background loops, and does not wait for those turns to finish. A test calls
// it instead of waiting for a loop's interval to pass.
func (s *Service) Turn() { s.pacer.Hurry() }

// Run serves until ctx ends. Then /readyz fails, requests are served for the
// drain time, and those in flight finish.
func (s *Service) Run(ctx context.Context) error {
	defer s.Close()
	background, stopBackground := context.WithCancel(context.WithoutCancel(ctx))
	var loops sync.WaitGroup
	defer loops.Wait()
	defer stopBackground()
	for _, loop := range s.loops() {
		loops.Go(func() { loop(background) })
	}

	public, admin := s.servers()
	defer admin.Close()
	defer public.Close()
	failed := make(chan error, 2)
	go func() { failed <- public.Serve(s.public) }()
	go func() { failed <- admin.Serve(s.admin) }()
	s.Log.Info("listening", "addr", s.PublicAddr().String(), "admin_addr", s.AdminAddr().String(), "version", s.Version)

	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
		return s.shutDown(background, public)
	}
}

func (s *Service) shutDown(ctx context.Context, public *http.Server) error {
	s.status.Update(func(state *health.State) { state.ShuttingDown = true })
	s.Log.Info("shutting down", "drain_time", s.Settings.DrainTime.String())
	time.Sleep(s.Settings.DrainTime)

	ctx, cancel := context.WithTimeout(ctx, shutdownTimeout)
	defer cancel()
	if err := public.Shutdown(ctx); err != nil {
		return fmt.Errorf("requests were still in flight at the end: %w", err)
	}
	return nil
}

// Close releases a service that will not be Run.
func (s *Service) Close() {
	for _, listener := range []net.Listener{s.public, s.admin} {
		if listener != nil {
			_ = listener.Close()
		}
	}
	if s.redis != nil {
		_ = s.redis.Close()
	}
	if s.db != nil {
		s.db.Close()
	}
}
