package dispatch

import (
	"math"
	"time"
)

// Rates are in requests a second.
const (
	slowestRate = 0.2
	// Beyond this the throttle is off.
	fastestRate = 2000

	slowDownTo = 0.7
	// The rate grows by so much each second for a while, to stay near the limit, and then doubles.
	carefulGrowth = 1.1
	carefulFor    = 10 * time.Second
)

// throttle finds a shop's rate limit by its 429s, and lets go when they have stopped.
type throttle struct {
	rate     float64 // at slowedAt. It is 0 until the first 429.
	slowedAt time.Time

	// How many were accepted in the second since countedFrom, and in the one before it.
	countedFrom            time.Time
	thisSecond, lastSecond int
}

func (t *throttle) rateAt(now time.Time) float64 {
	if t.rate == 0 {
		return math.Inf(1)
	}
	elapsed := now.Sub(t.slowedAt)
	careful := min(elapsed, carefulFor)
	return t.rate * math.Pow(carefulGrowth, careful.Seconds()) * math.Exp2((elapsed - careful).Seconds())
}

// gap is the least time from a request that begins now to the next.
func (t *throttle) gap(now time.Time) time.Duration {
	if rate := t.rateAt(now); rate < fastestRate {
		return time.Duration(float64(time.Second) / rate)
	}
	return 0
}

func (t *throttle) accepted(now time.Time) {
	t.count(now)
	t.thisSecond++
}

func (t *throttle) count(now time.Time) {
	elapsed := now.Sub(t.countedFrom)
	if elapsed < time.Second {
		return
	}
	t.lastSecond = t.thisSecond
	if elapsed >= 2*time.Second {
		t.lastSecond = 0
	}
	t.thisSecond = 0
	t.countedFrom = now
}

// slowDown counts the refusals of one second as one.
func (t *throttle) slowDown(now time.Time) {
	if now.Sub(t.slowedAt) < time.Second {
		return
	}
	t.count(now)
	taken := float64(max(t.thisSecond, t.lastSecond, 1))
	t.rate = max(min(t.rateAt(now), taken)*slowDownTo, slowestRate)
	t.slowedAt = now
}
