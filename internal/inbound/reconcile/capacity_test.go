package reconcile

import (
	"container/heap"
	"math/rand/v2"
	"slices"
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

// checkAges returns the ages at which an abandoned checkout is checked, if no check is late.
func checkAges() []time.Duration {
	ages := []time.Duration{0}
	for {
		age := ages[len(ages)-1]
		next := whileUnpaid(checkouts.Watch{Age: age}, payload.StatusCreated)
		if next.End != "" {
			return ages
		}
		ages = append(ages, age+next.In)
	}
}

// demand runs the schedule for a day at five calls a second, with the watches of the 30 days before still under way.
// Checkouts come at random, and a share of them is paid after three minutes. The others are watched to the end.
// It returns the share of the calls that were used, and the longest that a check waited.
func demand(aDay int, paidShare float64) (used float64, lag time.Duration) {
	const (
		slot      = time.Second / 5
		paidAfter = 3 * time.Minute
	)
	random := rand.New(rand.NewPCG(1, 2))
	ages := checkAges()
	var watches byDueTime
	arrival := -longLimit
	for now := time.Duration(0); now < day; now += slot {
		for arrival <= now {
			checksDone, _ := slices.BinarySearch(ages, -arrival)
			w := &simulated{began: arrival, due: arrival + ages[checksDone], paid: random.Float64() < paidShare}
			if !w.paid || arrival > -paidAfter {
				heap.Push(&watches, w)
			}
			arrival += time.Duration(random.ExpFloat64() * float64(day) / float64(aDay))
		}
		w := watches[0]
		if w.due > now {
			continue
		}
		lag = max(lag, now-w.due)
		used += float64(slot) / float64(day)
		next := whileUnpaid(checkouts.Watch{Age: now - w.began}, payload.StatusCreated)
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
	}{{9_500, 0}, {14_000, 0.5}, {27_000, 1}} {
		used, lag := demand(c.aDay, c.paidShare)
		t.Logf("%d a day, %.0f%% paid: %.0f%% of the calls are used, and a check waits at most %s", c.aDay, 100*c.paidShare, 100*used, lag)
		require.InDelta(t, 0.9, used, 0.05, "it is near the limit")
		require.Less(t, lag, 15*time.Second)
	}
}
