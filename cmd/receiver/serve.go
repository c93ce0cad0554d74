package main

import (
	"context"
	"os"
	"os/signal"
	"runtime"
	"syscall"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/logging"
	"github.com/allscalereceiver/allscale-receiver/internal/service"
)

type serveCmd struct{ config.Service }

func (serveCmd) Help() string {
	return `It needs DATABASE_URL, REDIS_URL, and either ALLSCALE_API_KEY with ALLSCALE_API_SECRET or a STORES_FILE.

SIGTERM stops it gracefully. Stores and secrets reload on SIGHUP, and when their files change.`
}

func (c *serveCmd) Run(ctx context.Context) error {
	defer runtime.KeepAlive(tuneGC(int64(c.MaxInflightBytes)))
	log, output := logging.ToStandardError(c.LogFormat, c.LogLevel)
	defer output.Flush()
	reload := make(chan os.Signal, 1)
	signal.Notify(reload, syscall.SIGHUP)

	current := reloader(func(cli *commands) config.Service { return cli.Serve.Service })
	s, err := service.Start(ctx, service.Options{
		Settings: c.Service, Timeouts: config.DefaultTimeouts, Reload: reload, Version: version(), Log: log, DroppedLines: output.Dropped,
		LoadKeys: current.Keys,
	})
	if err != nil {
		return err
	}
	return s.Run(ctx)
}

// reloader returns a Reloader that parses the command line again, and calls pick to get the running command's settings.
func reloader(pick func(*commands) config.Service) config.Reloader {
	return config.NewReloader(config.DotenvPath, func() (config.Service, error) {
		cli, _, err := parse()
		if err != nil {
			return config.Service{}, err
		}
		return pick(cli), nil
	})
}
