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

// Witness gathers a Report. It is safe for concurrent use.
type Witness struct {
	// In Unix seconds, and with no lock, since every request writes one.
	signatureFailed, signatureHeld atomic.Int64

	mu                    sync.Mutex
	refusedAt, acceptedAt map[string]time.Time
	strayAt, goodAt       map[string]time.Time
	strayCursor           map[string]int64
	failing               map[Part]Failure
}

// NewWitness is empty.
func NewWitness() *Witness {
	return &Witness{
		refusedAt: map[string]time.Time{}, acceptedAt: map[string]time.Time{},
		strayAt: map[string]time.Time{}, goodAt: map[string]time.Time{}, strayCursor: map[string]int64{},
		failing: map[Part]Failure{},
	}
}

// Signature notes whether a webhook's held.
func (w *Witness) Signature(held bool, at time.Time) {
	if held {
		w.signatureHeld.Store(at.Unix())
	} else {
		w.signatureFailed.Store(at.Unix())
	}
}

// Credentials notes whether AllScale took a store's.
func (w *Witness) Credentials(store string, accepted bool, at time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if accepted {
		w.acceptedAt[store] = at
	} else {
		w.refusedAt[store] = at
	}
}

// Cursor notes whether a shop's is one that this database has reached.
func (w *Witness) Cursor(store string, after int64, good bool, at time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case !good:
		w.strayAt[store] = at
		w.strayCursor[store] = after
	// Two shops may share a token, and the other's good cursor does not mend this one's.
	case after < w.strayCursor[store] && at.Sub(w.strayAt[store]) < time.Minute:
	// Each change is a write to Postgres, so good news is seldom news.
	case w.strayAt[store].After(w.goodAt[store]) || at.Sub(w.goodAt[store]) > time.Minute:
		w.goodAt[store] = at
	}
}

// Failed notes that a part does not work. The reason must be fit to show.
func (w *Witness) Failed(part Part, why string, at time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if earlier, failing := w.failing[part]; failing {
		at = earlier.Since
	}
	w.failing[part] = Failure{Since: at, Why: why}
}

// Worked ends a part's failure.
func (w *Witness) Worked(part Part) {
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.failing, part)
}

// Report returns a copy.
func (w *Witness) Report() Report {
	w.mu.Lock()
	defer w.mu.Unlock()
	return Report{
		SignatureFailedAt: unixOrZero(w.signatureFailed.Load()),
		SignatureHeldAt:   unixOrZero(w.signatureHeld.Load()),
		RefusedAt:         maps.Clone(w.refusedAt),
		AcceptedAt:        maps.Clone(w.acceptedAt),
		StrayCursorAt:     maps.Clone(w.strayAt),
		GoodCursorAt:      maps.Clone(w.goodAt),
		Failing:           maps.Clone(w.failing),
	}
}

func unixOrZero(seconds int64) time.Time {
	if seconds == 0 {
		return time.Time{}
	}
	return time.Unix(seconds, 0).UTC()
}
