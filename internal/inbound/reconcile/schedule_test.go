package reconcile

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
)

// stuckAt is a watch that has had one status all its life.
func stuckAt(status payload.Status, age time.Duration) checkouts.Watch {
	return checkouts.Watch{Status: &status, Age: age, InStatusFor: age}
}

func answering(status payload.Status) func(time.Duration) checkouts.Next {
	return func(age time.Duration) checkouts.Next { return whileUnpaid(stuckAt(status, age), status) }
}

func failing(unknownID bool) func(time.Duration) checkouts.Next {
	return func(age time.Duration) checkouts.Next { return afterFailure(checkouts.Watch{Age: age}, unknownID) }
}

func denied(age time.Duration) checkouts.Next {
	return afterFinding(checkouts.Watch{Age: age, PaidFor: &age}, payload.Intent{Status: payload.StatusTimeout}, NotPaid, time.Minute)
}

func TestEveryWatchBacksOffAndEnds(t *testing.T) {
	for name, c := range map[string]struct {
		next           func(age time.Duration) checkouts.Next
		lasts, longest time.Duration
		end            checkouts.EndReason
	}{
		"never paid":   {answering(payload.StatusCreated), 30 * day, 3 * day, checkouts.EndGaveUp},
		"under review": {answering(payload.StatusInReview), 30 * day, time.Hour, checkouts.EndGaveUp},
		"API down":     {failing(false), 30 * day, time.Hour, checkouts.EndGaveUp},
		"denied":       {denied, 30 * day, day, checkouts.EndFinal},
		"unknown id":   {failing(true), 10 * time.Minute, time.Hour, checkouts.EndNotFound},
	} {
		var age, pause time.Duration
		next := c.next(0)
		require.Equal(t, 2*time.Second, next.In, name)
		for next.End == "" {
			require.True(t, next.In >= pause || age+next.In == c.lasts, "%s: only the last pause is cut short", name)
			require.LessOrEqual(t, next.In, c.longest, name)
			require.LessOrEqual(t, next.In, max(time.Hour, age/2), "%s: a longer pause is taken for a wrong clock's", name)
			if age < time.Minute && name != "denied" {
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

func TestAnAbandonedCheckoutCostsAboutFortyCalls(t *testing.T) {
	for _, status := range []payload.Status{payload.StatusCreated, payload.StatusPaying} {
		calls := 1
		for age := time.Duration(0); answering(status)(age).End == ""; age += answering(status)(age).In {
			calls++
		}
		require.InDelta(t, 42, calls, 2)
	}
}

func TestMoneyThatMovesIsFollowedCloselyHoweverOldItsCheckout(t *testing.T) {
	const received = payload.Status(3)
	require.Equal(t, 2*time.Second, whileUnpaid(stuckAt(payload.StatusCreated, day), received).In)
	justMoved := checkouts.Watch{Status: new(received), Age: day, InStatusFor: 20 * time.Second}
	require.Equal(t, 5*time.Second, whileUnpaid(justMoved, received).In)
	require.Equal(t, 5*time.Second, afterFailure(justMoved, true).In)
}

func TestOnlyACheckThatWasScheduledForTheLimitEndsAWatch(t *testing.T) {
	const age = 40 * day
	for name, next := range map[string]func(checkouts.Watch) checkouts.Next{
		"unpaid":  func(w checkouts.Watch) checkouts.Next { return whileUnpaid(w, payload.StatusCreated) },
		"moved":   func(w checkouts.Watch) checkouts.Next { return whileUnpaid(w, payload.StatusInReview) },
		"failing": func(w checkouts.Watch) checkouts.Next { return afterFailure(w, false) },
		"unknown": func(w checkouts.Watch) checkouts.Next { return afterFailure(w, true) },
		"paid": func(w checkouts.Watch) checkouts.Next {
			w.PaidFor = &w.Age
			return afterFailure(w, true)
		},
	} {
		require.Equal(t, checkouts.Next{In: day}, next(checkouts.Watch{Age: age, Overdue: age - time.Minute}), "%s: the clock has jumped", name)
		require.Equal(t, checkouts.Next{In: time.Hour}, next(checkouts.Watch{Age: age, Overdue: -time.Hour}), "%s: a shop has asked", name)
		require.NotEmpty(t, next(checkouts.Watch{Age: age, Overdue: time.Second}).End, name)
	}
}

func TestNoPauseOfAYoungWatchLooksLikeAWrongClocks(t *testing.T) {
	require.Equal(t, time.Hour, afterFinding(checkouts.Watch{}, payload.Intent{}, Waiting, day).In)
	require.Equal(t, time.Hour, afterFinding(checkouts.Watch{PaidFor: new(20 * day)}, payload.Intent{}, NotPaid, time.Minute).In)
}
