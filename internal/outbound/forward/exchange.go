package forward

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/patience"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// exchange is one turn with Postgres, which runs beside the requests: save the
// progress, look for parked events that are due, read the next page.
type exchange struct {
	saving, reading bool
	progress        store.Progress

	saved, paused bool
	due, page     []store.Outgoing
	nextEvent     <-chan struct{}
	err           error
}

// startExchange starts one if it is time, and otherwise says when it will be.
func (s *session) startExchange(ctx context.Context, now time.Time) (wait time.Duration) {
	if s.exchanging {
		return never
	}
	saveIn, readIn := s.savedAt.Add(renewInterval).Sub(now), never
	if s.cursor != s.outbox.Cursor || s.unsaved.Delivered || s.unsaved.LastError != "" {
		saveIn = s.savedAt.Add(saveInterval).Sub(now)
	}
	if s.nextEvent == nil && s.hasRoom() {
		readIn = s.readAt.Add(readInterval).Sub(now)
	}
	if wait = min(saveIn, readIn); wait > 0 {
		return wait
	}

	// Each save also reads, in case a wake-up was missed.
	x := exchange{saving: saveIn <= 0, reading: s.hasRoom()}
	if x.saving {
		x.progress, s.unsaved, s.savedAt = s.unsaved, store.Progress{}, now
		x.progress.Cursor = s.cursor
	}
	if x.reading {
		s.readAt = now
	}
	s.exchanging = true
	after, inHand, wantDue := s.readTo, slices.Collect(maps.Keys(s.retrying)), len(s.due) == 0
	go func() { s.exchanges <- x.run(ctx, s.DB, s.outbox, after, inHand, wantDue) }()
	return never
}

func (x exchange) run(ctx context.Context, db *store.DB, outbox *store.Outbox, after int64, inHand []int64, wantDue bool) exchange {
	ctx, cancel := context.WithTimeout(ctx, patience.Of(store.Timeout))
	defer cancel()
	if x.saving {
		x.paused, x.err = outbox.Save(ctx, x.progress)
		if x.saved = x.err == nil; x.saved && wantDue {
			x.due, x.err = outbox.Due(ctx, inHand, dueEvents)
		}
	}
	if x.reading && x.err == nil {
		x.nextEvent = db.NextEvent()
		x.page, x.err = outbox.Next(ctx, after, pageEvents)
	}
	return x
}

func (s *session) absorb(x exchange) error {
	s.exchanging, s.paused = false, s.paused || x.paused
	if x.saving && !x.saved { // it goes with the last save
		s.unsaved.Refused, s.unsaved.Unparked = append(x.progress.Refused, s.unsaved.Refused...), append(x.progress.Unparked, s.unsaved.Unparked...)
		return x.err
	}
	for _, refusal := range x.progress.Refused {
		delete(s.retrying, refusal.Seq)
	}
	for _, seq := range x.progress.Unparked {
		delete(s.retrying, seq)
	}
	for _, event := range x.due {
		// One beyond the cursor was parked by an earlier session, and is about to be sent as new.
		if event.Seq <= s.cursor || s.settled[event.Seq] {
			s.due, s.retrying[event.Seq] = append(s.due, event), true
		}
	}
	if x.reading && x.err == nil {
		if s.add(x.page); !store.MayHaveMore(x.page, pageEvents) {
			s.nextEvent = x.nextEvent
		} else {
			s.nextEvent, s.readAt = nil, time.Time{}
		}
		// A reader has now seen this seq, so it must never be drawn again.
		s.DB.Remember(store.Marks{Payment: s.readTo})
	}
	return x.err
}
