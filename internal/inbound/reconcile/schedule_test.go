package reconcile

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
)

func TestEveryWatchBacksOffAndEnds(t *testing.T) {
	const day, underReview = 24 * time.Hour, payload.Status(4)
	for name, c := range map[string]struct {
		next  func(age time.Duration) checkouts.Next
		lasts time.Duration
		end   checkouts.EndReason
	}{
		"never paid":   {func(age time.Duration) checkouts.Next { return afterAnswer(payload.StatusCreated, age) }, 2 * day, checkouts.EndGaveUp},
		"under review": {func(age time.Duration) checkouts.Next { return afterAnswer(underReview, age) }, 30 * day, checkouts.EndGaveUp},
		"API down":     {func(age time.Duration) checkouts.Next { return afterFailure(false, age) }, 30 * day, checkouts.EndGaveUp},
		"unknown id":   {func(age time.Duration) checkouts.Next { return afterFailure(true, age) }, 10 * time.Minute, checkouts.EndNotFound},
	} {
		var age, pause time.Duration
		next := c.next(0)
		require.Equal(t, 2*time.Second, next.In, name)
		for next.End == "" {
			require.GreaterOrEqual(t, next.In, pause, name)
			require.LessOrEqual(t, next.In, time.Hour, name)
			age += next.In
			pause = next.In
			next = c.next(age)
		}
		require.Equal(t, c.end, next.End, name)
		require.True(t, age >= c.lasts && age-pause < c.lasts, "%s ended after %s", name, age)
	}
}
