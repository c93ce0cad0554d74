package dev

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/metrics"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// deliverFirstSample leaves alone a database that has any payment, which may be a real one.
func (r *run) deliverFirstSample(ctx context.Context, instance Instance) error {
	first := func() ([]store.Payment, error) {
		db, err := store.FromSettings(r.Database, metrics.New(""))
		if err != nil {
			return nil, err
		}
		defer db.Close()
		return db.Payments(ctx, store.Filter{}, 1)
	}
	if payments, err := first(); err != nil || len(payments) > 0 {
		return nil //nolint:nilerr // The service has logged that Postgres is away, and waits for it.
	}
	reply, err := sample.New(instance.WebhookURL, sample.Payment(), secret.New(instance.APIKey), secret.New(instance.APISecret)).Send(ctx)
	if err != nil {
		return fmt.Errorf("deliver the sample payment: %w", err)
	}
	payments, err := first()
	if reply.Status != http.StatusOK || len(payments) == 0 {
		r.notes = append(r.notes, fmt.Sprintf("The sample payment was answered %d %s.", reply.Status, reply.Outcome()))
		return err
	}
	p := payments[0]
	r.notes = append(r.notes, fmt.Sprintf("A signed sample payment was verified and stored in Postgres: seq %d, %s %s, intent %s.",
		p.Seq, p.AmountCoins, p.CoinSymbol, p.CheckoutIntentID))
	return nil
}

func (r *run) welcome(instance Instance, admin net.Addr) {
	fmt.Printf(`
The AllScale receiver is running.

  Webhook URL  %[1]s
  Console      %[2]s
  Database     psql %[3]s

%[4]s

Try next, from another terminal in this folder:

  %[5]s send --set amount_coins=25.50
  %[5]s send --show replayed
  %[5]s payments
  psql %[3]s -c 'SELECT seq, order_id, amount_coins, coin_symbol FROM allscale.payments'

Ctrl-C stops it.

`, instance.WebhookURL, config.LocalURL(admin.String(), "/"), psqlTarget(instance.DatabaseURL), strings.Join(r.notes, "\n"), ownName())
}

// psqlTarget leaves out the password, and parameters, which may hold one.
func psqlTarget(databaseURL string) string {
	parsed, err := url.Parse(databaseURL)
	if err != nil || parsed.Host == "" {
		return `"$DATABASE_URL"`
	}
	shown := url.URL{Scheme: parsed.Scheme, Host: parsed.Host, Path: parsed.Path}
	if name := parsed.User.Username(); name != "" {
		shown.User = url.User(name)
	}
	return shown.String()
}

// ownName is what to type to run this program again.
func ownName() string {
	if onPath, err := exec.LookPath(filepath.Base(os.Args[0])); err == nil && onPath == os.Args[0] {
		return filepath.Base(onPath)
	}
	return os.Args[0]
}
