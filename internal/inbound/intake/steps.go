package intake

import (
	"context"
	"crypto/sha256"
	"errors"

	"github.com/allscalereceiver/allscale-receiver/internal/inbound/answer"
	"github.com/allscalereceiver/allscale-receiver/internal/nonce"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/record"
)

var errNoRedis = errors.New("there is no Redis to rescue it")

// attempt is one request as it passes through Accept. Its methods are the steps of Accept.
type attempt struct {
	in *Intake
	Request
	fingerprint string
}

// fingerprint identifies a request by its kind, webhook id and body. It leaves out the timestamp, since a retry may
// have a new timestamp and the same nonce.
func (r Request) fingerprint() string {
	sum := sha256.Sum256([]byte(string(r.Kind) + "\n" + r.WebhookID + "\n" + string(r.BodyHash[:])))
	return string(sum[:16])
}

func (a *attempt) claim() nonce.Claim {
	return nonce.Claim{Store: a.Store, Nonce: a.Nonce, Fingerprint: a.fingerprint}
}

func (a *attempt) claimNonce() nonce.State {
	if a.in.Nonces == nil {
		return nonce.Unchecked
	}
	return a.in.Nonces.Claim(a.claim())
}

func (a *attempt) releaseNonce(ctx context.Context) {
	if a.in.Nonces != nil {
		a.in.Nonces.Release(ctx, a.claim())
	}
}

// commit puts the request in Postgres, or else in the rescue stream.
func (a *attempt) commit(ctx context.Context) Result {
	committed := Commit(a.in.Recorder, a.Delivery)[0]
	if committed.Err == nil {
		return Result{Outcome: outcomeOf(committed.Value), Kept: InPostgres, Recorded: committed.Value}
	}
	if err := a.rescue(ctx); err != nil {
		a.in.Metrics.Unkept.Inc()
		return Result{Outcome: answer.StorageUnavailable, Kept: Lost, Err: errors.Join(committed.Err, err)}
	}
	return Result{Outcome: answer.StorageUnavailable, Kept: InRescueStream, Err: committed.Err}
}

// commitAgain commits a request that already holds its nonce. The request counts as a replay only if Postgres already
// has it, since the earlier try may have died before its commit.
func (a *attempt) commitAgain(ctx context.Context) Result {
	result := a.commit(ctx)
	if result.Kept == InPostgres && !result.Recorded.Changed {
		result.Outcome = answer.NonceReplayed
	}
	return result
}

// quarantine commits the request to quarantine, with hold as the reason. If the commit succeeds, the outcome is
// refusal.
func (a *attempt) quarantine(ctx context.Context, hold string, refusal answer.Outcome) Result {
	a.Hold = hold
	result := a.commit(ctx)
	if result.Kept == InPostgres {
		result.Outcome = refusal
	}
	return result
}

// quarantineUnlessReplayed keeps a request whose timestamp is out of range, since it may be a late retry, or a clock
// may be wrong. But anyone who has ever seen a request can send it again like this, so replayLimiter limits how many are
// kept.
func (a *attempt) quarantineUnlessReplayed(ctx context.Context) Result {
	if !a.in.replays.allows(a.Store, a.fingerprint) {
		return Result{Outcome: answer.TimestampOutOfRange}
	}
	result := a.quarantine(ctx, holdUntimely, answer.TimestampOutOfRange)
	a.in.replays.note(a.Store, a.fingerprint, result)
	result.Outcome = answer.TimestampOutOfRange
	return result
}

// postpone puts a request that is over the rate limit in the rescue stream, for the drain to commit later. If that
// fails, the request is quarantined.
func (a *attempt) postpone(ctx context.Context) Result {
	if a.rescue(ctx) != nil {
		return a.quarantine(ctx, holdRateLimited, answer.RateLimited)
	}
	return Result{Outcome: answer.RateLimited, Kept: InRescueStream}
}

func (a *attempt) rescue(ctx context.Context) error {
	if a.in.Rescue == nil {
		return errNoRedis
	}
	return a.in.Rescue.Keep(ctx, a.Delivery, a.fingerprint, a.Secrets)
}

func outcomeOf(recorded record.Recorded) answer.Outcome {
	switch {
	case recorded.Fault() != "":
		return answer.InvalidPayload
	case recorded.Outcome == store.Quarantined:
		return answer.PaymentConflict
	default:
		return answer.Outcome(recorded.Outcome)
	}
}
