package main

import (
	"bytes"
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/logging"
	"github.com/allscalereceiver/allscale-receiver/internal/service"
)

type serveCmd struct{ config.Service }

func (serveCmd) Help() string {
	return `It needs DATABASE_URL, REDIS_URL, and either ALLSCALE_API_KEY with ALLSCALE_API_SECRET or a STORES_FILE.

SIGTERM stops it gracefully. Stores and secrets reload on SIGHUP, and when their files change.`
}

func (c *serveCmd) Run(ctx context.Context) error {
	log, output := logging.ToStandardError(c.LogFormat, c.LogLevel)
	defer output.Flush()
	reload := make(chan os.Signal, 1)
	signal.Notify(reload, syscall.SIGHUP)

	current := reloader(func(cli *commands) config.Service { return cli.Serve.Service })
	s, err := service.Start(ctx, service.Options{
		Settings: c.Service, Reload: reload, Version: version(), Log: log, DroppedLines: output.Dropped,
		LoadKeys: func() (keyring.Keys, error) {
			settings, err := current()
			if err != nil {
				return keyring.Keys{}, err
			}
			return settings.Keys()
		},
	})
	if err != nil {
		return err
	}
	return s.Run(ctx)
}

// reloader gives the settings as they are now. Parsing the command line takes
// milliseconds, so that is repeated only when .env has changed.
func reloader(pick func(*commands) config.Service) func() (config.Service, error) {
	var cli *commands
	var parsedWith []byte
	return func() (_ config.Service, err error) {
		// If it cannot be read, parse says why.
		if dotenv, _ := os.ReadFile(config.DotenvPath); cli == nil || !bytes.Equal(dotenv, parsedWith) {
			cli, _, err = parse()
			if err != nil {
				return config.Service{}, err
			}
			parsedWith = dotenv
		}
		return pick(cli), nil
	}
}
