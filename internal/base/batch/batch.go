// Package batch lets concurrent callers share one round trip.
//
// No caller waits for a batch to fill: a lone caller starts at once, and those who arrive meanwhile form the next
// batch. A caller cannot cancel a batch, so a caller that goes away never costs the others their write.
package batch

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"sync"
	"time"
)

// ErrTimeout means that no result came in time. The work may still happen.
var ErrTimeout = errors.New("no answer in time")

// Result is the value or the error for one item.
type Result[Out any] struct {
	Value Out
	Err   error
}

// Failed gives each of n items the same error.
func Failed[Out any](n int, err error) []Result[Out] {
	results := make([]Result[Out], n)
	for i := range results {
		results[i].Err = err
	}
	return results
}

// Queue gathers items into batches, and runs one at a time. Set its fields
// before the first Do.
type Queue[In, Out any] struct {
	// Run does one batch, and returns a result for each item, in order. It must
	// return when its context ends.
	Run func(context.Context, []In) []Result[Out]
	// A batch takes no further caller once the weights of its items reach
	// FullWeight. Small batches keep Run and its callers busy at the same time,
	// where one large batch has them take turns. But a backlog calls for fewer
	// round trips, so each batch already waiting doubles the limit, up to 8 times.
	Weight     func(In) int
	FullWeight int
	// Timeout bounds one Run, and also the wait of a batch's first caller. When that wait runs out, all the batch's
	// callers get ErrTimeout.
	Timeout time.Duration

	mu      sync.Mutex
	busy    bool
	waiting []*group[In, Out]
}

type group[In, Out any] struct {
	items   []In
	weight  int
	timeout *time.Timer
	results []Result[Out] // nil after a time-out
	done    chan struct{}
}

// Do runs items, in order and in one batch, and waits for their results.
func (q *Queue[In, Out]) Do(items ...In) []Result[Out] {
	g, offset := q.join(items)
	if g == nil {
		// A lone caller runs its batch on its own goroutine, which saves two goroutine wake-ups.
		defer q.handOver()
		return q.run(items)
	}
	<-g.done
	if g.results == nil {
		return Failed[Out](len(items), ErrTimeout)
	}
	return g.results[offset:][:len(items)]
}

// join adds items to the batch that is forming. It returns nil if the queue was idle.
func (q *Queue[In, Out]) join(items []In) (g *group[In, Out], offset int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if !q.busy {
		q.busy = true
		return nil, 0
	}
	if last := len(q.waiting) - 1; last < 0 || q.waiting[last].weight >= q.FullWeight<<min(last, 3) {
		fresh := &group[In, Out]{done: make(chan struct{})}
		fresh.timeout = time.AfterFunc(q.Timeout, func() { q.abandon(fresh) })
		q.waiting = append(q.waiting, fresh)
	}
	g = q.waiting[len(q.waiting)-1]
	offset = len(g.items)
	g.items = append(g.items, items...)
	for _, item := range items {
		g.weight += q.Weight(item)
	}
	return g, offset
}

// abandon gives a batch's callers ErrTimeout. A batch that has not started is also dropped, so that a hung Run builds
// no backlog.
func (q *Queue[In, Out]) abandon(g *group[In, Out]) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting = slices.DeleteFunc(q.waiting, func(other *group[In, Out]) bool { return other == g })
	close(g.done)
}

func (q *Queue[In, Out]) run(items []In) []Result[Out] {
	ctx, cancel := context.WithTimeout(context.Background(), q.Timeout)
	defer cancel()
	return q.Run(ctx, items)
}

// handOver starts a worker for the batches that have formed meanwhile.
func (q *Queue[In, Out]) handOver() {
	if first := q.next(); first != nil {
		go func() {
			for g := first; g != nil; g = q.next() {
				if results := q.run(g.items); g.timeout.Stop() {
					g.results = results
					close(g.done)
				}
				// Yield, so that callers that are ready to run can still join the next batch, which saves round trips.
				runtime.Gosched()
			}
		}()
	}
}

// next takes the oldest batch. If there is none, the queue falls idle.
func (q *Queue[In, Out]) next() *group[In, Out] {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.busy = len(q.waiting) > 0
	if !q.busy {
		return nil
	}
	g := q.waiting[0]
	q.waiting = slices.Delete(q.waiting, 0, 1)
	return g
}
