package dev

import (
	"cmp"
	"context"
	"errors"
	"net"
	"os/signal"
	"syscall"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/logging"
	"github.com/allscalereceiver/allscale-receiver/internal/service"
)

// run is one start of dev: its settings, with the gaps filled in.
type run struct {
	config.Service
	workspace *Workspace
	// keys and demo are as they were at the start. A reload does not change them.
	keys    keyring.Keys
	demo    bool
	standIn net.Listener // nil with real credentials
	notes   []string     // for the welcome
}

// Run provides whatever the settings lack, and serves until ctx ends. Each reload calls current for the latest
// settings.
func Run(ctx context.Context, settings config.Service, current func() (config.Service, error), version string) error {
	// Closing the terminal must stop the private servers too.
	ctx, stop := signal.NotifyContext(ctx, syscall.SIGHUP)
	defer stop()
	_, urlErr := settings.BaseURL()
	if err := errors.Join(urlErr, settings.Check()); err != nil {
		return err
	}
	workspace, err := Open()
	if err != nil {
		return err
	}
	defer workspace.Close()
	r := &run{Service: settings, workspace: workspace}
	r.keys, r.demo, err = workspace.keys(settings)
	if err != nil {
		return err
	}
	if err := errors.Join(r.providePostgres(ctx), r.provideRedis(ctx), r.provideAddresses(ctx), r.provideAllScale(ctx)); err != nil {
		return err
	}

	r.DrainTime = 0
	log, output := logging.ToStandardError(cmp.Or(r.LogFormat, "text"), r.LogLevel)
	defer output.Flush()
	s, err := service.Start(ctx, service.Options{
		Timeouts: config.DefaultTimeouts,
		Settings: r.Service, LoadKeys: func() (keyring.Keys, error) { return r.reload(current) }, Version: version, Log: log, DroppedLines: output.Dropped,
	})
	if err != nil {
		return err
	}
	// Announce the instance before the service is ready, so that whoever waits for readiness finds the other commands
	// working.
	instance := r.instance(s)
	if err := errors.Join(workspace.Announce(instance), r.noteShopSettings(instance)); err != nil {
		s.Close()
		return err
	}
	stopped := make(chan error, 1)
	go func() { stopped <- s.Run(ctx) }()

	if r.demo {
		closeDemo, err := r.startDemo(ctx, instance)
		defer closeDemo()
		if err != nil {
			stop()
			return errors.Join(err, <-stopped)
		}
	}
	output.Flush()
	r.welcome(instance, s.AdminAddr())
	return <-stopped
}

// reload reads the keys again. It refuses a change between demo and real credentials, so that real credentials never go
// to the stand-in, nor demo ones to AllScale.
func (r *run) reload(current func() (config.Service, error)) (keyring.Keys, error) {
	settings, err := current()
	if err != nil {
		return keyring.Keys{}, err
	}
	keys, demo, err := r.workspace.keys(settings)
	if err == nil && demo != r.demo {
		return keyring.Keys{}, ErrRestart
	}
	return keys, err
}

func (r *run) instance(s *service.Service) Instance {
	// The service has started, so both URLs have already been read without error.
	databaseURL, _ := r.Database.URL()
	redisURL, _ := r.Redis.URL()
	first := r.keys.Stores[0]
	instance := Instance{
		WebhookURL: config.LocalURL(s.PublicAddr().String(), r.WebhookPath), ListenAddr: s.PublicAddr().String(),
		DatabaseURL: databaseURL.Reveal(), RedisURL: redisURL.Reveal(),
		Grace: r.ReconcileGrace, WatchPayments: r.WatchPayments, IgnoreCases: r.IgnoreCases,
		Store: first.Name, APIKey: first.APIKey.Reveal(), APISecret: first.Secret.Reveal(), Demo: r.demo,
	}
	if r.demo {
		instance.StandInURL = "http://" + r.standIn.Addr().String()
	}
	return instance
}
