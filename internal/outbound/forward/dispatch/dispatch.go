// Package dispatch makes the forwarder's decisions: what to send, when, what to
// save, and how far the cursor may go. It does no I/O, and is given the time.
//
// The cursor never passes an event that is neither delivered nor parked, and
// what it holds is bounded, whatever the backlog. docs/architecture.md draws the states.
package dispatch

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/store/feed"
)

// Never is the wait when nothing is scheduled.
const Never = time.Hour

// state is where one event stands.
type state int

const (
	settled   state = iota // not in hand: delivered, not wanted, or parked in Postgres
	waiting                // read from the feed, and not yet sent
	sending                // in flight, for the first time that reached the shop
	due                    // parked, and its time has come
	resending              // parked, and in flight again
	refused                // its refusal is not saved yet
	accepted               // parked, and its delivery is not saved yet
	states
)

// holdsTheCursor is true while a crash would lose the event, had the cursor passed it.
func (s state) holdsTheCursor() bool { return s == waiting || s == sending }

type event struct {
	feed.Outgoing
	state   state
	refusal feed.Refusal // while refused
}

// Plan is the state of one stretch of holding a destination. It is for one goroutine.
type Plan struct {
	concurrency int
	pace        *Pace
	jitter      *rand.Rand

	// inHand has every event that is not settled. The rest of this group only orders and counts them.
	inHand       map[int64]*event
	count        [states]int
	waitingLine  []*event // by seq
	waitingBytes int
	dueLine      []*event
	unsaved      []*event // refused or accepted

	cursor int64   // every event up to here is delivered, parked or not wanted
	ahead  []int64 // the seqs that have been read beyond it
	readTo int64

	ledger
}

// New starts at a saved cursor.
func New(cursor int64, concurrency int, pace *Pace, jitter *rand.Rand) *Plan {
	return &Plan{
		concurrency: concurrency,
		pace:        pace,
		jitter:      jitter,
		inHand:      map[int64]*event{},
		cursor:      cursor,
		readTo:      cursor,
		ledger:      ledger{savedCursor: cursor},
	}
}

// move is the only way in which an event's state changes. One that leaves a line has been taken off it.
func (p *Plan) move(e *event, to state) {
	if e.state != settled {
		p.count[e.state]--
	}
	if e.state == waiting {
		p.waitingBytes -= len(e.Data)
	}
	e.state = to
	if to == settled {
		delete(p.inHand, e.Seq)
		return
	}
	p.count[to]++
	p.inHand[e.Seq] = e

	switch to {
	case waiting:
		place, _ := slices.BinarySearchFunc(p.waitingLine, e.Seq, func(other *event, seq int64) int { return cmp.Compare(other.Seq, seq) })
		p.waitingLine = slices.Insert(p.waitingLine, place, e)
		p.waitingBytes += len(e.Data)
	case due:
		p.dueLine = append(p.dueLine, e)
	case refused, accepted:
		e.Data = nil
		p.unsaved = append(p.unsaved, e)
	}
}

func (p *Plan) advanceCursor() {
	for len(p.ahead) > 0 {
		next, held := p.inHand[p.ahead[0]]
		if held && next.state.holdsTheCursor() {
			return
		}
		p.cursor = p.ahead[0]
		p.ahead = p.ahead[1:]
	}
}

func takeFirst(line *[]*event) *event {
	first := (*line)[0]
	(*line)[0] = nil // lets go of it
	*line = (*line)[1:]
	return first
}

// InFlight counts the requests that have not been answered.
func (p *Plan) InFlight() int { return p.count[sending] + p.count[resending] }

// HasWork is false once everything is sent, and the feed has been read to its end.
func (p *Plan) HasWork() bool {
	return p.InFlight()+p.count[waiting]+p.count[due] > 0 || !p.caughtUp || p.exchanging
}

// NextRequest returns an event to send now. If there is none, it says how long until there may be.
func (p *Plan) NextRequest(now time.Time) (send *feed.Event, wait time.Duration) {
	if p.InFlight() >= p.concurrency || !p.trusts(now) {
		return nil, Never
	}
	newIn := Never
	if p.count[waiting] > 0 {
		newIn = p.pace.opensAt(true).Sub(now)
	}
	retryIn := Never
	// Retries get at most half the places, since they are the likelier to hang.
	if p.count[due] > 0 && p.count[resending] < (p.concurrency+1)/2 {
		retryIn = p.pace.opensAt(false).Sub(now)
	}

	var e *event
	switch {
	// A shop that is failing gets new events first: only they can show that it is up.
	case retryIn <= 0 && (newIn > 0 || !p.pace.suspect()):
		e = takeFirst(&p.dueLine)
		p.move(e, resending)
	case newIn <= 0:
		e = takeFirst(&p.waitingLine)
		p.move(e, sending)
	default:
		return nil, min(newIn, retryIn)
	}
	p.pace.lastStart = now
	return new(e.Event), 0
}

// Failure is why a shop did not accept an event.
type Failure struct {
	// Text holds no secret, and may be stored and shown.
	Text string
	// Unreached is true if no request got there, so that the event cannot be to blame.
	Unreached  bool
	RetryAfter time.Duration
	// Busy is true if the status asks for fewer requests of any kind.
	Busy bool
	// TooFast is true if it says that the shop has a rate limit.
	TooFast bool
}

// WithoutReply is for the log, which erasure cannot reach: a shop's own words may name the payer.
func (f *Failure) WithoutReply() string {
	if strings.HasPrefix(f.Text, "HTTP ") {
		ours, _, _ := strings.Cut(f.Text, ":")
		return ours
	}
	return f.Text
}

// Answered notes what became of a request. With no failure, it was delivered.
func (p *Plan) Answered(seq int64, failure *Failure, now time.Time) {
	e := p.inHand[seq]
	isNew := e.state == sending
	p.pace.note(failure, isNew, now)
	if failure == nil {
		p.delivered = true
	} else {
		p.lastError = feed.Refusal{Seq: seq, Error: failure.Text}
	}

	switch {
	case failure == nil && isNew:
		p.move(e, settled)
	case failure == nil:
		p.move(e, accepted)
	case failure.Unreached && isNew:
		p.move(e, waiting)
	default:
		e.refusal = feed.Refusal{Seq: seq, Error: failure.Text, RetryAt: now.Add(retryDelay(e.Outgoing, failure, p.jitter))}
		p.move(e, refused)
	}
	p.advanceCursor()
}

// AnsweredWithAPage notes a delivery that may have reached only a wall before the shop.
func (p *Plan) AnsweredWithAPage(seq int64) {
	if p.firstPage == 0 || seq < p.firstPage {
		p.firstPage = seq
	}
}

// CutShort notes a request that the sender itself ended, which says nothing of the shop.
func (p *Plan) CutShort(seq int64) {
	e := p.inHand[seq]
	if e.state == sending {
		p.move(e, waiting)
	} else {
		p.move(e, due)
	}
}
