package dispatch

import (
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/store/feed"
)

// world is all that a Plan has around it: a clock, a shop, and what Postgres keeps.
type world struct {
	random *rand.Rand
	now    time.Time

	feed      []feed.Outgoing // event n is at n-1
	cursor    int64
	parked    map[int64]parking
	delivered map[int64]bool

	concurrency int
	pace        Pace
	plan        *Plan
	inFlight    []int64
	exchange    *Exchange
}

type parking struct {
	attempts int
	retryAt  time.Time
}

func newWorld(seed uint64) *world {
	return &world{random: rand.New(rand.NewPCG(seed, 0)), now: epoch, parked: map[int64]parking{}, delivered: map[int64]bool{}}
}

// publish adds events. Without data, they are not wanted.
func (w *world) publish(count int, data []byte) {
	for range count {
		w.feed = append(w.feed, feed.Outgoing{Event: feed.Event{Seq: int64(len(w.feed) + 1), Data: data}})
	}
}

// hold is a new session, which knows only what was saved.
func (w *world) hold() {
	w.plan = New(w.cursor, w.concurrency, &w.pace, w.random)
	w.inFlight = nil
	w.exchange = nil
}

// release ends a session as a stop does.
func (w *world) release() {
	w.finishExchange(succeeds)
	for _, seq := range w.inFlight {
		w.plan.CutShort(seq)
	}
	w.save(w.plan.Progress())
	w.hold()
}

func (w *world) startRequests() time.Duration {
	for {
		event, wait := w.plan.NextRequest(w.now)
		if event == nil {
			return wait
		}
		w.inFlight = append(w.inFlight, event.Seq)
	}
}

func (w *world) answer(place int, failure *Failure) {
	seq := w.inFlight[place]
	w.inFlight = slices.Delete(w.inFlight, place, place+1)
	if failure == nil {
		w.delivered[seq] = true
	}
	w.plan.Answered(seq, failure, w.now)
}

func (w *world) startExchange() time.Duration {
	x, wait := w.plan.NextExchange(w.now)
	if x != nil {
		w.exchange = x
	}
	return wait
}

type fate int

const (
	succeeds fate = iota
	fails
	failsAfterWriting
)

func (w *world) finishExchange(its fate) {
	x := w.exchange
	if x == nil {
		return
	}
	w.exchange = nil
	if x.Save != nil && its != fails {
		w.save(*x.Save)
	}
	var outcome Outcome
	if its == succeeds {
		outcome = Outcome{Saved: x.Save != nil, Read: x.Read}
	}
	if outcome.Saved && x.FindDue {
		outcome.Due = w.due(x.InHand)
	}
	if outcome.Read {
		outcome.Page = w.page(x.After)
	}
	w.plan.Exchanged(x, outcome)
}

func (w *world) save(progress feed.Progress) {
	w.cursor = progress.Cursor
	for _, r := range progress.Refused {
		w.parked[r.Seq] = parking{w.parked[r.Seq].attempts + 1, r.RetryAt}
	}
	for _, seq := range progress.Unparked {
		delete(w.parked, seq)
	}
}

func (w *world) due(except []int64) (events []feed.Outgoing) {
	for _, seq := range slices.Sorted(maps.Keys(w.parked)) {
		if len(events) < DueEvents && !w.parked[seq].retryAt.After(w.now) && !slices.Contains(except, seq) {
			events = append(events, feed.Outgoing{Event: w.feed[seq-1].Event, Attempts: w.parked[seq].attempts})
		}
	}
	return events
}

func (w *world) page(after int64) []feed.Outgoing {
	rest := w.feed[after:]
	size := 0
	for i, event := range rest {
		if i == PageEvents || size >= 1<<20 {
			return rest[:i]
		}
		size += len(event.Data)
	}
	return rest
}
