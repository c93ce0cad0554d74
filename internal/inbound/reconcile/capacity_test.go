package reconcile

import (
	"container/heap"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
)

type simulated struct {
	began, due time.Duration
	paid       bool
}

type byDueTime []*simulated

func (q *byDueTime) Len() int           { return len(*q) }
func (q *byDueTime) Less(i, j int) bool { return (*q)[i].due < (*q)[j].due }
func (q *byDueTime) Swap(i, j int)      { (*q)[i], (*q)[j] = (*q)[j], (*q)[i] }
func (q *byDueTime) Push(w any)         { *q = append(*q, w.(*simulated)) } //nolint:forcetypeassert // It holds no other.
func (q *byDueTime) Pop() any           { *q = (*q)[:len(*q)-1]; return nil }

// demand runs the schedule for three days at five calls a second. Checkouts come at random, and a share of them is
// paid after three minutes. It returns the share of the third day's calls that were used, and the longest that a check waited.
func demand(aDay int, paidShare float64) (used float64, lag time.Duration) {
	const (
		slot      = time.Second / 5
		paidAfter = 3 * time.Minute
	)
	random := rand.New(rand.NewPCG(1, 2))
	var watches byDueTime
	var arrival time.Duration
	for now := time.Duration(0); now < 3*day; now += slot {
		for arrival <= now {
			heap.Push(&watches, &simulated{began: arrival, due: arrival, paid: random.Float64() < paidShare})
			arrival += time.Duration(random.ExpFloat64() * float64(day) / float64(aDay))
		}
		w := watches[0]
		if w.due > now {
			continue
		}
		lag = max(lag, now-w.due)
		if now >= 2*day {
			used += float64(slot) / float64(day)
		}
		next := afterAnswer(checkouts.Watch{Age: now - w.began}, payload.StatusCreated)
		if next.End != "" || w.paid && now-w.began >= paidAfter {
			heap.Pop(&watches)
			continue
		}
		w.due = now + next.In
		heap.Fix(&watches, 0)
	}
	return used, lag
}

// These are the figures in docs/reconciliation.md.
func TestHowManyCheckoutsTheDefaultRateServes(t *testing.T) {
	for _, c := range []struct {
		aDay      int
		paidShare float64
	}{{13_000, 0}, {18_000, 0.5}, {27_000, 1}} {
		used, lag := demand(c.aDay, c.paidShare)
		t.Logf("%d a day, %.0f%% paid: %.0f%% of the calls are used, and a check waits at most %s", c.aDay, 100*c.paidShare, 100*used, lag)
		require.InDelta(t, 0.9, used, 0.05, "it is near the limit")
		require.Less(t, lag, 15*time.Second)
	}
}
