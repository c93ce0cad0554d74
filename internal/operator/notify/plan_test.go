package notify

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/operator/attention"
)

var (
	epoch     = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	redisAway = attention.Concern{Topic: attention.Redis}
	shopAway  = attention.Concern{Topic: attention.Shop, Name: "default"}
	forgeries = attention.Concern{Topic: attention.Signatures}
)

// timeline is one replica on a made-up clock.
type timeline struct {
	watcher
	history
	now time.Time

	troubles     []attention.Concern
	open, untold int
	blind, fails bool
	said         []string
}

func newTimeline() *timeline {
	return &timeline{watcher: watcher{notifyAfter: 5 * time.Minute}, now: epoch}
}

func (l *timeline) opens(count int) {
	l.open += count
	l.untold += count
}

// passes looks each second, or over a long span each minute.
func (l *timeline) passes(span time.Duration) {
	step := time.Second
	if span > 2*time.Hour {
		step = time.Minute
	}
	for range span / step {
		l.looks()
		l.now = l.now.Add(step)
	}
}

func (l *timeline) looks() {
	v := view{concerns: slices.Clone(l.troubles), untold: l.untold, sees: func(attention.Topic) bool { return !l.blind }}
	if l.open > 0 {
		v.concerns = append(v.concerns, attention.Concern{Topic: attention.Cases, Count: int64(l.open)})
	}
	l.history = l.withoutFutureTimes(l.now)
	n, _ := l.look(v, l.history, l.now)
	if n.isEmpty() || l.opensAt().After(l.now) {
		return
	}
	l.history = l.after(n, !l.fails, l.now)
	if l.fails {
		return
	}
	words := []string{l.now.Sub(epoch).String()}
	for word, count := range map[string]int{"begun": len(n.begun), "ended": len(n.ended), "again": len(n.reminders)} {
		if count > 0 {
			words = append(words, fmt.Sprint(word, "=", count))
		}
	}
	if n.newCases {
		words = append(words, fmt.Sprint("cases=", l.untold))
		l.untold = 0
	}
	l.said = append(l.said, strings.Join(words, " "))
}

func TestAnOutageIsToldOnceItHasLastedAndSoIsItsEnd(t *testing.T) {
	l := newTimeline()
	l.troubles = []attention.Concern{redisAway}
	l.passes(4 * time.Minute)
	l.troubles = nil
	l.passes(time.Minute)
	require.Empty(t, l.said, "it was too short")

	l.troubles = []attention.Concern{redisAway}
	l.passes(10 * time.Minute)
	l.troubles = nil
	l.passes(5 * time.Second) // a flicker
	l.troubles = []attention.Concern{redisAway}
	l.passes(55 * time.Second)
	l.troubles = nil
	l.passes(time.Hour)
	require.Equal(t, []string{"10m0s begun=1", "16m30s ended=1"}, l.said)
}

func TestWhatCannotBeSeenIsNotOver(t *testing.T) {
	l := newTimeline()
	l.troubles = []attention.Concern{shopAway}
	l.passes(6 * time.Minute)
	l.troubles = nil
	l.blind = true
	l.passes(time.Hour)
	require.Equal(t, []string{"5m0s begun=1"}, l.said)
}

func TestAnOutageThatNoMessageGotThroughForIsToldAfterwards(t *testing.T) {
	l := newTimeline()
	l.troubles = []attention.Concern{redisAway}
	l.fails = true
	l.passes(10 * time.Minute)
	l.troubles = nil
	l.fails = false
	l.passes(time.Hour)
	require.Equal(t, []string{"10m30s ended=1"}, l.said)
}

func TestWhatStaysOpenIsToldAgainInOneMessageADay(t *testing.T) {
	l := newTimeline()
	l.opens(1)
	l.passes(time.Hour)
	l.troubles = []attention.Concern{shopAway}
	l.passes(50 * time.Hour)
	require.Equal(t, []string{"2s cases=1", "1h5m0s begun=1", "24h1m0s again=2", "48h1m0s again=2"}, l.said)
}

func TestACaseAfterAQuietWeekIsNewsAndNoReminder(t *testing.T) {
	l := newTimeline()
	l.opens(1)
	l.passes(time.Hour)
	l.open = 0
	l.passes(167 * time.Hour)
	l.opens(1)
	l.passes(time.Hour)
	require.Equal(t, []string{"2s cases=1", "168h0m2s cases=1"}, l.said)
}

func TestABurstIsOneMessageAndAFloodSlowsDown(t *testing.T) {
	l := newTimeline()
	for range 4 {
		l.opens(25)
		l.passes(time.Second)
	}
	l.passes(time.Minute)
	require.Equal(t, []string{"5s cases=100"}, l.said)

	l = newTimeline()
	for range 20 * 60 {
		l.opens(1)
		l.passes(time.Second)
	}
	require.Equal(t, []string{"6s cases=7", "16s cases=10"}, l.said[:2])
	require.Equal(t, []string{"1m36s cases=10", "6m36s cases=300", "11m36s cases=300", "16m36s cases=300"}, l.said[9:])
}

func TestStrangersCauseAtMostOneMessageADay(t *testing.T) {
	l := newTimeline()
	for range 16 { // real webhooks come in between, and end it
		l.troubles = []attention.Concern{forgeries}
		l.passes(3 * time.Hour)
		l.troubles = nil
		l.passes(10 * time.Minute)
	}
	require.Equal(t, []string{"5m0s begun=1", "24h5m0s begun=1", "48h5m0s begun=1"}, l.said)
}

func TestWhatWasToldInTheFutureHoldsUpNoMessageOrReminder(t *testing.T) {
	l := newTimeline()
	l.now = epoch.Add(10 * day)
	l.troubles = []attention.Concern{redisAway}
	l.opens(1)
	l.passes(10 * time.Minute)
	require.Len(t, l.said, 2)

	l.said = nil
	l.now = epoch
	l.passes(day + time.Hour)
	require.Equal(t, []string{"0s again=2", "24h0m0s again=2"}, l.said)
}
