// Package forward sends every event to each destination, at least once, as
// Standard Webhooks.
//
// A destination has a cursor in the feed, and one replica at a time holds its
// lease. An event that it refuses is parked and retried while the others go on.
// Where replicas disagree, the newest settings send, and set aside what only the others want.
// Nothing is given up, and no destination can hold up another, or a webhook.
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
	// A replica that dies is replaced after this long.
	lease = 15 * time.Second
	// How often a replica that does not hold a destination asks for it.
	holdInterval = time.Second
)

// Database is what a sender must know of it, to place a new cursor.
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

	// measured is Measure's own. It is nil until that has run.
	measured map[string]bool
}

// sender is one destination, as it is configured now.
type sender struct {
	*Forwarder
	feed.Sender
	configuredAt time.Time
	replaced     atomic.Bool
	started      bool
	stop         context.CancelFunc

	enrolled bool
	// A new cursor goes no later than this. So nothing is skipped that was stored
	// before the cursor could be made, or made again after a restore.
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
	// While all is well, the present is a moment away. While Postgres is not, it may be long after a drain.
	if f.Database.Prepared() && !f.Database.Status().Current {
		s.start.Store(f.Database.Seen().Payment)
	}
	return s
}

// Enrol gives every destination its cursor.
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
		// After any failure, since a restore may have taken the row, or brought back older filters.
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

// hold returns nil if it is not this sender's turn.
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

// Measure publishes each destination's backlog, also of one that has left the settings.
// It is the same on every replica. With nothing to forward, it looks only once.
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
