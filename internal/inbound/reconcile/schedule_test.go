package reconcile

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
)

const day = 24 * time.Hour

// stuckAt is a watch that has had one status all its life.
func stuckAt(status payload.Status, age time.Duration) checkouts.Watch {
	return checkouts.Watch{Status: &status, Age: age, InStatusFor: age}
}

func answering(status payload.Status) func(time.Duration) checkouts.Next {
	return func(age time.Duration) checkouts.Next { return afterAnswer(stuckAt(status, age), status) }
}

func failing(unknownID bool) func(time.Duration) checkouts.Next {
	return func(age time.Duration) checkouts.Next { return afterFailure(checkouts.Watch{Age: age}, unknownID) }
}

func TestEveryWatchBacksOffAndEnds(t *testing.T) {
	for name, c := range map[string]struct {
		next           func(age time.Duration) checkouts.Next
		lasts, longest time.Duration
		end            checkouts.EndReason
	}{
		"never paid":   {answering(payload.StatusCreated), 2 * day, 16 * time.Hour, checkouts.EndGaveUp},
		"under review": {answering(payload.StatusInReview), 30 * day, time.Hour, checkouts.EndGaveUp},
		"API down":     {failing(false), 30 * day, time.Hour, checkouts.EndGaveUp},
		"unknown id":   {failing(true), 10 * time.Minute, time.Hour, checkouts.EndNotFound},
	} {
		var age, pause time.Duration
		next := c.next(0)
		require.Equal(t, 2*time.Second, next.In, name)
		for next.End == "" {
			require.True(t, next.In >= pause || age+next.In == c.lasts, "%s: only the last pause is cut short", name)
			require.LessOrEqual(t, next.In, c.longest, name)
			if age < time.Minute {
				require.LessOrEqual(t, next.In, 7*time.Second, name)
			}
			age += next.In
			pause = next.In
			next = c.next(age)
		}
		require.Equal(t, c.end, next.End, name)
		require.True(t, age >= c.lasts && age-pause < c.lasts, "%s ended after %s", name, age)
	}
}

func TestAnAbandonedCheckoutCostsAboutThirtyCalls(t *testing.T) {
	for _, status := range []payload.Status{payload.StatusCreated, payload.StatusPaying} {
		calls := 1
		for age := time.Duration(0); answering(status)(age).End == ""; age += answering(status)(age).In {
			calls++
		}
		require.InDelta(t, 30, calls, 2)
	}
}

func TestMoneyThatMovesIsFollowedCloselyHoweverOldItsCheckout(t *testing.T) {
	const received = payload.Status(3)
	require.Equal(t, 2*time.Second, afterAnswer(stuckAt(payload.StatusCreated, day), received).In)
	justMoved := checkouts.Watch{Status: new(received), Age: day, InStatusFor: 20 * time.Second}
	require.Equal(t, 5*time.Second, afterAnswer(justMoved, received).In)
	require.Equal(t, 5*time.Second, afterFailure(justMoved, true).In)
}
