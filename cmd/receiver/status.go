package main

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
)

type statusCmd struct {
	tableOrJSON
	NotifyAfter time.Duration `default:"5m" env:"NOTIFY_AFTER" help:"As the receiver has it."`

	writing
}

func (statusCmd) Help() string {
	return `It exits 0 if all is well, 2 if a person is needed, as when Postgres is away, and 1 if it could not look. It changes nothing, and works from any machine that has DATABASE_URL and REDIS_URL.`
}

// errPersonNeeded makes `receiver status` exit with 2, after it has printed what needs a person.
var errPersonNeeded = errors.New("a person is needed")

func (c *statusCmd) Run(ctx context.Context) error {
	format, err := c.Format.among(c.JSON, "table", "json")
	if err != nil {
		return err
	}
	db, err := openDatabase(c.Database)
	if err != nil {
		return err
	}
	defer db.Close()
	redis := c.Redis
	if c.Database == (config.Database{}) {
		redis = orDevRedis(redis)
	}
	found, err := readStatus(ctx, db, redis, c.NotifyAfter)
	if err != nil {
		return err
	}

	if format == "json" {
		err = json.NewEncoder(os.Stdout).Encode(found)
	} else {
		err = found.write(os.Stdout)
	}
	if err == nil && !found.Well {
		return errPersonNeeded
	}
	return err
}
