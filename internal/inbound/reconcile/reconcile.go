// Package reconcile asks AllScale about checkouts, so that a payment whose
// webhook never came is still stored, once, and a failed one can be seen.
package reconcile

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/allscale"
	"github.com/allscalereceiver/allscale-receiver/internal/base/health"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/metrics"
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
	"github.com/allscalereceiver/allscale-receiver/internal/store/record"
)

const (
	watchesAtOnce = 8
	checkTimeout  = 45 * time.Second
	lease         = checkTimeout + 15*time.Second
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

// Reconciler checks intents. Any number may share one database.
type Reconciler struct {
	Watches  *checkouts.Watches
	Recorder *record.Recorder
	Client   *allscale.Client
	Ring     *keyring.Ring
	// Grace is how long a confirmed intent waits for its webhook.
	Grace time.Duration
	// These three are for polling.
	Witness *health.Witness
	Metrics *metrics.Metrics
	Log     *slog.Logger
}

// Check asks about one intent, saves the answer and recovers its payment if due.
func (r *Reconciler) Check(ctx context.Context, w checkouts.Watch) (Finding, payload.Status, error) {
	credentials, known := r.Ring.ByName(w.Store)
	if !known {
		return "", 0, fmt.Errorf("no store is named %q in the receiver's settings", w.Store)
	}
	askedAt := time.Now()
	intent, err := r.Client.Intent(ctx, credentials, w.CheckoutIntentID)
	if err != nil {
		return "", 0, err
	}

	finding := Pending
	next := afterAnswer(intent.Status, w.Age)
	switch {
	case intent.Status < 0:
		finding = NotPaid
		next = checkouts.Next{End: checkouts.EndFinal}
	case intent.Payment != nil:
		// The payment comes first: if this process dies in between, the watch is still open.
		finding, next, err = r.confirm(ctx, w, intent.Payment)
		if err != nil {
			return "", 0, err
		}
	}
	return finding, intent.Status, r.Watches.SaveIntent(ctx, w.Store, intent, askedAt, next)
}

func (r *Reconciler) confirm(ctx context.Context, w checkouts.Watch, payment *payload.Payment) (Finding, checkouts.Next, error) {
	if left := r.Grace - w.ConfirmedFor; left > 0 {
		if found, err := r.Watches.HasPayment(ctx, w.Store, w.CheckoutIntentID); err != nil || !found {
			return Waiting, checkouts.Next{In: left}, err
		}
	}
	verdict, err := r.Recorder.Recover(w.Store, payment, time.Now())
	switch verdict.Outcome {
	case store.Stored:
		return Recovered, checkouts.Next{End: checkouts.EndFinal}, err
	case store.Quarantined:
		return Conflict, checkouts.Next{End: checkouts.EndConflict}, err
	default:
		return Present, checkouts.Next{End: checkouts.EndFinal}, err
	}
}

// PollOnce checks a batch of due intents, and reports whether there were any.
func (r *Reconciler) PollOnce(ctx context.Context) (more bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, lease)
	defer cancel()
	watches, err := r.Watches.Lease(ctx, watchesAtOnce, lease)
	if err != nil {
		return false, err
	}
	errs := make([]error, len(watches))
	var checks sync.WaitGroup
	for i, w := range watches {
		checks.Go(func() { errs[i] = r.poll(ctx, w) })
	}
	checks.Wait()
	return len(watches) > 0, errors.Join(errs...)
}

// PaymentWatcher returns a step that hands new payments to PollOnce, no faster than it checks them.
func (r *Reconciler) PaymentWatcher(since time.Time) func(context.Context) (more bool, err error) {
	return func(ctx context.Context) (bool, error) {
		ctx, cancel := context.WithTimeout(ctx, checkTimeout)
		defer cancel()
		return r.Watches.WatchPayments(ctx, since, 2*watchesAtOnce)
	}
}

func (r *Reconciler) poll(ctx context.Context, w checkouts.Watch) error {
	checkCtx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	finding, _, err := r.Check(checkCtx, w)
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if refused := allscale.RefusesCredentials(err); refused || err == nil || allscale.HasCode(err, allscale.CodeNotFound) {
		r.Witness.Credentials(w.Store, !refused, time.Now())
	}
	log := r.Log.With("store", w.Store, "checkout_intent_id", w.CheckoutIntentID)
	result := "ok"
	defer func() { r.Metrics.IntentChecks.WithLabelValues(result).Inc() }()

	switch {
	case err != nil:
		unknown := allscale.HasCode(err, allscale.CodeNotFound, allscale.CodeValidation) || errors.Is(err, allscale.ErrBadID)
		result = "error"
		if unknown {
			result = "not_found"
		}
		log.Warn("an intent could not be checked", "error", err)
		// An intent that AllScale has described before is not an unknown id.
		return r.Watches.SaveIntentError(ctx, w, err.Error(), afterFailure(unknown && w.Status == nil, w.Age))
	case finding == Recovered:
		log.Warn("a payment was recovered from the API: its webhook never came")
	case finding == Conflict:
		result = "conflict"
		log.Error("the API and the stored payment disagree on the amount, coin or chain")
	}
	return nil
}
