package forward

import (
	"cmp"
	"context"
	"time"

	"golang.org/x/time/rate"

	"github.com/allscalereceiver/allscale-receiver/internal/base/patience"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

const (
	// Under load, the feed is read and the cursor saved no more often than this.
	readInterval, saveInterval = 25 * time.Millisecond, 200 * time.Millisecond
	// With nothing to save, the lease is renewed and parked events are looked for this often.
	renewInterval = time.Second
	dueEvents     = 64
	// How long requests in flight get when a session ends.
	grace = 3 * time.Second
)

// session is one stretch of holding a destination. All its state belongs to the
// goroutine in run. Requests and the exchange with Postgres report back to it.
type session struct {
	*sender
	outbox   *store.Outbox
	shop     *shop
	throttle *throttle

	window
	due []store.Outgoing
	// Parked events that are in hand, or whose fate is not saved yet.
	retrying                  map[int64]bool
	inFlight, retriesInFlight int
	unsaved                   store.Progress

	// nextEvent is nil while the feed may hold more.
	nextEvent       <-chan struct{}
	readAt, savedAt time.Time
	exchanging      bool
	paused          bool

	attempts  chan attempt
	exchanges chan exchange
	sometimes rate.Sometimes
}

type attempt struct {
	store.Outgoing
	failure *failure
}

func newSession(s *sender, outbox *store.Outbox, shop *shop, throttle *throttle) *session {
	return &session{
		sender: s, outbox: outbox, shop: shop, throttle: throttle, window: newWindow(outbox.Cursor), retrying: map[int64]bool{},
		attempts: make(chan attempt, s.Concurrency), exchanges: make(chan exchange, 1), sometimes: rate.Sometimes{Interval: 10 * time.Second},
	}
}

// run sends until ctx ends, the destination is paused, the replica falls idle, or the hold is lost.
func (s *session) run(ctx context.Context) (err error) {
	requests, abort := context.WithCancel(context.WithoutCancel(ctx))
	defer abort()
	timer := time.NewTimer(0)
	defer timer.Stop()
	for err == nil && ctx.Err() == nil && !s.paused && (s.hasWork() || !s.Pacer.Asleep()) {
		now := time.Now()
		timer.Reset(min(s.startRequests(requests, now), s.startExchange(requests, now)))
		select {
		case a := <-s.attempts:
			s.finish(a)
		case x := <-s.exchanges:
			err = s.absorb(x)
		case <-s.nextEvent:
			s.nextEvent = nil
		case <-timer.C:
		case <-ctx.Done():
		}
	}
	defer time.AfterFunc(grace, abort).Stop()
	return cmp.Or(s.end(requests), err)
}

func (s *session) hasWork() bool {
	return s.inFlight+len(s.waiting)+len(s.due) > 0 || s.nextEvent == nil || s.exchanging
}

// startRequests fills the free places, and says when the throttle next allows more.
func (s *session) startRequests(ctx context.Context, now time.Time) (wait time.Duration) {
	for s.inFlight < s.Concurrency {
		freshIn, retryIn := never, never
		if len(s.waiting) > 0 {
			freshIn = s.throttle.opensAt(true).Sub(now)
		}
		// Retries get at most half the places, since they are the likelier to hang.
		if len(s.due) > 0 && s.retriesInFlight < (s.Concurrency+1)/2 {
			retryIn = s.throttle.opensAt(false).Sub(now)
		}

		var event store.Outgoing
		switch {
		// A shop that is failing gets new events first: only they can show that it is up.
		case retryIn <= 0 && (freshIn > 0 || s.throttle.failures < suspectAfter):
			event, s.due = s.due[0], s.due[1:]
			s.retriesInFlight++
		case freshIn <= 0:
			event = s.take()
		default:
			return min(freshIn, retryIn)
		}
		s.inFlight, s.throttle.lastStart = s.inFlight+1, now
		go func() { s.attempts <- attempt{event, s.shop.send(ctx, event.Event)} }()
	}
	return never
}

const never = time.Hour

// finish notes what became of a request.
func (s *session) finish(a attempt) {
	fresh, now := a.Attempts == 0, time.Now()
	if s.inFlight--; !fresh {
		s.retriesInFlight--
	}
	s.throttle.note(a.failure, fresh, now)
	s.Metrics.Forward.Count(s.Name, a.failure == nil)
	s.Pacer.Busy()

	if a.failure == nil {
		if s.unsaved.Delivered = true; !fresh {
			s.unsaved.Unparked = append(s.unsaved.Unparked, a.Seq)
		}
	} else {
		s.unsaved.LastError = a.failure.text
		s.sometimes.Do(func() {
			s.Log.Warn("an event was not delivered, and will be sent again", "destination", s.Name, "seq", a.Seq, "error", a.failure.text)
		})
		if fresh && a.failure.unreached { // the cursor waits
			s.putBack(a.Outgoing)
			return
		}
		s.unsaved.Refused = append(s.unsaved.Refused, store.Refusal{Seq: a.Seq, Error: a.failure.text, RetryAt: now.Add(retryDelay(a.Outgoing, a.failure))})
	}
	if fresh {
		s.settle(a.Seq)
	}
}

// end lets what is under way finish, saves it, and gives the destination up.
func (s *session) end(requests context.Context) error {
	for s.exchanging || s.inFlight > 0 {
		select {
		case x := <-s.exchanges:
			_ = s.absorb(x) // the last save will fail in the same way
		case a := <-s.attempts:
			if a.failure != nil && requests.Err() != nil { // cut short by us
				s.inFlight--
			} else {
				s.finish(a)
			}
		}
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(requests), patience.Of(store.Timeout))
	defer cancel()
	s.unsaved.Cursor, s.unsaved.Release = s.cursor, true
	_, err := s.outbox.Save(ctx, s.unsaved)
	return err
}
