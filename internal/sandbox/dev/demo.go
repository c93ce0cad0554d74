package dev

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/standin"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
)

// startDemo serves the stand-in, and delivers a first payment.
func (r *run) startDemo(ctx context.Context, instance Instance) (stop func(), err error) {
	db, err := store.FromSettings(r.Database, config.DefaultTimeouts)
	if err != nil {
		return func() {}, err
	}
	allScale := &standin.Server{
		Key: instance.APIKey, Secret: instance.APISecret, SignReplies: r.keys.Stores[0].SignedResponses, Deliver: instance.deliver,
		// Polling slows as a checkout ages, so ask for a prompt check: somebody is waiting for this checkout. If
		// CheckSoon fails, the new status is only noticed later.
		Changed: func(ctx context.Context, id string) { _ = checkouts.NewWatches(db).CheckSoon(ctx, instance.Store, id) },
	}
	server := &http.Server{Handler: allScale.Handler(), ReadTimeout: time.Minute}
	if err = allScale.KeepIn(filepath.Join(Folder, "checkouts")); err == nil {
		go func() { _ = server.Serve(r.standIn) }() // until it is closed
		r.deliverFirstSample(ctx, backoffice.New(db), NewSimulator(instance, db, io.Discard))
	}
	return func() {
		_ = server.Close()
		db.Close()
	}, err
}

func (i Instance) deliver(ctx context.Context, body []byte) error {
	reply, err := sample.New(i.WebhookURL, body, secret.New(i.APIKey), secret.New(i.APISecret)).Send(ctx)
	if err == nil && reply.Status != http.StatusOK {
		return fmt.Errorf("it was answered %d %s", reply.Status, reply.Outcome())
	}
	return err
}

// deliverFirstSample simulates one paid order, unless the database already has a payment, which may be a real one. If
// Postgres is down it does nothing: the service has already reported that, and waits for Postgres.
func (r *run) deliverFirstSample(ctx context.Context, queries *backoffice.Queries, simulator *Simulator) {
	if payments, err := queries.Payments(ctx, backoffice.Filter{}, 1); err != nil || len(payments) > 0 {
		return
	}
	paid, _ := standin.Find("paid") // "paid" is in standin.Outcomes, so this cannot fail
	if err := simulator.Simulate(ctx, paid, ""); err != nil {
		r.notes = append(r.notes, fmt.Sprintf("The sample payment was not stored: %v.", err))
	}
	payments, _ := queries.Payments(ctx, backoffice.Filter{}, 1)
	for _, p := range payments {
		r.notes = append(r.notes, fmt.Sprintf("\nA sample order was paid, verified and stored in Postgres: seq %d, %s %s, checkout %s.",
			p.Seq, p.AmountCoins, p.CoinSymbol, p.CheckoutIntentID))
	}
}
