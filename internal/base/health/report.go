package health

import (
	"maps"
	"sync"
	"sync/atomic"
	"time"
)

// Report is what only a running replica can see. It is shared through Postgres,
// so it holds no secret, and nothing that a stranger could have written.
type Report struct {
	// When a webhook's signature last failed to verify, and when a signature last verified.
	SignatureFailedAt   time.Time `json:"signature_failed_at,omitzero"`
	SignatureVerifiedAt time.Time `json:"signature_held_at,omitzero"`
	// When AllScale's API last refused, and last accepted, each store's credentials.
	RefusedAt  map[string]time.Time `json:"refused_at,omitempty"`
	AcceptedAt map[string]time.Time `json:"accepted_at,omitempty"`
	// When a shop last pulled events with a stray cursor, which is a seq that this database has not reached, and when
	// with a good cursor. The key is the store of the shop's token, or "" for API_TOKEN.
	UnknownCursorAt map[string]time.Time `json:"stray_cursor_at,omitempty"`
	GoodCursorAt    map[string]time.Time `json:"good_cursor_at,omitempty"`
	// Failing has an entry for each Part that is failing.
	Failing map[Part]Failure `json:"failing,omitempty"`
	// IdleInterval is the replica's IDLE_INTERVAL.
	IdleInterval time.Duration `json:"sleeps,omitempty"`
}

// Part names something that can fail: one of the constants below, or a background task.
type Part string

// The parts that are not background tasks.
const (
	Redis     Part = "Redis"
	Messages  Part = "NOTIFY_URL"
	Heartbeat Part = "HEARTBEAT_URL"
)

// Failure says since when a Part has been failing, and why.
type Failure struct {
	Since time.Time `json:"since"`
	Why   string    `json:"why,omitempty"`
}

// Reporter gathers a Report. It is safe for concurrent use.
type Reporter struct {
	// These are Unix seconds, and atomic, so that the write made by every webhook takes no lock.
	signatureFailed, signatureHeld atomic.Int64

	mu                      sync.Mutex
	refusedAt, acceptedAt   map[string]time.Time
	unknownCursorAt, goodAt map[string]time.Time
	unknownCursor           map[string]int64
	failing                 map[Part]Failure
}

// NewReporter returns a Reporter with nothing recorded.
func NewReporter() *Reporter {
	return &Reporter{
		refusedAt: map[string]time.Time{}, acceptedAt: map[string]time.Time{},
		unknownCursorAt: map[string]time.Time{}, goodAt: map[string]time.Time{}, unknownCursor: map[string]int64{},
		failing: map[Part]Failure{},
	}
}

// Signature records whether a webhook's signature verified.
func (r *Reporter) Signature(held bool, at time.Time) {
	if held {
		r.signatureHeld.Store(at.Unix())
	} else {
		r.signatureFailed.Store(at.Unix())
	}
}

// Credentials records whether AllScale's API accepted a store's credentials.
func (r *Reporter) Credentials(store string, accepted bool, at time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if accepted {
		r.acceptedAt[store] = at
	} else {
		r.refusedAt[store] = at
	}
}

// Cursor records whether after, the cursor that a shop pulled with, is a seq that this database has reached.
func (r *Reporter) Cursor(store string, after int64, good bool, at time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case !good:
		r.unknownCursorAt[store] = at
		r.unknownCursor[store] = after
	// Two shops may share a token, and the other's good cursor does not mend this one's.
	case after < r.unknownCursor[store] && at.Sub(r.unknownCursorAt[store]) < time.Minute:
	// Record a success at most once a minute, unless it ends a failure, since each change is a write to Postgres.
	case r.unknownCursorAt[store].After(r.goodAt[store]) || at.Sub(r.goodAt[store]) > time.Minute:
		r.goodAt[store] = at
	}
}

// Failed notes that a part does not work. The reason must be fit to show.
func (r *Reporter) Failed(part Part, why string, at time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if earlier, failing := r.failing[part]; failing {
		at = earlier.Since
	}
	r.failing[part] = Failure{Since: at, Why: why}
}

// Worked ends a part's failure.
func (r *Reporter) Worked(part Part) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.failing, part)
}

// Report returns a copy of what has been recorded.
func (r *Reporter) Report() Report {
	r.mu.Lock()
	defer r.mu.Unlock()
	return Report{
		SignatureFailedAt:   unixOrZero(r.signatureFailed.Load()),
		SignatureVerifiedAt: unixOrZero(r.signatureHeld.Load()),
		RefusedAt:           maps.Clone(r.refusedAt),
		AcceptedAt:          maps.Clone(r.acceptedAt),
		UnknownCursorAt:     maps.Clone(r.unknownCursorAt),
		GoodCursorAt:        maps.Clone(r.goodAt),
		Failing:             maps.Clone(r.failing),
	}
}

func unixOrZero(seconds int64) time.Time {
	if seconds == 0 {
		return time.Time{}
	}
	return time.Unix(seconds, 0).UTC()
}
