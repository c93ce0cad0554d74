package dispatch

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/store/feed"
)

// failFor sends to a shop that fails everything, on a made-up clock, and returns the pauses.
func failFor(t *Pace, span time.Duration, fresh bool) (pauses []time.Duration) {
	start := time.Now()
	now := start
	for now.Sub(start) < span {
		t.lastStart = now
		t.note(&Failure{}, fresh, now)
		pause := t.opensAt(fresh).Sub(now)
		pauses = append(pauses, pause)
		now = now.Add(pause)
	}
	return pauses
}

func TestAShopThatIsDownIsAskedLessAndLess(t *testing.T) {
	var down Pace
	pauses := failFor(&down, time.Hour, true)
	require.True(t, slices.IsSorted(pauses))
	require.Equal(t, 200*time.Millisecond, pauses[20], "twenty refusals cost seconds")
	require.Equal(t, 30*time.Second, slices.Max(pauses), "its return is seen within a minute")
	require.Less(t, len(pauses), 200)

	down.note(nil, true, down.lastStart)
	require.Equal(t, down.lastStart, down.opensAt(false), "one success ends it")
}

func TestRetriesNeverHoldUpANewEvent(t *testing.T) {
	var refusing Pace
	failFor(&refusing, time.Hour, false)
	refusing.note(&Failure{Busy: true, RetryAfter: time.Hour}, false, refusing.lastStart)
	require.Equal(t, gentlePause, refusing.opensAt(true).Sub(refusing.lastStart))

	refusing.note(&Failure{Busy: true, RetryAfter: time.Hour}, true, refusing.lastStart)
	require.Equal(t, time.Minute, refusing.opensAt(true).Sub(refusing.lastStart))
}

func TestRetriesGrowWithJitterToAnHour(t *testing.T) {
	jitter := rand.New(rand.NewPCG(1, 2))
	for attempts, most := range map[int]time.Duration{0: 2 * time.Second, 3: 16 * time.Second, 11: time.Hour, 1000: time.Hour} {
		seen := map[time.Duration]bool{}
		for range 100 {
			delay := retryDelay(feed.Outgoing{Attempts: attempts, OthersAccepted: true}, &Failure{}, jitter)
			require.True(t, most/2 <= delay && delay <= most, "%d: %s", attempts, delay)
			require.LessOrEqual(t, retryDelay(feed.Outgoing{Attempts: attempts}, &Failure{}, jitter), 30*time.Second)
			seen[delay] = true
		}
		require.Greater(t, len(seen), 50)
	}
}
