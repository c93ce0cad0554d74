package testenv

import (
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var (
	turnsMu sync.Mutex
	turns   = map[testing.TB][]func(){}
)

// WhileWaiting has Eventually call turn whenever this test waits. A server
// gives it the turn of its background loops, so that no test waits for their intervals.
func WhileWaiting(tb testing.TB, turn func()) {
	tb.Helper()
	turnsMu.Lock()
	defer turnsMu.Unlock()
	turns[tb] = append(turns[tb], turn)
}

func takeTurns(tb testing.TB) {
	tb.Helper()
	turnsMu.Lock()
	all := slices.Clone(turns[tb])
	turnsMu.Unlock()
	for _, turn := range all {
		turn()
	}
}

// Eventually retries assertions until they hold. The limit only ends a test
// that has failed: it is no measure of speed.
func Eventually(tb testing.TB, assertions func(require.TestingT)) {
	tb.Helper()
	began := time.Now()
	nextTurns := began
	require.EventuallyWithT(tb, func(t *assert.CollectT) {
		// Turns grow rarer, down to a running receiver's own pace, since a long wait is one for the clock.
		if now := time.Now(); now.After(nextTurns) && now.Sub(began) > tick/2 {
			takeTurns(tb)
			nextTurns = now.Add(min(2*now.Sub(began), time.Second))
		}
		assertions(t)
	}, 90*time.Second, tick)
}

const tick = 25 * time.Millisecond
