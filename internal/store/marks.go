package store

import "sync"

// Marks are the highest seq that a database is known to have had, in each
// table that readers follow. Each commit carries them along, so that a database
// that has gone back draws none of those numbers again.
type Marks struct {
	Payment int64 `json:"payment"`
	Payout  int64 `json:"payout"`
}

// MaxMark is beyond any real table. A higher one is a slip, which could exhaust a sequence.
const MaxMark = 1 << 40

// Max returns the higher of each.
func (m Marks) Max(other Marks) Marks {
	return Marks{Payment: max(m.Payment, other.Payment), Payout: max(m.Payout, other.Payout)}
}

// HighWater holds Marks that only ever rise. It is safe for concurrent use.
type HighWater struct {
	mu    sync.Mutex
	marks Marks
	risen chan struct{} // nil unless somebody waits
}

// Marks returns them as they are now.
func (h *HighWater) Marks() Marks {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.marks
}

// Raise takes any marks that are higher than its own.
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

// Risen is closed the next time that they rise.
func (h *HighWater) Risen() <-chan struct{} {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.risen == nil {
		h.risen = make(chan struct{})
	}
	return h.risen
}
