package dispatch

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/time/rate"
)

// drain sends all of the feed to a shop that answers in 5 ms, and takes what allows lets through.
func (w *world) drain(allows func(time.Time) bool) (requests int, took time.Duration) {
	start := w.now
	w.plan.Woken()
	for len(w.delivered) < len(w.feed) {
		wait := min(w.startRequests(), w.startExchange())
		if len(w.inFlight) > 0 || w.exchange != nil {
			wait = 5 * time.Millisecond
		}
		w.now = w.now.Add(wait)
		for len(w.inFlight) > 0 {
			requests++
			if allows(w.now) {
				w.answer(0, nil)
			} else {
				w.answer(0, &Failure{Text: "HTTP 429", Busy: true, TooFast: true})
			}
		}
		w.finishExchange(succeeds)
	}
	return requests, w.now.Sub(start)
}

func TestARateLimitIsFoundKeptAndForgotten(t *testing.T) {
	bucket := func(burst int) func(time.Time) bool {
		limiter := rate.NewLimiter(20, burst)
		return func(now time.Time) bool { return limiter.AllowN(now, 1) }
	}
	inSecond := map[int64]int{}
	for name, allows := range map[string]func(time.Time) bool{
		"a bucket of 20":  bucket(20),
		"a bucket of 100": bucket(100),
		"a bucket of 1":   bucket(1),
		"fixed windows": func(now time.Time) bool {
			inSecond[now.Unix()]++
			return inSecond[now.Unix()] <= 20
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(1)
			w.concurrency = 8
			w.hold()
			w.publish(400, smallEvent)
			requests, took := w.drain(allows)
			t.Log(requests, took)
			require.Less(t, requests, 520)
			require.Less(t, took, 45*time.Second, "the limit itself needs 20 s")

			w.publish(10_000, smallEvent)
			_, took = w.drain(func(time.Time) bool { return true })
			require.Less(t, took, 30*time.Second, "at 20 a second it would be 500 s")
		})
	}
}
