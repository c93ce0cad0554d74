package store

import "sync"

// Marks are high-water marks: the highest seq that a database is known to have had, in each table that readers follow.
// Each commit passes them to Postgres, so that a database that has gone back, as after a restore, draws none of those
// numbers again.
type Marks struct {
	Payment int64 `json:"payment"`
	Payout  int64 `json:"payout"`
}

// MaxMark is higher than any real table's seq. A mark above it is a mistake, and could exhaust a sequence.
const MaxMark = 1 << 40

// Max returns the higher of the two payment marks, and the higher of the two payout marks.
func (m Marks) Max(other Marks) Marks {
	return Marks{Payment: max(m.Payment, other.Payment), Payout: max(m.Payout, other.Payout)}
}

// HighWater holds Marks that only ever rise. It is safe for concurrent use.
type HighWater struct {
	mu    sync.Mutex
	marks Marks
	risen chan struct{} // nil unless somebody waits
}

// Marks returns the current marks.
func (h *HighWater) Marks() Marks {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.marks
}

// Raise lifts each mark to the given one, if that is higher.
func (h *HighWater) Raise(to Marks) {
	h.mu.Lock()
	defer h.mu.Unlock()
	higher := h.marks.Max(to)
	if higher != h.marks && h.risen != nil {
		close(h.risen)
		h.risen = nil
	}
	h.marks = higher
}

// Risen returns a channel that is closed the next time that a mark rises.
func (h *HighWater) Risen() <-chan struct{} {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.risen == nil {
		h.risen = make(chan struct{})
	}
	return h.risen
}
