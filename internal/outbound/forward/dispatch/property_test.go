package dispatch

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// stumble takes one step of a bad day.
func (w *world) stumble() {
	w.startRequests()
	w.startExchange()
	failures := []*Failure{nil, nil, nil, refusal, noRoute, {Text: "HTTP 429", Busy: true, RetryAfter: 3 * time.Second}}
	switch step := w.random.IntN(100); {
	case step < 50 && len(w.inFlight) > 0:
		w.answer(w.random.IntN(len(w.inFlight)), failures[w.random.IntN(len(failures))])
	case step < 65:
		w.now = w.now.Add(time.Duration(w.random.IntN(500)) * time.Millisecond)
	case step < 85:
		w.finishExchange(succeeds)
	case step < 88:
		w.finishExchange(fails + fate(w.random.IntN(2)))
	case step < 95:
		w.publish(w.random.IntN(8), smallEvent)
		w.publish(w.random.IntN(2), nil)
	case step < 98:
		w.plan.Woken()
	case step < 99:
		w.release()
	default:
		w.hold() // a crash
	}
}

// broken names the first promise that does not hold.
func (w *world) broken() string {
	for _, event := range w.feed[:w.cursor] {
		if event.Data != nil && !w.delivered[event.Seq] && w.parked[event.Seq].attempts == 0 {
			return fmt.Sprint("the saved cursor has passed event ", event.Seq)
		}
	}
	for _, seq := range w.inFlight {
		if w.feed[seq-1].Data == nil {
			return fmt.Sprint("an event that is not wanted was sent: ", seq)
		}
	}
	switch p := w.plan; {
	case len(w.inFlight) > w.concurrency || len(w.inFlight) != p.InFlight():
		return "the requests in flight are too many, or miscounted"
	case len(slices.Compact(slices.Sorted(slices.Values(w.inFlight)))) != len(w.inFlight):
		return "an event is in flight twice"
	case len(p.inHand) != len(p.waitingLine)+len(p.dueLine)+len(p.unsaved)+p.InFlight():
		return "an event in hand is in no line, or in two"
	case len(p.waitingLine) > refillBelow+PageEvents+w.concurrency || len(p.dueLine) > DueEvents:
		return "a line has outgrown its bound"
	}
	return ""
}

// recover runs a good day, and sleeps only as long as the plan says.
func (w *world) recover() {
	for range 2000 {
		wait := min(w.startRequests(), w.startExchange())
		if len(w.inFlight) == 0 && w.exchange == nil {
			w.now = w.now.Add(wait)
		}
		for len(w.inFlight) > 0 {
			w.answer(0, nil)
		}
		w.finishExchange(succeeds)
		if w.cursor == int64(len(w.feed)) && len(w.parked) == 0 {
			return
		}
	}
}

func TestNoEventIsPassedOverAndEachIsDeliveredInTheEnd(t *testing.T) {
	for seed := range uint64(40) {
		w := newWorld(seed)
		w.concurrency = 1 + w.random.IntN(8)
		w.publish(w.random.IntN(2*PageEvents), smallEvent)
		w.hold()
		for step := range 400 {
			w.stumble()
			if problem := w.broken(); problem != "" {
				t.Fatalf("seed %d, step %d: %s", seed, step, problem)
			}
		}
		require.NotEmpty(t, w.delivered, "seed %d", seed)

		w.recover()
		require.Empty(t, w.broken(), "seed %d", seed)
		require.EqualValues(t, len(w.feed), w.cursor, "seed %d", seed)
		require.Empty(t, w.parked, "seed %d", seed)
		require.Empty(t, w.plan.inHand, "seed %d", seed)
		require.Zero(t, w.plan.waitingBytes, "seed %d", seed)
	}
}
