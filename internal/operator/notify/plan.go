// Package notify tells a person what package attention finds, and shows a
// monitoring service that the receiver is alive. Nothing waits for either.
//
// plan.go decides, with no I/O and no clock. text.go has the words, and send.go the ways out.
package notify

import (
	"maps"
	"slices"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/operator/attention"
)

const (
	// Messages are so far apart, and farther once so many have gone in an hour.
	gap         = 10 * time.Second
	busyGap     = 5 * time.Minute
	busyPerHour = 10

	day = 24 * time.Hour
	// Reminders that are nearly due go along with one that is, so that there is one a day.
	nearlyADay = day / 2

	// New cases wait until no more come, but not for long. So a burst is one message.
	settleFor = 1500 * time.Millisecond
	gatherFor = 6 * time.Second
	// A trouble must stay away this long to be over, or for NOTIFY_AFTER if that is less.
	overAfter = 30 * time.Second

	// The replicas' clocks may differ by this much. A time that is further ahead was written by a clock that was wrong.
	clockSkew = 5 * time.Minute
)

// history is what a person has been told. The replicas share it.
type history struct {
	Troubles map[string]trouble `json:"troubles,omitempty"`
	// CasesAt is when the open cases were last summed up, or the first of them was told.
	CasesAt time.Time `json:"cases_at,omitzero"`
	// Sent has the last hour's messages, and TriedAt also one that failed.
	Sent    []time.Time `json:"sent,omitempty"`
	TriedAt time.Time   `json:"tried_at,omitzero"`
}

// trouble is a concern that has lasted long enough to be told.
type trouble struct {
	Topic attention.Topic `json:"topic"`
	Since time.Time       `json:"since"`
	// ToldAt is zero if every message about it has failed. Its end is told all the same.
	ToldAt time.Time `json:"told_at,omitzero"`
	Over   string    `json:"over,omitempty"`
}

func keyOf(c attention.Concern) string { return string(c.Topic) + ":" + c.Name }

// opensAt is when the next message may go.
func (h history) opensAt() time.Time {
	if len(h.Sent) >= busyPerHour {
		return h.Sent[len(h.Sent)-1].Add(busyGap)
	}
	return h.TriedAt.Add(gap)
}

// withoutFutureTimes keeps a clock that was set forward, and then back, from holding messages up. What was told in the
// future counts as told a day ago, so that a reminder is due and writes a true time.
func (h history) withoutFutureTimes(now time.Time) history {
	isAhead := func(at time.Time) bool { return at.Sub(now) > clockSkew }
	h.Sent = slices.DeleteFunc(slices.Clone(h.Sent), isAhead)
	if isAhead(h.TriedAt) {
		h.TriedAt = time.Time{}
	}
	if isAhead(h.CasesAt) {
		h.CasesAt = now.Add(-day)
	}
	h.Troubles = maps.Clone(h.Troubles)
	for key, t := range h.Troubles {
		if isAhead(t.Since) {
			t.Since = now
		}
		if isAhead(t.ToldAt) {
			t.ToldAt = now.Add(-day)
		}
		h.Troubles[key] = t
	}
	return h
}

// merged adds what one replica told while it was without Postgres.
func (h history) merged(alone history) history {
	h.Troubles = maps.Collect(maps.All(h.Troubles))
	for key, t := range alone.Troubles {
		if t.Topic == attention.Postgres || t.ToldAt.After(h.Troubles[key].ToldAt) {
			h.Troubles[key] = t
		}
	}
	if alone.TriedAt.After(h.TriedAt) {
		h.Sent = alone.Sent
		h.TriedAt = alone.TriedAt
	}
	return h
}

// watcher is one replica's memory of how long things have been as they are.
type watcher struct {
	notifyAfter          time.Duration
	seenSince, goneSince map[string]time.Time

	untold                  int
	untoldSince, untoldGrew time.Time
}

// view is how things stand at one moment.
type view struct {
	concerns []attention.Concern
	sees     func(attention.Topic) bool
	untold   int // cases
}

// news is what one message says.
type news struct {
	newCases   bool
	begun      []attention.Concern
	reminders  []attention.Concern
	ended      map[string]trouble
	sumUpCases bool
	// since is when each that has begun was first seen.
	since map[string]time.Time
}

func (n news) isEmpty() bool {
	return !n.newCases && len(n.begun)+len(n.reminders)+len(n.ended) == 0
}

// look returns what there is to say. With gathering, there are new cases, and it is too early to say so.
func (w *watcher) look(v view, h history, now time.Time) (n news, gathering bool) {
	n = news{ended: map[string]trouble{}, since: map[string]time.Time{}}
	seenSince := map[string]time.Time{}
	var nearlyDue []attention.Concern
	remind := false
	for _, c := range v.concerns {
		key := keyOf(c)
		seenSince[key] = firstOf(w.seenSince[key], now)
		toldAt := h.Troubles[key].ToldAt
		if c.Topic == attention.Cases {
			toldAt = h.CasesAt
		}
		switch {
		case c.Topic == attention.Messages:
		case c.Topic == attention.Signatures && now.Sub(toldAt) < day: // strangers can cause it, so never sooner
		case c.Topic == attention.Cases && (v.untold > 0 || toldAt.IsZero()): // they are news first
		case toldAt.IsZero() || c.Topic == attention.Signatures:
			if now.Sub(seenSince[key]) >= w.notifyAfter {
				n.begun = append(n.begun, c)
				n.since[key] = seenSince[key]
			}
		case now.Sub(toldAt) >= nearlyADay:
			nearlyDue = append(nearlyDue, c)
			remind = remind || now.Sub(toldAt) >= day
		}
	}
	w.seenSince = seenSince
	if remind {
		n.reminders = nearlyDue
	}

	goneSince := map[string]time.Time{}
	for key, t := range h.Troubles {
		if _, goesOn := seenSince[key]; goesOn || !v.sees(t.Topic) || t.Topic == attention.Signatures {
			continue
		}
		goneSince[key] = firstOf(w.goneSince[key], now)
		if now.Sub(goneSince[key]) >= min(overAfter, w.notifyAfter) {
			n.ended[key] = t
		}
	}
	w.goneSince = goneSince

	n.newCases = w.gathered(v.untold, now)
	n.sumUpCases = n.newCases && v.untold >= openCases(v.concerns) || slices.ContainsFunc(n.reminders, isCases)
	return n, v.untold > 0 && !n.newCases
}

func (w *watcher) gathered(untold int, now time.Time) bool {
	if w.untold == 0 || untold < w.untold {
		w.untoldSince = now
	}
	if untold != w.untold {
		w.untoldGrew = now
	}
	w.untold = untold
	return untold > 0 && (now.Sub(w.untoldGrew) >= settleFor || now.Sub(w.untoldSince) >= gatherFor)
}

// after is the history once a message has been tried.
func (h history) after(n news, sent bool, now time.Time) history {
	h.Troubles = maps.Collect(maps.All(h.Troubles))
	h.TriedAt = now
	for _, c := range n.begun {
		t := h.Troubles[keyOf(c)]
		h.Troubles[keyOf(c)] = trouble{Topic: c.Topic, Since: firstOf(t.Since, n.since[keyOf(c)]), ToldAt: t.ToldAt, Over: c.Over}
	}
	if !sent {
		return h
	}

	h.Sent = append(slices.DeleteFunc(slices.Clone(h.Sent), func(at time.Time) bool { return now.Sub(at) > time.Hour }), now)
	for _, c := range slices.Concat(n.begun, n.reminders) {
		if t, known := h.Troubles[keyOf(c)]; known {
			t.ToldAt = now
			h.Troubles[keyOf(c)] = t
		}
	}
	for key := range n.ended {
		delete(h.Troubles, key)
	}
	if n.sumUpCases || n.newCases && h.CasesAt.IsZero() {
		h.CasesAt = now
	}
	return h
}

func firstOf(earlier, now time.Time) time.Time {
	if earlier.IsZero() {
		return now
	}
	return earlier
}

func isCases(c attention.Concern) bool { return c.Topic == attention.Cases }

func openCases(concerns []attention.Concern) (count int) {
	for _, c := range concerns {
		if isCases(c) {
			count += int(c.Count)
		}
	}
	return count
}
