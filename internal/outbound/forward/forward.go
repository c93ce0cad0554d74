// Package forward sends every event to each destination, at least once, as Standard Webhooks.
//
// Each destination has a cursor in the feed, and one replica at a time holds the destination's lease. An event that the
// destination refuses is parked and retried, while later events go on. Where replicas' settings disagree, the replica
// with the newest settings sends, and sets aside the events that only the other replicas want. No event is given up,
// and no destination can hold up another destination, or a webhook.
package forward

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/allscalereceiver/allscale-receiver/internal/base/idle"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/metrics"
	"github.com/allscalereceiver/allscale-receiver/internal/outbound/forward/dispatch"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/feed"
	"github.com/allscalereceiver/allscale-receiver/internal/store/monitor"
)

const (
	// How long a hold on a destination lasts unless it is renewed. If the holder dies, another replica takes over after
	// this long.
	lease = 15 * time.Second
	// How often a replica tries to take the lease of a destination that it does not hold.
	holdInterval = time.Second
)

// Database is what a sender must know about the state of Postgres, to place a new cursor.
type Database interface {
	Prepared() bool
	Status() monitor.Status
	Seen() store.Marks
}

// Forwarder runs one sender for each destination.
type Forwarder struct {
	Outboxes     *feed.Outboxes
	Destinations *feed.Destinations
	Database     Database
	Concurrency  int
	// Timeout bounds a request to a destination, and DatabaseTimeout a statement in Postgres.
	Timeout, DatabaseTimeout time.Duration
	IdleInterval             time.Duration
	Pacer                    *idle.Pacer
	Metrics                  *metrics.Metrics
	Log                      *slog.Logger

	mu      sync.Mutex
	senders map[string]*sender
	running context.Context // nil until Run
	all     sync.WaitGroup

	// measured has the names of the destinations that Measure last published. Only Measure uses it, and it is nil until
	// Measure has first succeeded.
	measured map[string]bool
}

// sender sends to one destination, under one version of its settings. A change to the settings makes a new sender.
type sender struct {
	*Forwarder
	feed.Sender
	configuredAt time.Time
	replaced     atomic.Bool
	started      bool
	stop         context.CancelFunc

	enrolled bool
	// start is the highest seq at which a new cursor may be placed. It keeps the cursor from skipping events that were
	// stored before the cursor could be created, or created again after a restore.
	start atomic.Int64
}

// Configure replaces the destinations. Those that have not changed go on undisturbed.
func (f *Forwarder) Configure(destinations []keyring.Destination) {
	f.mu.Lock()
	defer f.mu.Unlock()
	old := f.senders
	f.senders = map[string]*sender{}
	for _, d := range destinations {
		s := old[d.Name]
		if s == nil || !s.Equal(d) {
			s = f.newSender(d)
		} else {
			delete(old, d.Name)
		}
		f.senders[d.Name] = s
	}
	for _, s := range old {
		s.replaced.Store(f.running == nil || f.running.Err() == nil)
		s.stop()
	}
	f.startSenders()
}

func (f *Forwarder) newSender(d keyring.Destination) *sender {
	s := &sender{Forwarder: f, Sender: feed.Sender{Destination: d, ID: rand.Text()}, configuredAt: time.Now(), stop: func() {}}
	s.start.Store(math.MaxInt64)
	// While Postgres is healthy, the cursor is about to be created, so it can start at the end of the feed. During an
	// outage, it may be created only long after the rescue stream is drained, and would skip those payments. So it
	// starts at the last seq that this replica has seen.
	if f.Database.Prepared() && !f.Database.Status().Current {
		s.start.Store(f.Database.Seen().Payment)
	}
	return s
}

// Enrol makes sure that every configured destination has a cursor in Postgres.
func (f *Forwarder) Enrol(ctx context.Context) error {
	for _, s := range f.current() {
		if err := s.enrol(ctx); err != nil {
			return fmt.Errorf("destination %s: %w", s.Name, err)
		}
	}
	return nil
}

func (s *sender) enrol(ctx context.Context) error {
	if err := s.declare(ctx, lease+s.IdleInterval); err != nil {
		return err
	}
	cursor, err := s.Outboxes.Enrol(ctx, s.Destination, s.start.Load())
	if err == nil {
		s.start.Store(min(s.start.Load(), cursor))
	}
	return err
}

func (f *Forwarder) current() []*sender {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Collect(maps.Values(f.senders))
}

// Run sends until ctx ends. Requests in flight then get a moment to finish.
func (f *Forwarder) Run(ctx context.Context) {
	f.mu.Lock()
	f.running = ctx
	f.startSenders()
	f.mu.Unlock()
	<-ctx.Done()
	f.Configure(nil)
	f.all.Wait()
}

func (f *Forwarder) startSenders() {
	for _, s := range f.senders {
		if f.running != nil && f.running.Err() == nil && !s.started {
			var ctx context.Context
			ctx, s.stop = context.WithCancel(f.running)
			s.started = true
			f.Metrics.Forward.Announce(s.Name)
			f.all.Go(func() { s.run(ctx) })
			f.all.Go(func() { s.keepDeclaring(ctx) })
		}
	}
}

func (s *sender) run(ctx context.Context) {
	shop := newShop(s.Destination, s.Concurrency, s.Timeout)
	defer shop.close()
	var pace dispatch.Pace
	sometimes := rate.Sometimes{Interval: time.Minute}
	for {
		outbox, err := s.hold(ctx)
		if outbox != nil {
			err = newSession(s, outbox, shop, &pace).run(ctx)
		}
		// Enrol again after any failure, since a restore may have removed the destination's row, or brought back older
		// filters.
		s.enrolled = s.enrolled && err == nil
		if err != nil && ctx.Err() == nil && !errors.Is(err, feed.ErrLeaseLost) && !store.Unreachable(err) {
			sometimes.Do(func() {
				s.Log.Warn("forwarding is held up, and will be tried again", "destination", s.Name, "error", err)
			})
		}
		if !s.Pacer.Wait(ctx, holdInterval) {
			return
		}
	}
}

// hold enrols the destination if need be, and tries to take its lease. It returns a nil outbox if the database is not
// prepared, the destination is paused, or another sender has the lease or newer settings.
func (s *sender) hold(ctx context.Context) (outbox *feed.Outbox, err error) {
	if !s.Database.Prepared() {
		return outbox, nil
	}
	if !s.enrolled {
		if err := s.enrol(ctx); err != nil {
			return nil, err
		}
		s.enrolled = true
	}
	return s.Outboxes.Hold(ctx, s.Sender, lease)
}

// Measure publishes each destination's backlog as metrics, even for a destination that has left the settings. Every
// replica publishes the same figures. If there are no destinations, it queries Postgres only once.
func (f *Forwarder) Measure(ctx context.Context) (more bool, err error) {
	if f.measured != nil && len(f.measured) == 0 && len(f.current()) == 0 {
		return false, nil
	}
	ctx, cancel := context.WithTimeout(ctx, f.DatabaseTimeout)
	defer cancel()
	destinations, err := f.Destinations.All(ctx)
	if err != nil {
		return false, err
	}
	gone := f.measured
	f.measured = map[string]bool{}
	for _, d := range destinations {
		var age time.Duration
		if d.OldestAt != nil {
			age = max(0, time.Since(*d.OldestAt))
		}
		f.Metrics.Forward.Set(d.Name, d.Backlog, d.Parked, age)
		f.measured[d.Name] = true
		delete(gone, d.Name)
	}
	for name := range gone {
		f.Metrics.Forward.Forget(name)
	}
	return false, nil
}
