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
	// Of webhooks' signatures.
	SignatureFailedAt time.Time `json:"signature_failed_at,omitzero"`
	SignatureHeldAt   time.Time `json:"signature_held_at,omitzero"`
	// Of calls to AllScale's API, by store.
	RefusedAt  map[string]time.Time `json:"refused_at,omitempty"`
	AcceptedAt map[string]time.Time `json:"accepted_at,omitempty"`
	// Of cursors that shops pull with, by the store of their token. API_TOKEN has none.
	StrayCursorAt map[string]time.Time `json:"stray_cursor_at,omitempty"`
	GoodCursorAt  map[string]time.Time `json:"good_cursor_at,omitempty"`
	// Failing says why, of each Part that is.
	Failing map[Part]Failure `json:"failing,omitempty"`
	// Sleeps is its IDLE_INTERVAL.
	Sleeps time.Duration `json:"sleeps,omitempty"`
}

// Part is one of these, or the name of a background task.
type Part string

// The parts that are no task.
const (
	Redis     Part = "Redis"
	Messages  Part = "NOTIFY_URL"
	Heartbeat Part = "HEARTBEAT_URL"
)

// Failure is one that goes on.
type Failure struct {
	Since time.Time `json:"since"`
	Why   string    `json:"why,omitempty"`
}

// Reporter gathers a Report. It is safe for concurrent use.
type Reporter struct {
	// In Unix seconds, and with no lock, since every request writes one.
	signatureFailed, signatureHeld atomic.Int64

	mu                    sync.Mutex
	refusedAt, acceptedAt map[string]time.Time
	strayAt, goodAt       map[string]time.Time
	strayCursor           map[string]int64
	failing               map[Part]Failure
}

// NewReporter is empty.
func NewReporter() *Reporter {
	return &Reporter{
		refusedAt: map[string]time.Time{}, acceptedAt: map[string]time.Time{},
		strayAt: map[string]time.Time{}, goodAt: map[string]time.Time{}, strayCursor: map[string]int64{},
		failing: map[Part]Failure{},
	}
}

// Signature notes whether a webhook's held.
func (r *Reporter) Signature(held bool, at time.Time) {
	if held {
		r.signatureHeld.Store(at.Unix())
	} else {
		r.signatureFailed.Store(at.Unix())
	}
}

// Credentials notes whether AllScale took a store's.
func (r *Reporter) Credentials(store string, accepted bool, at time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if accepted {
		r.acceptedAt[store] = at
	} else {
		r.refusedAt[store] = at
	}
}

// Cursor notes whether a shop's is one that this database has reached.
func (r *Reporter) Cursor(store string, after int64, good bool, at time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case !good:
		r.strayAt[store] = at
		r.strayCursor[store] = after
	// Two shops may share a token, and the other's good cursor does not mend this one's.
	case after < r.strayCursor[store] && at.Sub(r.strayAt[store]) < time.Minute:
	// Record a success at most once a minute, unless it ends a failure, since each change is a write to Postgres.
	case r.strayAt[store].After(r.goodAt[store]) || at.Sub(r.goodAt[store]) > time.Minute:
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

// Report returns a copy.
func (r *Reporter) Report() Report {
	r.mu.Lock()
	defer r.mu.Unlock()
	return Report{
		SignatureFailedAt: unixOrZero(r.signatureFailed.Load()),
		SignatureHeldAt:   unixOrZero(r.signatureHeld.Load()),
		RefusedAt:         maps.Clone(r.refusedAt),
		AcceptedAt:        maps.Clone(r.acceptedAt),
		StrayCursorAt:     maps.Clone(r.strayAt),
		GoodCursorAt:      maps.Clone(r.goodAt),
		Failing:           maps.Clone(r.failing),
	}
}

func unixOrZero(seconds int64) time.Time {
	if seconds == 0 {
		return time.Time{}
	}
	return time.Unix(seconds, 0).UTC()
}
