package reconcile

import (
	"maps"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
)

const (
	// So many checks of one store may be under way before it is passed over.
	checksOfAStore = 16
	// After so many failures in a row, a store gets one check at a time, with a pause after each.
	failuresToRest = 3
	restPause      = 5 * time.Second
	// One lease in so many goes to the most overdue watches, whatever they are.
	overdueEvery = 5

	// A checkout that a shop asks about is checked at most this often.
	askedPause = 3 * time.Second
	// An ask that has found no turn by then is forgotten: the payer has left, or will ask again.
	askLasts = time.Minute
	maxAsks  = 1000
)

// turns decides what the next lease may take. It does no I/O, and is given the time.
type turns struct {
	leases int
	stores map[string]storeState
	// asked has when each waiting ask came, and begun when each recent check did.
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
	return s.underWay >= checksOfAStore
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

// ended is told whether the check failed in a way that the store's others probably will.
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
