package main

import (
	"context"
	"runtime"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/dev"
)

type devCmd struct{ config.Service }

func (devCmd) Help() string {
	return `Whatever is not set is provided: Postgres and Redis are started from the installed programs, and demo credentials are made up. Data is kept in .receiver between runs.

It listens on loopback only, unless LISTEN_ADDR says otherwise. While it runs, the other commands need no flags in this folder.

It takes every setting of "receiver help serve", such as FORWARD_URL to tell a shop.`
}

func (c *devCmd) Run(ctx context.Context) error {
	defer runtime.KeepAlive(tuneGC(int64(c.MaxInflightBytes)))
	return dev.Run(ctx, c.Service, reloader(func(cli *commands) config.Service { return cli.Dev.Service }), version())
}
