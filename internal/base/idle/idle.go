// Package idle lets every background loop fall silent together, so that a
// metered Redis is not charged for nothing and a sleeping Postgres may sleep.
package idle

import (
	"context"
	"sync"
	"time"
)

// After is how long a replica stays awake with nothing to do.
const After = 10 * time.Second

// Pacer spaces the rounds of background loops. It is safe for concurrent use.
type Pacer struct {
	// ShortestPause, if set, lengthens every pause to at least this.
	ShortestPause time.Duration

	interval time.Duration
	onSleep  func()

	mu       sync.Mutex
	sleepsAt time.Time
	woken    chan struct{} // nil unless a loop is waiting for it
	hurried  chan struct{}
}

// New returns a pacer under which idle loops run one round each interval. With an
// interval of 0 they never sleep. Each loop calls onSleep as it falls asleep.
func New(interval time.Duration, onSleep func()) *Pacer {
	return &Pacer{interval: interval, onSleep: onSleep, sleepsAt: time.Now().Add(After), hurried: make(chan struct{})}
}

// Busy reports that there is work. It wakes the loops, and keeps them awake for the duration After.
func (p *Pacer) Busy() {
	if p.interval == 0 {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.sleepsAt = time.Now().Add(After)
	if p.woken != nil {
		close(p.woken)
		p.woken = nil
	}
}

// Hurry cuts short the pause of every loop that is between two rounds. It does not wake a loop that has gone to sleep
// because the replica is idle.
func (p *Pacer) Hurry() {
	p.mu.Lock()
	defer p.mu.Unlock()
	close(p.hurried)
	p.hurried = make(chan struct{})
}

// Hurried returns a channel that the next call of Hurry closes.
func (p *Pacer) Hurried() <-chan struct{} {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.hurried
}

// Asleep reports whether the replica is idle. A loop that blocks elsewhere than in Wait should end its round when
// Asleep is true.
func (p *Pacer) Asleep() bool {
	_, woken := p.sleep()
	return woken != nil
}

// Wait returns when a loop's next round is due: after pause, and if the replica
// is idle then, at the end of the interval. It returns false once ctx has ended.
func (p *Pacer) Wait(ctx context.Context, pause time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-p.Hurried():
	case <-time.After(max(pause, p.ShortestPause)):
		if left, woken := p.sleep(); woken != nil {
			p.onSleep()
			select {
			case <-ctx.Done():
			case <-woken:
			case <-time.After(left):
			}
		}
	}
	return ctx.Err() == nil
}

// sleep returns the time left to sleep and a channel that Busy closes, or a nil channel if the replica is awake.
// Intervals are counted from sleepsAt, so that all loops wake together.
func (p *Pacer) sleep() (left time.Duration, woken <-chan struct{}) {
	p.mu.Lock()
	defer p.mu.Unlock()
	asleepFor := time.Since(p.sleepsAt)
	if p.interval == 0 || asleepFor < 0 {
		return 0, nil
	}
	if p.woken == nil {
		p.woken = make(chan struct{})
	}
	return p.interval - asleepFor%p.interval, p.woken
}
