package dev

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/localdb"
)

func (r *run) providePostgres(ctx context.Context) error {
	if given, err := r.Database.URL(); err != nil || given.IsSet() {
		return err
	}
	url, dir, err := r.workspace.StartPostgres(ctx)
	if errors.Is(err, localdb.ErrNotInstalled) {
		return fmt.Errorf("%w. Install it with `sudo apt-get install postgresql` or `brew install postgresql@17` "+
			"(`make run` does that for you), or set DATABASE_URL to a database that you have", err)
	}
	r.DatabaseURL = secret.New(url)
	r.notes = append(r.notes, "Postgres is private to this folder, and keeps its data in "+dir+".")
	return err
}

func (r *run) provideRedis(ctx context.Context) error {
	if given, err := r.Redis.URL(); err != nil || given.IsSet() {
		return err
	}
	url, err := r.workspace.StartRedis(ctx)
	if errors.Is(err, localdb.ErrNotInstalled) {
		url = config.NoRedis
		err = nil
		r.notes = append(r.notes, "Redis is not installed, so nonce checks and the rescue stream are off. Payments are still stored once. "+
			"To turn them on: `sudo apt-get install redis-server` or `brew install redis`.")
	}
	r.RedisURL = secret.New(url)
	return err
}

func (r *run) provideAddresses(ctx context.Context) error {
	provide := func(setting *config.Address, port *int, usual int) error {
		if *setting != "" {
			return nil
		}
		address, err := r.workspace.address(ctx, port, usual)
		*setting = config.Address(address)
		return err
	}
	return errors.Join(provide(&r.ListenAddr, &r.workspace.PublicPort, 8080), provide(&r.AdminAddr, &r.workspace.AdminPort, 8081))
}

// provideAllScale binds the stand-in's port, if the credentials are demo ones. startDemo serves the port later, once
// there is a webhook URL.
func (r *run) provideAllScale(ctx context.Context) error {
	if !r.demo {
		return nil
	}
	former := r.workspace.StandInPort
	address, err := r.workspace.address(ctx, &r.workspace.StandInPort, 8082)
	if err != nil {
		return err
	}
	if former != 0 && former != r.workspace.StandInPort {
		r.notes = append(r.notes, fmt.Sprintf("Port %d is taken, so ALLSCALE_BASE_URL has changed.", former))
	}
	if given, _ := r.BaseURL(); given == "" {
		r.AllscaleBaseURL = secret.New("http://" + address)
	} else if strings.TrimSuffix(given, "/") != "http://"+address {
		r.notes = append(r.notes, "ALLSCALE_BASE_URL is set, so the receiver asks that about checkouts, and not the stand-in.")
	}
	r.standIn, err = new(net.ListenConfig).Listen(ctx, "tcp", address)
	return err
}
