package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/metrics"
	"github.com/allscalereceiver/allscale-receiver/internal/base/redisconn"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/inbound/rescue"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/dev"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/monitor"
	"github.com/allscalereceiver/allscale-receiver/internal/store/record"
)

// orDevDatabase returns the settings or, if they are empty, those of the `receiver dev` that is running in this folder.
func orDevDatabase(settings config.Database) config.Database {
	if instance, running := dev.Running(); running && settings == (config.Database{}) {
		settings.DatabaseURL = secret.New(instance.DatabaseURL)
	}
	return settings
}

func orDevRedis(settings config.Redis) config.Redis {
	if instance, running := dev.Running(); running && !settings.RedisURL.IsSet() && settings.RedisURLFile == "" {
		settings.RedisURL = secret.New(instance.RedisURL)
	}
	return settings
}

func openDatabase(settings config.Database) (*store.DB, error) {
	db, err := store.FromSettings(orDevDatabase(settings), config.DefaultTimeouts)
	if errors.Is(err, store.ErrNoDatabase) {
		return nil, fmt.Errorf("%w, and `receiver dev` is not running in this folder", err)
	}
	return db, err
}

// withDatabase opens the database, calls use, and closes the database. It never migrates: a command that reads must not
// change the schema.
func withDatabase(ctx context.Context, settings config.Database, use func(*store.DB) error) error {
	return writing{Database: settings}.with(ctx, func(w writable) error { return use(w.db) })
}

// writing holds the flags of a command that may add rows. Redis is optional: a write needs it only to learn whether the
// database has gone back, as after a restore.
type writing struct {
	config.Database `group:"Postgres"`
	config.Redis    `group:"Redis"`
}

// writable is a database that is ready for new rows.
type writable struct {
	db        *store.DB
	monitor   *monitor.Monitor
	databases *rescue.Databases // nil without Redis
}

func (w writable) recorder() *record.Recorder {
	return record.New(w.db, w.monitor, metrics.New(version()))
}

func (c writing) with(ctx context.Context, use func(writable) error) error {
	db, err := openDatabase(c.Database)
	if err != nil {
		return err
	}
	defer db.Close()
	w := writable{db: db, monitor: monitor.New(db)}
	if c.RedisURL.IsSet() || c.RedisURLFile != "" {
		c.RedisRequired = false
		client, err := redisconn.FromSettings(c.Redis, config.DefaultTimeouts)
		if err != nil {
			return err
		}
		if client != nil {
			defer client.Close()
			w.databases = rescue.NewDatabases(client, config.DefaultTimeouts.Redis, w.monitor)
		}
	}
	if _, err := w.monitor.Prepare(ctx, false); err != nil {
		return fmt.Errorf("DATABASE_URL: %w", err)
	}
	return use(w)
}

// storeChoice holds the flags of a command that acts as one store.
type storeChoice struct {
	Store              string `placeholder:"NAME" help:"Which store, where there are several."`
	config.Credentials `group:"Stores and secrets"`
}

// stores returns the configured stores or, if there are none, the store of the `receiver dev` that is running in this
// folder. demo is true if the credentials are those that dev made up.
func (c storeChoice) stores() (stores []keyring.Store, demo bool, err error) {
	keys, err := c.Keys()
	instance, running := dev.Running()
	if running && errors.Is(err, config.ErrNoStores) {
		return []keyring.Store{{
			Name: instance.Store, APIKey: secret.New(instance.APIKey), Secret: secret.New(instance.APISecret), SignedResponses: c.AllscaleSignedResponses,
		}}, instance.Demo, nil
	}
	return keys.Stores, instance.Demo && len(keys.Stores) == 1 && keys.Stores[0].APIKey.Reveal() == instance.APIKey, err
}

func (c storeChoice) store() (chosen keyring.Store, demo bool, err error) {
	stores, demo, err := c.stores()
	if err != nil {
		return keyring.Store{}, false, err
	}
	name := cmp.Or(c.Store, keyring.DefaultStore)
	i := slices.IndexFunc(stores, func(s keyring.Store) bool { return s.Name == name || c.Store == "" && len(stores) == 1 })
	if i < 0 {
		names := make([]string, len(stores))
		for i, s := range stores {
			names[i] = s.Name
		}
		return keyring.Store{}, false, fmt.Errorf("no store is named %q: give --store one of %v", name, names)
	}
	return stores[i], demo, nil
}

// orStandIn points the API's settings at dev's stand-in for AllScale if the credentials are made up and no base URL is
// set. That keeps made-up credentials away from the real AllScale.
func orStandIn(demo bool, api config.API) (config.API, error) {
	baseURL, err := api.BaseURL()
	if err != nil || !demo || baseURL != "" {
		return api, err
	}
	instance, _ := dev.Running()
	api.AllscaleBaseURL = secret.New(instance.StandInURL)
	if instance.StandInURL == "" {
		return api, errors.New("AllScale does not know dev's demo credentials: restart `receiver dev`")
	}
	return api, nil
}

// readInput reads a file, or standard input for "-".
func readInput(path string) ([]byte, error) {
	if path == "-" {
		signal.Reset(os.Interrupt) // so that Ctrl-C ends the wait
		return io.ReadAll(os.Stdin)
	}
	return os.ReadFile(path)
}
