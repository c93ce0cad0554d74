package service

import (
	"log/slog"
	"net/http"
	"net/http/pprof"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/go-chi/chi/v5/middleware"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/allscalereceiver/allscale-receiver/internal/base/health"
	"github.com/allscalereceiver/allscale-receiver/internal/inbound/webhook"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/casework"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/console"
	"github.com/allscalereceiver/allscale-receiver/internal/outbound/shopapi"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/cases"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
	"github.com/allscalereceiver/allscale-receiver/internal/store/feed"
)

const (
	maxHeaderBytes    = 16 << 10
	readHeaderTimeout = 5 * time.Second
	readTimeout       = 15 * time.Second
	// Long enough to read the slowest body, and then to make the slowest commit.
	shutdownTimeout = readTimeout + 5*time.Second
	writeTimeout    = 30 * time.Second
	// Longer than load balancers keep an idle connection, so that they close it first, and never send a webhook on a
	// connection that the receiver has just closed.
	idleTimeout = 11 * time.Minute
)

func (s *Service) servers() (public, admin *http.Server) {
	settings := s.Settings
	receiver := webhook.New(webhook.Options{
		Path: settings.WebhookPath, PublicPath: settings.PublicPath,
		AllowedCIDRs: settings.AllowedCIDRs.Prefixes, TrustedProxies: settings.TrustedProxies.Prefixes,
		MaxBodyBytes: int64(settings.MaxBodyBytes), MaxInflightBytes: int64(settings.MaxInflightBytes),
	}, s.ring, s.intake, &s.status, s.reporter, s.metrics, s.Log)
	publicRoutes := receiver.Router()

	adminRoutes := chi.NewRouter()
	adminRoutes.Use(middleware.StripSlashes)
	adminRoutes.Handle("/metrics", s.metricsHandler())
	guarded := adminRoutes.With(console.Guard(s.ring, s.AdminAddr()))
	queries := backoffice.New(s.db)
	registry := checkouts.NewRegistry(s.db)
	pages := &console.Console{
		Queries: queries, Stories: casework.StoryReader{Queries: queries, Checkouts: registry}, Cases: cases.NewStore(s.db),
		Collector: s.collector(), Destinations: feed.NewDestinations(s.db),
		Status: &s.status, Ring: s.ring, Version: s.Version, Log: s.Log,
	}
	guarded.Mount("/", pages.Routes())
	if settings.Pprof {
		guarded.Mount("/debug", profiler())
	}

	for _, routes := range []chi.Router{publicRoutes, adminRoutes} {
		for _, method := range []string{http.MethodGet, http.MethodHead} {
			routes.MethodFunc(method, "/healthz", health.Live)
			routes.MethodFunc(method, "/readyz", s.status.Ready)
		}
	}
	api := &shopapi.API{
		Checkouts: registry, Feed: feed.NewReader(s.db), Cases: cases.NewStore(s.db), AllScale: s.allScale, CheckSoon: s.poller.CheckSoon,
		Timeouts: s.Timeouts, Ring: s.ring, Pacer: s.pacer, Reporter: s.reporter, Metrics: s.metrics, Log: s.Log,
	}
	public = s.server(api.Before(publicRoutes))
	public.RegisterOnShutdown(api.Close)
	return public, s.server(adminRoutes)
}

func profiler() http.Handler {
	routes := chi.NewRouter()
	routes.Get("/pprof", pprof.Index)
	routes.Get("/pprof/profile", pprof.Profile)
	routes.Get("/pprof/trace", pprof.Trace)
	routes.Get("/pprof/*", pprof.Index)
	return routes
}

func (s *Service) server(handler http.Handler) *http.Server {
	return &http.Server{
		Handler:           handler,
		MaxHeaderBytes:    maxHeaderBytes,
		ReadHeaderTimeout: readHeaderTimeout,
		ReadTimeout:       readTimeout,
		WriteTimeout:      writeTimeout,
		IdleTimeout:       idleTimeout,
		ErrorLog:          slog.NewLogLogger(s.Log.Handler(), slog.LevelError),
	}
}

// metricsHandler counts the pools' connections at each scrape. A background loop that
// counted them would mostly see the other loops, which take their turns at the same moment.
func (s *Service) metricsHandler() http.Handler {
	scrape := promhttp.HandlerFor(s.metrics.Registry, promhttp.HandlerOpts{})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.db.ReportPools(s.metrics)
		scrape.ServeHTTP(w, r)
	})
}
