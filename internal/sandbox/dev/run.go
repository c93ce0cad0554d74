package dev

import (
	"cmp"
	"context"
	"errors"
	"fmt"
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
	notes []string // for the welcome
}

// Run provides whatever the settings lack, and serves until ctx ends. current gives them as they are by then.
func Run(ctx context.Context, settings config.Service, current func() (config.Service, error), version string) error {
	// Closing the terminal must stop the private servers too.
	ctx, stop := signal.NotifyContext(ctx, syscall.SIGHUP)
	defer stop()
	baseURL, urlErr := settings.BaseURL()
	if err := errors.Join(urlErr, settings.Check()); err != nil {
		return err
	}
	workspace, err := Open()
	if err != nil {
		return err
	}
	defer workspace.Close()
	r := &run{Service: settings}
	keys, demo, err := workspace.keys(settings)
	if err != nil {
		return err
	}
	loadKeys := func() (keyring.Keys, error) {
		settings, err := current()
		if err != nil {
			return keyring.Keys{}, err
		}
		keys, _, err := workspace.keys(settings)
		return keys, err
	}
	if demo {
		r.notes = append(r.notes, "Using demo credentials, and never calling AllScale. For real ones, put ALLSCALE_API_KEY and ALLSCALE_API_SECRET in .env.")
	}
	if len(keys.Destinations) > 0 && keys.Destinations[0].Secret.Reveal() == workspace.ForwardSecret {
		r.notes = append(r.notes, fmt.Sprintf("Events go to %s, signed with a secret that was made up for this folder:\n\n  FORWARD_SECRET=%s\n",
			keys.Destinations[0].Origin(), workspace.ForwardSecret))
	}
	if err := errors.Join(r.providePostgres(ctx, workspace), r.provideRedis(ctx, workspace), r.provideAddresses(ctx)); err != nil {
		return err
	}

	r.DrainTime = 0
	log, output := logging.ToStandardError(cmp.Or(r.LogFormat, "text"), r.LogLevel)
	defer output.Flush()
	s, err := service.Start(ctx, service.Options{
		Settings: r.Service, LoadKeys: loadKeys, Offline: demo && baseURL == "", Version: version, Log: log, DroppedLines: output.Dropped,
	})
	if err != nil {
		return err
	}
	stopped := make(chan error, 1)
	go func() { stopped <- s.Run(ctx) }()

	instance := r.instance(s, keys.Stores[0], demo)
	if err = workspace.Announce(instance); err == nil && demo {
		err = r.deliverFirstSample(ctx, instance)
	}
	if err != nil {
		stop()
		return errors.Join(err, <-stopped)
	}
	output.Flush()
	r.welcome(instance, s.AdminAddr())
	return <-stopped
}

func (r *run) instance(s *service.Service, first keyring.Store, demo bool) Instance {
	// The service has started, so both have been read without error.
	databaseURL, _ := r.Database.URL()
	redisURL, _ := r.Redis.URL()
	return Instance{
		WebhookURL: config.LocalURL(s.PublicAddr().String(), r.WebhookPath), DatabaseURL: databaseURL.Reveal(), RedisURL: redisURL.Reveal(),
		Store: first.Name, APIKey: first.APIKey.Reveal(), APISecret: first.Secret.Reveal(), Demo: demo,
	}
}
