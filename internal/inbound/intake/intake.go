// Package intake takes a verified request to its row: claim the nonce, decode,
// commit. Whatever the answer, the request ends up in Postgres or in the rescue
// stream, unless both fail.
package intake

import (
	"context"
	"crypto/sha256"

	"github.com/allscalereceiver/allscale-receiver/internal/base/idle"
	"github.com/allscalereceiver/allscale-receiver/internal/base/metrics"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/inbound/answer"
	"github.com/allscalereceiver/allscale-receiver/internal/inbound/rescue"
	"github.com/allscalereceiver/allscale-receiver/internal/nonce"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/record"
)

// Holds are the reasons to refuse a request that is authentic. The request's bytes wait in quarantine, in case it is
// the only notice of a payment that will ever come.
const (
	holdReplayed    = "nonce_replayed"
	holdUnchecked   = "nonce_unchecked"
	holdUntimely    = "timestamp_out_of_range"
	holdRateLimited = "rate_limited"
)

// Intake is the path from a verified request to a row.
type Intake struct {
	Recorder *record.Recorder
	// Nonces and Rescue are nil when running without Redis.
	Nonces *nonce.Registry
	Rescue *rescue.Stream

	RedisRequired bool
	Limit         *Limit
	Metrics       *metrics.Metrics
	Pacer         *idle.Pacer

	replays replayLimiter
}

// Request is a webhook whose signature has been verified.
type Request struct {
	store.Delivery
	Nonce    string
	BodyHash [sha256.Size]byte
	Secrets  []secret.Text // the store's secrets, for sealing a rescue entry
	// Untimely is true if its timestamp is out of range.
	Untimely bool
}

// Place says where a request's bytes were kept.
type Place int

// The places. The zero value means that no attempt was made to keep the request.
const (
	InPostgres Place = iota + 1
	InRescueStream
	Lost // neither committed, as far as is known, nor rescued
)

// Result is what the sender is told, and what the log adds to it.
type Result struct {
	Outcome  answer.Outcome
	Kept     Place
	Recorded record.Recorded // set if the request is in Postgres
	Err      error           // why the commit failed, if one was tried
}

// Accept runs to its end even if the sender hangs up. Every case ends in commit,
// which falls back on the rescue stream, or in that stream at once.
func (in *Intake) Accept(ctx context.Context, r Request) (result Result) {
	ctx = context.WithoutCancel(ctx)
	a := attempt{in, r, r.fingerprint()}
	in.Pacer.Busy()
	if r.Untimely { // its nonce would prove nothing: an earlier claim may have expired
		return a.quarantineUnlessReplayed(ctx)
	}

	switch holder := a.claimNonce(); {
	case holder == nonce.Taken:
		result = a.quarantine(ctx, holdReplayed, answer.NonceReplayed)
	case holder == nonce.Unchecked && in.RedisRequired:
		result = a.quarantine(ctx, holdUnchecked, answer.StorageUnavailable)
	case holder == nonce.Ours: // before the limit, or one captured request could use up a store's rate
		result = a.commitAgain(ctx)
	case !in.Limit.Allow(r.Store):
		result = a.postpone(ctx)
	default:
		result = a.commit(ctx)
	}

	if result.Outcome == answer.StorageUnavailable || result.Outcome == answer.RateLimited {
		a.releaseNonce(ctx) // so that an identical retry can earn its 200
	}
	return result
}
