package batch

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// doubler answers each item with its double once it is let through the gate.
func doubler(gate <-chan struct{}, batches *[][]int) *Queue[int, int] {
	return &Queue[int, int]{
		FullWeight: 2, Weight: func(int) int { return 1 }, Timeout: time.Second,
		Run: func(_ context.Context, items []int) (results []Result[int]) {
			<-gate
			*batches = append(*batches, items)
			for _, item := range items {
				results = append(results, Result[int]{Value: 2 * item})
			}
			return results
		},
	}
}

func TestLoneCallerStartsAtOnceAndLaterOnesShare(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var batches [][]int
		gate := make(chan struct{})
		start := time.Now()
		queue := doubler(gate, &batches)
		for item := 1; item <= 8; item++ {
			go func() { assert.Equal(t, []Result[int]{{Value: 2 * item}}, queue.Do(item)) }()
			synctest.Wait()
		}
		close(gate)
		synctest.Wait()

		require.Equal(t, [][]int{{1}, {2, 3}, {4, 5, 6, 7}, {8}}, batches)
		require.Equal(t, start, time.Now(), "the fake clock moves only if something waits for a timer")
	})
}

func TestCallersOfAHungBatchLeaveInTimeAndAreNotRunLater(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var batches [][]int
		gate := make(chan struct{})
		start := time.Now()
		queue := doubler(gate, &batches)
		go queue.Do(1)
		synctest.Wait()

		require.ErrorIs(t, queue.Do(2)[0].Err, ErrTimeout)
		require.Equal(t, time.Second, time.Since(start))

		time.Sleep(time.Millisecond) // the fake clock
		close(gate)
		require.Equal(t, []Result[int]{{Value: 6}, {Value: 8}}, queue.Do(3, 4))
		require.Equal(t, [][]int{{1}, {3, 4}}, batches)
	})
}
