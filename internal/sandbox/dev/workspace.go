package dev

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/localdb"
)

// Where Postgres's files go when root works in a folder that only root can enter.
const sharedRoot = "/var/lib/allscale-receiver"

var (
	lockPath   = filepath.Join(Folder, "lock")
	memoryPath = filepath.Join(Folder, "dev.json")
)

// memory is what lasts from one run to the next.
type memory struct {
	APIKey        string `json:"api_key"`
	APISecret     string `json:"api_secret"`
	ForwardSecret string `json:"forward_secret"`
	APIToken      string `json:"api_token"`
	PostgresDir   string `json:"postgres_dir"`
	PostgresPort  int    `json:"postgres_port"`
	RedisPort     int    `json:"redis_port"`
	PublicPort    int    `json:"public_port"`
	AdminPort     int    `json:"admin_port"`
	StandInPort   int    `json:"stand_in_port"`
}

// Workspace is the folder, held by this process alone until Close.
type Workspace struct {
	memory
	lock    *os.File
	servers []*localdb.Server
}

// Open creates the folder and its demo credentials the first time.
func Open() (*Workspace, error) {
	// Other users may enter the folder but not list it: under root, Postgres runs as another user and must reach its
	// files.
	if err := errors.Join(os.MkdirAll(Folder, 0o700), os.Chmod(Folder, 0o711)); err != nil { //nolint:gosec // See above.
		return nil, err
	}
	lock, err := os.OpenFile(lockPath, os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return nil, err
	}
	if !tryLock(lock, syscall.LOCK_EX) {
		return nil, errors.Join(errors.New("`receiver dev` is already running in this folder"), lock.Close())
	}
	w := &Workspace{lock: lock}
	_ = os.Remove(instancePath) // left by a run that was killed
	if err := w.remember(); err != nil {
		w.Close()
		return nil, fmt.Errorf("%s: %w", memoryPath, err)
	}
	return w, nil
}

// remember loads dev.json, makes up the credentials and paths that it lacks, and saves it.
func (w *Workspace) remember() error {
	if _, err := readJSON(memoryPath, &w.memory); err != nil {
		return err
	}
	random := func() string { return strings.ToLower(rand.Text()) }
	folder, err := filepath.Abs(Folder)
	if err != nil {
		return err
	}
	postgresDir := filepath.Join(Folder, "postgres")
	if !localdb.Reachable(folder) {
		postgresDir = filepath.Join(sharedRoot, "dev-"+random()[:8])
	}
	w.PostgresDir = cmp.Or(w.PostgresDir, postgresDir)
	w.APIKey = cmp.Or(w.APIKey, "st_demo_key_"+random())
	w.APISecret = cmp.Or(w.APISecret, "st_demo_secret_"+random())
	w.ForwardSecret = cmp.Or(w.ForwardSecret, keyring.NewSigningSecret())
	w.APIToken = cmp.Or(w.APIToken, "demo_token_"+random())
	return errors.Join(os.WriteFile(filepath.Join(Folder, ".gitignore"), []byte("*\n"), 0o600), writeJSON(memoryPath, w.memory))
}

// keys reads the settings' keys, and fills gaps with those made up for this folder. demo is true if the store's
// credentials are the made-up ones.
func (w *Workspace) keys(settings config.Service) (keys keyring.Keys, demo bool, err error) {
	given, err := settings.Credentials.Keys()
	if errors.Is(err, config.ErrNoStores) {
		settings.AllscaleAPIKey = secret.New(w.APIKey)
		settings.AllscaleAPISecret = secret.New(w.APISecret)
		demo = true
	} else if len(given.Stores) == 1 { // the demo credentials may have been pasted into a .env that the shop shares
		demo = given.Stores[0].APIKey.Reveal() == w.APIKey && given.Stores[0].Secret.Reveal() == w.APISecret
	}
	if demo && !settings.APIToken.IsSet() && settings.APITokenFile == "" {
		settings.APIToken = secret.New(w.APIToken)
	}
	if !settings.ForwardSecret.IsSet() && settings.ForwardSecretFile == "" {
		settings.ForwardSecret = secret.New(w.ForwardSecret)
	}
	keys, err = settings.Keys()
	return keys, demo, err
}

// StartPostgres returns the URL of the private Postgres, and where its files are.
func (w *Workspace) StartPostgres(ctx context.Context) (url, dir string, err error) {
	if filepath.Dir(w.PostgresDir) == sharedRoot {
		if err := errors.Join(os.MkdirAll(sharedRoot, 0o700), os.Chmod(sharedRoot, 0o711)); err != nil { //nolint:gosec // As for Folder.
			return "", "", err
		}
	}
	server, err := w.start(ctx, w.PostgresDir, &w.PostgresPort, localdb.StartPostgres)
	if err != nil {
		return "", "", err
	}
	return localdb.PostgresURL(server.Addr(), "postgres"), w.PostgresDir, nil
}

// StartRedis returns the URL of the private Redis.
func (w *Workspace) StartRedis(ctx context.Context) (string, error) {
	server, err := w.start(ctx, filepath.Join(Folder, "redis"), &w.RedisPort, localdb.StartRedis)
	if err != nil {
		return "", err
	}
	return "redis://" + server.Addr(), nil
}

// start starts a server and saves its port for the next run, so that a saved psql command keeps working.
func (w *Workspace) start(ctx context.Context, dir string, port *int,
	start func(context.Context, string, int, ...string) (*localdb.Server, error),
) (*localdb.Server, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	server, err := start(ctx, dir, *port)
	if err != nil {
		return nil, err
	}
	w.servers = append(w.servers, server)
	*port = server.Port
	return server, writeJSON(memoryPath, w.memory)
}

// address returns a loopback address, and saves its port. It prefers the last run's port, or usual on the first run,
// and picks another if that port is taken.
func (w *Workspace) address(ctx context.Context, port *int, usual int) (_ string, err error) {
	*port, err = localdb.FreePort(ctx, cmp.Or(*port, usual))
	if err != nil {
		return "", err
	}
	return "127.0.0.1:" + strconv.Itoa(*port), writeJSON(memoryPath, w.memory)
}

// Announce lets other commands find this instance.
func (*Workspace) Announce(instance Instance) error { return writeJSON(instancePath, instance) }

// Close stops the servers, and keeps their data.
func (w *Workspace) Close() {
	_ = os.Remove(instancePath)
	for _, server := range slices.Backward(w.servers) {
		server.Stop()
	}
	_ = w.lock.Close()
}
