package notify

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/health"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/attention"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/notices"
)

const (
	// How long a replica's claim on the next message lasts. If the replica dies while sending, the others wait this
	// long.
	lease    = 2 * sendTimeout
	maxRetry = 5 * time.Minute
)

// Notifier sends messages to NOTIFY_URL. The notifiers of any number of replicas may share one database.
type Notifier struct {
	Collector attention.Collector
	Notices   *notices.Notices
	Status    *health.Status
	Ring      *keyring.Ring
	Formatter Formatter
	Log       *slog.Logger
	// DatabaseTimeout bounds each statement in Postgres.
	DatabaseTimeout time.Duration

	watcher watcher
	// known is the history of messages as last read or written. unsaved is true while known has changes that are not
	// yet saved in Postgres.
	known   history
	unsaved bool

	// The address that this replica sends to, and its own failures to send there.
	address  secret.Text
	failures int // in a row
	failedAt time.Time
}

// round is what one Step has read: the facts, and what has already been told.
type round struct {
	facts attention.Facts
	said  notices.State
	// shared is false while Postgres is unavailable. Each replica then sends its own messages, without coordinating.
	shared bool
}

// Step sends a message if one is due, and reports whether one will be due soon. It is not safe for concurrent use.
func (n *Notifier) Step(ctx context.Context) (soon bool) {
	if address := n.Ring.Keys().NotifyURL; !address.Equal(n.address) {
		n.address = address
		n.worked()
	}
	if !n.address.IsSet() {
		return false
	}
	r := n.read(ctx)
	if r.said.Busy || ctx.Err() != nil {
		return false
	}
	now := time.Now()
	n.known = n.known.withoutFutureTimes(now)
	if last := len(n.known.Sent) - 1; last >= 0 && n.known.Sent[last].After(n.failedAt) {
		n.worked() // a message has got through since the failure, from another replica
	}

	n.watcher.notifyAfter = n.Collector.NotifyAfter
	what, gathering := n.watcher.look(view{attention.Assess(r.facts, now), r.facts.Sees, len(r.said.Untold)}, n.known, now)
	if what.isEmpty() && n.failures == 0 {
		return gathering
	}
	retryAt := n.failedAt.Add(min(gap<<min(max(n.failures-1, 0), 8), maxRetry))
	if wait := max(n.known.opensAt().Sub(now), retryAt.Sub(now)); wait > 0 {
		return wait <= gap
	}
	if gathering && what.isEmpty() {
		return true
	}
	n.tell(ctx, r, what)
	return false
}

// read collects the facts and the shared history. If a query fails, it treats Postgres as unavailable.
func (n *Notifier) read(ctx context.Context) (r round) {
	ctx, cancel := context.WithTimeout(ctx, n.DatabaseTimeout)
	defer cancel()
	state := n.Status.State()
	var err error
	r.facts, err = n.Collector.Collect(ctx, state)
	if err == nil && state.Postgres == nil {
		r.said, err = n.Notices.Read(ctx)
		r.shared = err == nil
	}
	if err != nil {
		state.Postgres = err
		r.facts, _ = n.Collector.Collect(ctx, state) // makes no query, since state.Postgres is set
	}
	if !r.shared {
		return r
	}

	var stored history
	_ = json.Unmarshal(r.said.Told, &stored) // with no readable history, things are told again
	if n.unsaved {
		stored = stored.withoutFutureTimes(time.Now()).merged(n.known)
	}
	n.known = stored
	return r
}

func (n *Notifier) tell(ctx context.Context, r round, what news) {
	message, err := n.compose(ctx, r, what)
	if err != nil {
		return // the next round will find that Postgres is unavailable
	}
	if r.shared {
		// If the claim cannot be written, send anyway: a message sent twice is better than one never sent.
		if ours, err := n.claim(ctx, r.said.Version); err == nil && !ours {
			return
		}
	}

	err = Send(ctx, n.address, message)
	now := time.Now()
	n.known = n.known.after(what, err == nil, now)
	var toldCases []int64
	switch {
	case err == nil && what.newCases:
		for _, c := range r.said.Untold {
			toldCases = append(toldCases, c.ID)
		}
		fallthrough
	case err == nil:
		n.worked()
		n.Log.Info("a person was told", "subject", message.Subject)
	case ctx.Err() == nil:
		n.failures++
		n.failedAt = now
		n.Collector.Reporter.Failed(health.Messages, err.Error(), now)
		n.Log.Warn("a message to NOTIFY_URL failed, and will be tried again", "error", err)
	}
	n.unsaved = !r.shared || n.finish(ctx, toldCases) != nil
}

func (n *Notifier) worked() {
	n.failures = 0
	n.failedAt = time.Time{}
	n.Collector.Reporter.Worked(health.Messages)
}

func (n *Notifier) compose(ctx context.Context, r round, what news) (Message, error) {
	if what.isEmpty() {
		return n.Formatter.throughAgain(), nil
	}
	ctx, cancel := context.WithTimeout(ctx, n.DatabaseTimeout)
	defer cancel()
	var first []backoffice.Case
	for _, untold := range r.said.Untold[:min(len(r.said.Untold), shownCases)] {
		c, err := n.Collector.Queries.Case(ctx, untold.ID)
		if err != nil {
			return Message{}, err
		}
		first = append(first, c)
	}
	return n.Formatter.compose(what, r.said.Untold, first), nil
}

func (n *Notifier) claim(ctx context.Context, version int64) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, n.DatabaseTimeout)
	defer cancel()
	return n.Notices.Claim(ctx, version, lease)
}

// finish saves the history, marks the cases as told, and releases the claim. It ignores the cancellation of ctx, so
// that a message sent just before a shutdown is not sent again.
func (n *Notifier) finish(ctx context.Context, toldCases []int64) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), n.DatabaseTimeout)
	defer cancel()
	told, err := json.Marshal(n.known)
	return errors.Join(err, n.Notices.Finish(ctx, told, toldCases))
}
