package dev

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/localdb"
)

func (r *run) providePostgres(ctx context.Context, workspace *Workspace) error {
	if given, err := r.Database.URL(); err != nil || given.IsSet() {
		return err
	}
	url, dir, err := workspace.StartPostgres(ctx)
	if errors.Is(err, localdb.ErrNotInstalled) {
		return fmt.Errorf("%w. Install it with `sudo apt-get install postgresql` or `brew install postgresql@17` "+
			"(`make run` does that for you), or set DATABASE_URL to a database that you have", err)
	}
	r.DatabaseURL, r.notes = secret.New(url), append(r.notes, "Postgres is private to this folder, and keeps its data in "+dir+".")
	return err
}

func (r *run) provideRedis(ctx context.Context, workspace *Workspace) error {
	if given, err := r.Redis.URL(); err != nil || given.IsSet() {
		return err
	}
	url, err := workspace.StartRedis(ctx)
	if errors.Is(err, localdb.ErrNotInstalled) {
		url, err = config.NoRedis, nil
		r.notes = append(r.notes, "Redis is not installed, so nonce checks and the rescue stream are off. Payments are still stored once. "+
			"To turn them on: `sudo apt-get install redis-server` or `brew install redis`.")
	}
	r.RedisURL = secret.New(url)
	return err
}

func (r *run) provideAddresses(ctx context.Context) error {
	for preferred, address := range map[int]*config.Address{8080: &r.ListenAddr, 8081: &r.AdminAddr} {
		port, err := localdb.FreePort(ctx, preferred)
		if err != nil {
			return err
		}
		*address = cmp.Or(*address, config.Address("127.0.0.1:"+strconv.Itoa(port)))
	}
	return nil
}
