package idle_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/base/idle"
)

// rounds runs a loop of one round a second on the fake clock, and returns when each came.
func rounds(t *testing.T, interval, length time.Duration, meanwhile func(*idle.Pacer)) (seconds []int) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), length+time.Millisecond)
		defer cancel()
		pacer := idle.New(interval, func() {})
		start := time.Now()
		go meanwhile(pacer)
		for pacer.Wait(ctx, time.Second) {
			seconds = append(seconds, int(time.Since(start).Seconds()))
		}
	})
	return seconds
}

func TestIdleLoopsRunOnceAnInterval(t *testing.T) {
	require.Equal(t, []int{1, 2, 3, 4, 5, 6, 7, 8, 9, 70, 130}, rounds(t, time.Minute, 3*time.Minute, func(*idle.Pacer) {}))
	require.Len(t, rounds(t, 0, 3*time.Minute, func(*idle.Pacer) {}), 180)
}

func TestWorkWakesThemAtOnce(t *testing.T) {
	require.Equal(t, []int{30, 31, 32, 33, 34, 35, 36, 37, 38, 39, 100}, rounds(t, time.Minute, 2*time.Minute, func(pacer *idle.Pacer) {
		time.Sleep(30 * time.Second) // the fake clock
		pacer.Busy()
	})[9:])
}
