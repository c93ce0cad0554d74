// Package reconcile asks AllScale about checkouts, so that a payment whose webhook never came is still stored, once,
// and a checkout that failed can be seen.
package reconcile

import (
	"context"
	"fmt"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/allscale"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
	"github.com/allscalereceiver/allscale-receiver/internal/store/record"
)

// Finding is what a check established.
type Finding string

// The findings.
const (
	Recovered Finding = "recovered"      // confirmed, and stored just now
	Present   Finding = "already stored" // confirmed, and its payment agrees
	Conflict  Finding = "conflict"       // confirmed, but its payment has another amount, coin or chain
	Waiting   Finding = "waiting"        // confirmed, and its webhook still has time
	Pending   Finding = "pending"        // not final
	NotPaid   Finding = "not paid"       // final without a payment
)

// Reconciler checks checkout intents against AllScale's API. Any number of reconcilers may share one database.
type Reconciler struct {
	Watches  *checkouts.Watches
	Recorder *record.Recorder
	Client   *allscale.Client
	Ring     *keyring.Ring
	// Grace is how long a confirmed intent waits for its webhook.
	Grace time.Duration
}

// Check asks about one intent, saves the answer and recovers its payment if due.
func (r *Reconciler) Check(ctx context.Context, w checkouts.Watch) (Finding, payload.Status, error) {
	return r.check(ctx, w, r.Client.Intent)
}

type askIntent func(context.Context, keyring.Store, string) (payload.Intent, error)

func (r *Reconciler) check(ctx context.Context, w checkouts.Watch, ask askIntent) (Finding, payload.Status, error) {
	credentials, known := r.Ring.ByName(w.Store)
	if !known {
		return "", 0, fmt.Errorf("no store is named %q in the receiver's settings", w.Store)
	}
	askedAt := time.Now()
	intent, err := ask(ctx, credentials, w.CheckoutIntentID)
	if err != nil {
		return "", 0, err
	}

	finding := Pending
	next := afterAnswer(w, intent.Status)
	switch {
	case intent.Status < 0:
		finding = NotPaid
		next = checkouts.Next{End: checkouts.EndFinal}
	case intent.Payment != nil:
		// Store the payment before saving the intent: if this process dies in between, the watch is still open.
		finding, next, err = r.confirm(ctx, w, intent.Payment)
		if err != nil {
			return "", 0, err
		}
	}
	return finding, intent.Status, r.Watches.SaveIntent(ctx, w, intent, askedAt, next)
}

func (r *Reconciler) confirm(ctx context.Context, w checkouts.Watch, payment *payload.Payment) (Finding, checkouts.Next, error) {
	if left := r.Grace - w.ConfirmedFor; left > 0 {
		if found, err := r.Watches.HasPayment(ctx, w.Store, w.CheckoutIntentID); err != nil || !found {
			return Waiting, checkouts.Next{In: left}, err
		}
	}
	recorded, err := r.Recorder.Recover(w.Store, payment, time.Now())
	switch recorded.Outcome {
	case store.Stored:
		return Recovered, checkouts.Next{End: checkouts.EndFinal}, err
	case store.Quarantined:
		return Conflict, checkouts.Next{End: checkouts.EndConflict}, err
	default:
		return Present, checkouts.Next{End: checkouts.EndFinal}, err
	}
}
