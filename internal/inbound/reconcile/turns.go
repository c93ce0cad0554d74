package reconcile

import (
	"maps"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
)

const (
	// A store with this many checks under way is left out of the next lease.
	maxChecksPerStore = 16
	// After this many failures in a row, a store gets one check at a time, with restPause after each.
	failuresToRest = 3
	restPause      = 5 * time.Second
	// Every overdueEvery-th lease ignores the priorities, and takes the most overdue watches.
	overdueEvery = 5

	// A checkout that a shop asks about is checked at most this often.
	askedPause = 3 * time.Second
	// An ask is a shop's request to check a checkout soon. An ask that has waited this long is forgotten: the payer has
	// left, or will ask again.
	askLasts = time.Minute
	maxAsks  = 1000
)

// turns decides which watches the next lease may take. It does no I/O, and is given the time.
type turns struct {
	leases int
	stores map[string]storeState
	// asked holds when each waiting ask came, and begun holds when each recent check began.
	asked, begun map[checkouts.Key]time.Time
}

type storeState struct {
	underWay, failures int
	failedAt           time.Time
}

func newTurns() *turns {
	return &turns{stores: map[string]storeState{}, asked: map[checkouts.Key]time.Time{}, begun: map[checkouts.Key]time.Time{}}
}

func (s storeState) rests(now time.Time) bool {
	if s.failures >= failuresToRest {
		return s.underWay > 0 || now.Sub(s.failedAt) < restPause
	}
	return s.underWay >= maxChecksPerStore
}

func (t *turns) ask(key checkouts.Key, now time.Time) {
	if len(t.asked) < maxAsks {
		t.asked[key] = now
	}
}

func (t *turns) next(limit int, now time.Time) checkouts.Turn {
	maps.DeleteFunc(t.asked, func(_ checkouts.Key, at time.Time) bool { return now.Sub(at) >= askLasts })
	maps.DeleteFunc(t.begun, func(_ checkouts.Key, at time.Time) bool { return now.Sub(at) >= askedPause })
	t.leases++
	turn := checkouts.Turn{Limit: limit, AskedPause: askedPause, OverdueFirst: t.leases%overdueEvery == 0}
	for key := range t.asked {
		if _, lately := t.begun[key]; !lately {
			turn.Asked = append(turn.Asked, key)
		}
	}
	for name, s := range t.stores {
		if s.rests(now) {
			turn.Resting = append(turn.Resting, name)
		}
	}
	return turn
}

func (t *turns) began(key checkouts.Key, now time.Time) {
	delete(t.asked, key)
	t.begun[key] = now
	s := t.stores[key.Store]
	s.underWay++
	t.stores[key.Store] = s
}

// ended records the end of a check. storeFailed is true if the check failed in a way that the store's other checks
// probably will too.
func (t *turns) ended(store string, storeFailed bool, now time.Time) {
	s := t.stores[store]
	s.underWay--
	if storeFailed {
		s.failures++
		s.failedAt = now
	} else {
		s.failures = 0
	}
	t.stores[store] = s
	if s.underWay == 0 && s.failures == 0 {
		delete(t.stores, store)
	}
}

func (t *turns) anyUnderWay() bool {
	for _, s := range t.stores {
		if s.underWay > 0 {
			return true
		}
	}
	return false
}
