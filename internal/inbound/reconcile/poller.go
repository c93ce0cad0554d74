package reconcile

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/allscale"
	"github.com/allscalereceiver/allscale-receiver/internal/base/health"
	"github.com/allscalereceiver/allscale-receiver/internal/base/metrics"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
)

const (
	checkTimeout = 45 * time.Second
	lease        = checkTimeout + 15*time.Second
	// A watch is leased at most this long before the rate limit allows its call, so that an urgent watch never queues
	// behind many others.
	lead          = 50 * time.Millisecond
	watchesAtOnce = 8
	longestStep   = time.Second
)

// Poller checks watches, which are the checkouts being followed, as fast as the rate limit allows and the most urgent
// first.
type Poller struct {
	reconciler *Reconciler
	reporter   *health.Reporter
	metrics    *metrics.Metrics
	log        *slog.Logger

	checks sync.WaitGroup
	ended  chan struct{}

	mu         sync.Mutex
	turns      *turns
	pendingErr error // the error of a check that has ended since the last Step, for Step to return
}

// NewPoller returns a Poller, which does nothing until its first Step.
func NewPoller(r *Reconciler, reporter *health.Reporter, m *metrics.Metrics, log *slog.Logger) *Poller {
	return &Poller{reconciler: r, reporter: reporter, metrics: m, log: log, turns: newTurns(), ended: make(chan struct{}, 1)}
}

// CheckSoon brings a checkout's check forward, since its payer is waiting. A checkout that ended unpaid is checked again.
func (p *Poller) CheckSoon(storeName, intentID string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.turns.ask(checkouts.Key{Store: storeName, IntentID: intentID}, time.Now())
}

// Step starts the next checks, and reports whether it should be called again at once. The checks run in the background
// until they finish or ctx ends, so that a slow check holds up no other.
func (p *Poller) Step(ctx context.Context) (more bool, err error) {
	room, wait := p.reconciler.Client.CallsAllowed(lead, watchesAtOnce)
	if room == 0 {
		if wait > longestStep+lead {
			return false, nil
		}
		return pause(ctx, wait-lead/2, nil), nil
	}

	p.mu.Lock()
	turn := p.turns.next(room, time.Now())
	wasBusy := p.turns.anyUnderWay()
	p.mu.Unlock()
	turn.Resting = append(turn.Resting, p.reconciler.Client.ThrottledStores()...)
	leaseCtx, cancel := context.WithTimeout(ctx, lease-checkTimeout)
	defer cancel()
	askErr := p.reconciler.Watches.AskAgain(leaseCtx, turn.Asked)
	watches, err := p.reconciler.Watches.Lease(leaseCtx, turn, lease)

	p.mu.Lock()
	for _, w := range watches {
		p.turns.began(checkouts.Key{Store: w.Store, IntentID: w.CheckoutIntentID}, time.Now())
		p.checks.Go(func() { p.poll(ctx, w) })
	}
	err = errors.Join(askErr, err, p.pendingErr)
	p.pendingErr = nil
	p.mu.Unlock()

	switch {
	case err != nil || len(watches) > 0:
		return len(watches) > 0, err
	case turn.OverdueFirst && len(turn.Asked) > 0: // such a turn ignores the checkouts that shops asked about
		return true, nil
	default:
		// Wait for a check to end, since that may bring its store back under its limit of checks.
		return wasBusy && pause(ctx, longestStep, p.ended), nil
	}
}

// Wait returns when the checks that were started have ended.
func (p *Poller) Wait() { p.checks.Wait() }

func pause(ctx context.Context, length time.Duration, cutShort <-chan struct{}) (goOn bool) {
	select {
	case <-ctx.Done():
	case <-cutShort:
	case <-time.After(length):
	}
	return ctx.Err() == nil
}

func (p *Poller) poll(ctx context.Context, w checkouts.Watch) {
	ctx, cancel := context.WithTimeout(ctx, lease)
	defer cancel()
	checkCtx, cancelCheck := context.WithTimeout(ctx, checkTimeout)
	defer cancelCheck()
	result, checkErr := p.reconciler.check(checkCtx, w, p.reconciler.Client.IntentOnce)
	err := ctx.Err()
	if err == nil {
		err = p.note(ctx, w, result, checkErr)
	}

	p.mu.Lock()
	defer p.mu.Unlock()
	p.turns.ended(w.Store, allscale.AffectsStore(checkErr), time.Now())
	if err != nil {
		p.pendingErr = err
	}
	select {
	case p.ended <- struct{}{}:
	default:
	}
}

// note counts and logs what came of a check, and saves a failure.
func (p *Poller) note(ctx context.Context, w checkouts.Watch, result Result, err error) error {
	if refused := allscale.RefusesCredentials(err); refused || err == nil || allscale.HasCode(err, allscale.CodeNotFound) {
		p.reporter.Credentials(w.Store, !refused, time.Now())
	}
	log := p.log.With("store", w.Store, "checkout_intent_id", w.CheckoutIntentID)
	label := "ok"
	switch {
	case result.Denial != "":
		label = "conflict"
		log.Error("the API denies a stored payment", "says", result.Denial)
	case err != nil:
		label = "error"
		if isUnknownID(err) {
			label = "not_found"
		}
		log.Warn("an intent could not be checked", "error", err)
	case result.Finding == Recovered:
		log.Warn("a payment was recovered from the API: its webhook never came")
	case result.Finding == Conflict:
		label = "conflict"
		log.Error("the API and the stored payment disagree on the amount, coin or chain")
	}
	defer p.metrics.IntentChecks.WithLabelValues(label).Inc()

	if err == nil {
		return nil
	}
	return p.reconciler.Watches.SaveIntentError(ctx, w, err.Error(), afterFailure(w, isUnknownID(err)))
}
