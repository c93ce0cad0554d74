package forward

import (
	"cmp"
	"context"
	"math/rand/v2"
	"time"

	"golang.org/x/time/rate"

	"github.com/allscalereceiver/allscale-receiver/internal/outbound/forward/dispatch"
	"github.com/allscalereceiver/allscale-receiver/internal/store/feed"
)

// How long requests in flight are given to finish when a session ends.
const grace = 3 * time.Second

// session is one unbroken period of holding a destination's lease. It decides nothing: it does the I/O that its plan
// asks for, and reports the results to the plan.
type session struct {
	*sender
	outbox *feed.Outbox
	shop   *shop
	plan   *dispatch.Plan

	// Requests to the shop and exchanges with Postgres run in their own goroutines, and report to run on these
	// channels.
	answers   chan answer
	exchanges chan exchanged
	nextEvent <-chan struct{}
	sometimes rate.Sometimes
}

type exchanged struct {
	asked     *dispatch.Exchange
	outcome   dispatch.Outcome
	nextEvent <-chan struct{}
	err       error
}

func newSession(s *sender, outbox *feed.Outbox, shop *shop, pace *dispatch.Pace) *session {
	jitter := rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())) //nolint:gosec // It guards nothing.
	return &session{
		sender:    s,
		outbox:    outbox,
		shop:      shop,
		plan:      dispatch.New(outbox.Cursor(), s.Concurrency, pace, jitter),
		answers:   make(chan answer, s.Concurrency),
		exchanges: make(chan exchanged, 1),
		sometimes: rate.Sometimes{Interval: 10 * time.Second},
	}
}

// run sends until ctx ends, a save says to stop, the replica falls idle, an exchange fails, or the lease is lost.
func (s *session) run(ctx context.Context) (err error) {
	work, abort := context.WithCancel(context.WithoutCancel(ctx))
	defer abort()
	timer := time.NewTimer(0)
	defer timer.Stop()
	for err == nil && ctx.Err() == nil && !s.plan.Stopped() && (s.plan.HasWork() || !s.Pacer.Asleep()) {
		now := time.Now()
		timer.Reset(min(s.startRequests(work, now), s.startExchange(work, now)))
		select {
		case a := <-s.answers:
			s.noteAnswer(a)
		case x := <-s.exchanges:
			s.noteExchange(x)
			err = x.err
		case <-s.nextEvent:
			s.nextEvent = nil
			s.plan.Woken()
		case <-timer.C:
		case <-ctx.Done():
		}
	}
	defer time.AfterFunc(grace, abort).Stop()
	return cmp.Or(s.end(work), err)
}

func (s *session) startRequests(ctx context.Context, now time.Time) time.Duration {
	for {
		event, wait := s.plan.NextRequest(now)
		if event == nil {
			return wait
		}
		go func() { s.answers <- s.shop.send(ctx, *event) }()
	}
}

func (s *session) noteAnswer(a answer) {
	s.plan.Answered(a.seq, a.failure, time.Now())
	if a.page {
		s.plan.AnsweredWithAPage(a.seq)
	}
	s.Metrics.Forward.Count(s.Name, a.failure == nil)
	s.Pacer.Busy()
	if a.failure != nil {
		s.sometimes.Do(func() {
			s.Log.Warn("an event was not delivered, and will be sent again", "destination", s.Name, "seq", a.seq, "error", a.failure.WithoutReply())
		})
	}
}

func (s *session) startExchange(ctx context.Context, now time.Time) time.Duration {
	asked, wait := s.plan.NextExchange(now)
	if asked == nil {
		return wait
	}
	go func() { s.exchanges <- s.exchange(ctx, asked) }()
	return dispatch.Never
}

func (s *session) exchange(ctx context.Context, asked *dispatch.Exchange) exchanged {
	ctx, cancel := context.WithTimeout(ctx, s.DatabaseTimeout)
	defer cancel()
	x := exchanged{asked: asked}
	if asked.Save != nil {
		x.outcome.Stop, x.err = s.outbox.Save(ctx, *asked.Save)
		x.outcome.Saved = x.err == nil
	}
	if asked.FindDue && x.err == nil {
		x.outcome.Due, x.err = s.outbox.Due(ctx, asked.InHand, dispatch.DueEvents)
	}
	if asked.Read && x.err == nil {
		x.nextEvent = s.outbox.NextEvent()
		x.outcome.Page, x.err = s.outbox.Next(ctx, asked.After, dispatch.PageEvents)
		x.outcome.Read = x.err == nil
	}
	return x
}

func (s *session) noteExchange(x exchanged) {
	s.plan.Exchanged(x.asked, x.outcome)
	if x.outcome.Read {
		s.nextEvent = x.nextEvent
	}
}

// end waits for the requests and the exchange in flight, saves the progress, and releases the lease.
func (s *session) end(work context.Context) error {
	for s.plan.Exchanging() || s.plan.InFlight() > 0 {
		select {
		case x := <-s.exchanges:
			s.noteExchange(x) // if the exchange failed, the last save below will fail too
		case a := <-s.answers:
			if a.failure != nil && work.Err() != nil {
				s.plan.CutShort(a.seq)
			} else {
				s.noteAnswer(a)
			}
		}
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(work), s.DatabaseTimeout)
	defer cancel()
	last := s.plan.Progress()
	last.Release = true
	_, err := s.outbox.Save(ctx, last)
	return err
}
