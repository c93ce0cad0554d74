// Package reconcile asks AllScale about checkouts, so that a payment whose webhook never came is still stored, once,
// a checkout that failed can be seen, and a payment that AllScale denies is a case.
package reconcile

import (
	"cmp"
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
	Conflict  Finding = "conflict"       // its payment has another amount, coin or chain, or the API denies it
	Waiting   Finding = "waiting"        // confirmed, and its webhook still has time
	Pending   Finding = "pending"        // not final
	NotPaid   Finding = "not paid"       // final without a payment
)

// Result is what came of a check.
type Result struct {
	Finding Finding
	// Status is 0 if the API does not know the checkout.
	Status payload.Status
	// Denial is set if the API denies a stored payment. The Finding is then Conflict.
	Denial Denial
}

// Reconciler checks checkout intents against AllScale's API. Any number of reconcilers may share one database.
type Reconciler struct {
	Watches  *checkouts.Watches
	Recorder *record.Recorder
	Client   *allscale.Client
	Ring     *keyring.Ring
	// Grace is how long a webhook and the API may lag behind each other.
	Grace time.Duration
}

// Check asks about one intent for a person, and saves the answer. It recovers a payment without waiting for its webhook.
func (r *Reconciler) Check(ctx context.Context, key checkouts.Key) (Result, error) {
	w, err := r.Watches.Unscheduled(ctx, key)
	if err != nil {
		return Result{}, err
	}
	w.ConfirmedFor = r.Grace
	result, err := r.check(ctx, w, r.Client.Intent)
	if result.Denial != "" {
		return result, nil
	}
	return result, err
}

type askIntent func(context.Context, keyring.Store, string) (payload.Intent, error)

// check returns both a Result and the API's error if the API does not know a checkout that is paid.
func (r *Reconciler) check(ctx context.Context, w checkouts.Watch, ask askIntent) (Result, error) {
	credentials, known := r.Ring.ByName(w.Store)
	if !known {
		return Result{}, fmt.Errorf("no store is named %q in the receiver's settings", w.Store)
	}
	askedAt := time.Now()
	intent, askErr := ask(ctx, credentials, w.CheckoutIntentID)
	if askErr != nil {
		result, err := r.deny(ctx, w, Result{}, denialByError(w, askErr, r.Grace), askedAt)
		return result, cmp.Or(err, askErr)
	}

	// Store the payment and the denial before saving the intent: if this process dies in between, the watch is still open.
	finding, err := r.find(ctx, w, intent)
	if err != nil {
		return Result{}, err
	}
	result := Result{Finding: finding, Status: intent.Status}
	if finding != Conflict {
		result, err = r.deny(ctx, w, result, denialByAnswer(w, intent, r.Grace), askedAt)
		if err != nil {
			return Result{}, err
		}
	}
	if err := r.Watches.SaveIntent(ctx, w, intent, askedAt, afterFinding(w, intent, finding, r.Grace)); err != nil {
		return Result{}, err
	}
	return result, nil
}

// find compares the API's answer with what is stored, and recovers a payment whose webhook has had its time.
func (r *Reconciler) find(ctx context.Context, w checkouts.Watch, intent payload.Intent) (Finding, error) {
	switch {
	case intent.Status < 0:
		return NotPaid, nil
	case intent.Payment == nil:
		return Pending, nil
	}
	if w.ConfirmedFor < r.Grace && w.PaidFor == nil {
		// The webhook may have come while the API was asked.
		if found, err := r.Watches.HasPayment(ctx, w.Store, w.CheckoutIntentID); err != nil || !found {
			return Waiting, err
		}
	}
	recorded, err := r.Recorder.Recover(w.Store, intent.Payment, time.Now())
	switch recorded.Outcome {
	case store.Stored:
		return Recovered, err
	case store.Quarantined:
		return Conflict, err
	default:
		return Present, err
	}
}

// deny opens a conflict if there is a denial, and adds that to the result.
func (r *Reconciler) deny(ctx context.Context, w checkouts.Watch, result Result, denial Denial, askedAt time.Time) (Result, error) {
	if denial == "" {
		return result, nil
	}
	if err := r.Watches.Deny(ctx, w, string(denial), askedAt); err != nil {
		return Result{}, err
	}
	return Result{Finding: Conflict, Status: result.Status, Denial: denial}, nil
}
