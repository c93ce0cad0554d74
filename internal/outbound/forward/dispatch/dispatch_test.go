package dispatch

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/store/feed"
)

var (
	epoch      = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	refusal    = &Failure{Text: "HTTP 500"}
	noRoute    = &Failure{Text: "connection refused", Unreached: true}
	smallEvent = []byte("{}")
)

func fresh(seqs ...int64) (events []feed.Outgoing) {
	for _, seq := range seqs {
		events = append(events, feed.Outgoing{Event: feed.Event{Seq: seq, Data: smallEvent}})
	}
	return events
}

func parked(seqs ...int64) []feed.Outgoing {
	events := fresh(seqs...)
	for i := range events {
		events[i].Attempts = 1
	}
	return events
}

// started is a plan at cursor 10 whose first exchange, at the epoch, found these.
func started(concurrency int, dueNow, page []feed.Outgoing) *Plan {
	p := New(10, concurrency, new(Pace), rand.New(rand.NewPCG(1, 2)))
	x, _ := p.NextExchange(epoch)
	p.Exchanged(x, Outcome{Saved: true, Due: dueNow, Read: true, Page: page})
	return p
}

func sendAll(p *Plan, now time.Time) (seqs []int64) {
	for {
		event, _ := p.NextRequest(now)
		if event == nil {
			return seqs
		}
		seqs = append(seqs, event.Seq)
	}
}

func stateOf(p *Plan, seq int64) state {
	if e := p.inHand[seq]; e != nil {
		return e.state
	}
	return settled
}

func TestWhatEachAnswerDoes(t *testing.T) {
	const old, next = 5, 11
	for name, row := range map[string]struct {
		seq      int64
		failure  *Failure
		state    state
		cursor   int64
		parks    int
		unparked []int64
	}{
		"a new event is delivered":      {next, nil, settled, next, 0, nil},
		"a new event is refused":        {next, refusal, refused, next, 1, nil},
		"a new event reaches nobody":    {next, noRoute, waiting, 10, 0, nil},
		"a parked event is delivered":   {old, nil, accepted, 10, 0, []int64{old}},
		"a parked event is refused":     {old, refusal, refused, 10, 1, nil},
		"a parked event reaches nobody": {old, noRoute, refused, 10, 1, nil},
	} {
		t.Run(name, func(t *testing.T) {
			p := started(8, parked(old), fresh(next))
			require.Equal(t, []int64{old, next}, sendAll(p, epoch))
			p.Answered(row.seq, row.failure, epoch)

			require.Equal(t, row.state, stateOf(p, row.seq))
			progress := p.Progress()
			require.Equal(t, row.cursor, progress.Cursor)
			require.Len(t, progress.Refused, row.parks)
			require.Equal(t, row.unparked, progress.Unparked)
			require.Equal(t, row.failure == nil, progress.Delivered)
		})
	}
}

func TestWhatIsSentFirst(t *testing.T) {
	for name, row := range map[string]struct {
		concurrency, failures int
		want                  []int64
	}{
		"retries go first, in half the places": {4, 0, []int64{1, 2, 11, 12}},
		"one place serves retries too":         {1, 0, []int64{1}},
		"a failing shop gets one new event":    {4, suspectAfter, []int64{11}},
	} {
		t.Run(name, func(t *testing.T) {
			p := started(row.concurrency, parked(1, 2, 3), fresh(11, 12, 13))
			p.pace.failures = row.failures
			require.Equal(t, row.want, sendAll(p, epoch))
		})
	}
}

func TestWhenPostgresIsAsked(t *testing.T) {
	deliver := func(p *Plan) { p.Answered(sendAll(p, epoch)[0], nil, epoch) }
	for name, row := range map[string]struct {
		happens func(*Plan)
		after   time.Duration
		saves   bool
	}{
		"nothing happens":       {func(*Plan) {}, renewInterval, true},
		"an event is delivered": {deliver, saveInterval, true},
		"the feed grows":        {(*Plan).Woken, readInterval, false},
	} {
		t.Run(name, func(t *testing.T) {
			p := started(8, nil, fresh(11))
			row.happens(p)
			early, wait := p.NextExchange(epoch)
			require.Nil(t, early)
			require.Equal(t, row.after, wait)

			x, _ := p.NextExchange(epoch.Add(wait))
			require.True(t, x.Read)
			require.Equal(t, row.saves, x.Save != nil)
			second, _ := p.NextExchange(epoch.Add(time.Hour))
			require.Nil(t, second, "one at a time")
		})
	}
}

func TestABusyFeedIsReadInLargerPages(t *testing.T) {
	for events, want := range map[int]time.Duration{
		busyPage - 1: readInterval,
		busyPage:     busyReadInterval,
	} {
		var page []feed.Outgoing
		for i := range events {
			page = append(page, fresh(int64(11+i))...)
		}
		p := started(8, nil, page)
		p.Woken()
		_, wait := p.NextExchange(epoch)
		require.Equal(t, want, wait, "after a page of %d", events)
	}
}

func TestWhatASaveFailedToWriteGoesWithTheNext(t *testing.T) {
	p := started(8, parked(5), fresh(11))
	sendAll(p, epoch)
	p.Answered(5, nil, epoch)
	p.Answered(11, refusal, epoch)
	x, _ := p.NextExchange(epoch.Add(time.Second))
	p.Exchanged(x, Outcome{})

	last := p.Progress()
	require.Equal(t, x.Save.Refused, last.Refused)
	require.Equal(t, []int64{5}, last.Unparked)
}

func TestAnEventThatAnEarlierHolderParkedIsNotInHandTwice(t *testing.T) {
	p := started(8, nil, fresh(11))
	x, _ := p.NextExchange(epoch.Add(time.Second))
	p.Exchanged(x, Outcome{Saved: true, Due: parked(11, 12)})
	require.Equal(t, []int64{11}, sendAll(p, epoch))
}

func TestReadingStopsAtEachBound(t *testing.T) {
	for name, row := range map[string]struct {
		data    []byte
		answers bool
		most    int64
	}{
		"nothing is answered":              {smallEvent, false, PageEvents},
		"the events are large":             {make([]byte, 100<<10), false, 2 * 11},
		"only the first is never answered": {smallEvent, true, maxAhead + PageEvents},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(1)
			w.publish(3*maxAhead, row.data)
			w.concurrency = 2
			w.hold()
			for range 100 {
				w.now = w.now.Add(time.Second)
				w.startExchange()
				w.finishExchange(succeeds)
				w.startRequests()
				for row.answers && len(w.inFlight) > 1 {
					w.answer(1, nil)
					w.startRequests()
				}
			}
			require.Zero(t, w.cursor)
			require.LessOrEqual(t, w.plan.readTo, row.most)
			require.Greater(t, w.plan.readTo, row.most/2)
		})
	}
}

func TestNoRequestBeginsOnOldKnowledge(t *testing.T) {
	p := started(1, nil, fresh(11, 12, 13))
	require.Equal(t, []int64{11}, sendAll(p, epoch.Add(trustedFor-time.Millisecond)))
	now := epoch.Add(trustedFor)
	p.Answered(11, nil, now)
	require.Empty(t, sendAll(p, now), "a dismissal or an erasure could be two seconds old")

	x, _ := p.NextExchange(now)
	require.False(t, x.Read || x.FindDue, "the save goes alone")
	p.Exchanged(x, Outcome{Saved: true})
	require.Equal(t, []int64{12}, sendAll(p, now))

	p.Answered(12, nil, now)
	now = now.Add(saveInterval)
	x, _ = p.NextExchange(now)
	p.Exchanged(x, Outcome{Saved: true, Stop: true})
	require.Empty(t, sendAll(p, now))
}

func TestAPageIsSavedWithTheCursorThatPassesIt(t *testing.T) {
	p := started(2, nil, fresh(11, 12))
	sendAll(p, epoch)
	for _, seq := range []int64{12, 11} {
		p.Answered(seq, nil, epoch)
		p.AnsweredWithAPage(seq)
	}
	for i, saved := range []bool{false, true} {
		x, _ := p.NextExchange(epoch.Add(time.Duration(i+1) * time.Second))
		require.EqualValues(t, 11, x.Save.FirstHTMLReply)
		p.Exchanged(x, Outcome{Saved: saved})
	}
	require.Zero(t, p.Progress().FirstHTMLReply)
}
