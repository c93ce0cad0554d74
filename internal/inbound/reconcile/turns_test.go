package reconcile

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
)

var (
	start = time.Unix(1_800_000_000, 0)
	one   = checkouts.Key{Store: "eu", IntentID: "one"}
)

func TestEveryFifthTurnGoesToTheMostOverdue(t *testing.T) {
	turns := newTurns()
	for i := 1; i <= 20; i++ {
		require.Equal(t, i%5 == 0, turns.next(1, start).OverdueFirst, i)
	}
}

func TestAnAskIsServedOnceAndNotAgainAtOnce(t *testing.T) {
	turns := newTurns()
	turns.ask(one, start)
	require.Equal(t, []checkouts.Key{one}, turns.next(1, start).Asked)
	turns.began(one, start)
	require.Empty(t, turns.next(1, start).Asked)

	turns.ask(one, start)
	require.Empty(t, turns.next(1, start.Add(askedPause-1)).Asked)
	require.Equal(t, []checkouts.Key{one}, turns.next(1, start.Add(askedPause)).Asked, "it has only waited")
	require.Empty(t, turns.next(1, start.Add(askLasts)).Asked)
}

func TestAsksAreBounded(t *testing.T) {
	turns := newTurns()
	for i := range 2 * maxAsks {
		turns.ask(checkouts.Key{IntentID: fmt.Sprint(i)}, start)
	}
	require.Len(t, turns.next(1, start).Asked, maxAsks)
}

func TestASlowStoreIsPassedOver(t *testing.T) {
	turns := newTurns()
	for range maxChecksPerStore {
		require.Empty(t, turns.next(1, start).Resting)
		turns.began(one, start)
	}
	require.Equal(t, []string{"eu"}, turns.next(1, start).Resting)
	turns.ended("eu", false, start)
	require.Empty(t, turns.next(1, start).Resting)
}

func TestAFailingStoreIsTriedOneCheckAtATimeUntilOneSucceeds(t *testing.T) {
	turns := newTurns()
	for range failuresToRest {
		require.Empty(t, turns.next(1, start).Resting)
		turns.began(one, start)
		turns.ended("eu", true, start)
	}
	rested := start.Add(restPause)
	require.Equal(t, []string{"eu"}, turns.next(1, rested.Add(-1)).Resting)
	require.Empty(t, turns.next(1, rested).Resting)
	turns.began(one, rested)
	require.Equal(t, []string{"eu"}, turns.next(1, rested.Add(time.Hour)).Resting)
	turns.ended("eu", false, rested)
	require.Empty(t, turns.next(1, rested).Resting)
	require.Empty(t, turns.stores)
}
