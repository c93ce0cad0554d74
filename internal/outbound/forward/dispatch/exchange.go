package dispatch

import (
	"slices"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/store/feed"
)

const (
	// PageEvents is the most that one exchange reads from the feed.
	PageEvents = 500
	// DueEvents is the most parked events that one exchange takes up.
	DueEvents = 64

	// The next page is read while this many events still wait, unless they are large.
	refillBelow      = 250
	refillBelowBytes = 1 << 20
	// How far sending may run ahead of an event that is slow to be answered, or of a save.
	maxAhead = 10_000

	// Under load, the feed is read and the cursor saved no more often than this.
	readInterval = 25 * time.Millisecond
	saveInterval = 200 * time.Millisecond
	// After a page of so many, the next read waits longer, since a read costs as much as some dozens of its events.
	busyPage         = 16
	busyReadInterval = 80 * time.Millisecond
	// With nothing to save, the lease is renewed and parked events are looked for this often.
	renewInterval = time.Second
	// Only a save hears of a pause, a dismissal or an erasure. No request begins this long after the last good one did.
	trustedFor = 2 * time.Second
)

// ledger is how a Plan stands with Postgres.
type ledger struct {
	savedCursor int64
	// Since the last save began:
	delivered bool
	lastError feed.Refusal

	firstPage int64 // not saved yet

	savedAt, readAt time.Time // when each last began
	confirmedAt     time.Time // when the last save that succeeded began
	exchanging      bool
	caughtUp        bool // the feed holds no more, as far as is known
	busy            bool // the last page was a busyPage
	stopped         bool
}

// Exchange is one turn with Postgres, which runs beside the requests. Its steps
// are in this order, and stop at the first that fails.
type Exchange struct {
	// Save, if set, is to be written. That also renews the lease.
	Save *feed.Progress
	// FindDue asks for the parked events whose time has come, but for those InHand.
	FindDue bool
	InHand  []int64
	// Read asks for the page after a seq.
	Read  bool
	After int64
}

// Outcome is what an Exchange achieved.
type Outcome struct {
	Saved bool
	Stop  bool
	Due   []feed.Outgoing
	Read  bool
	Page  []feed.Outgoing
}

func (p *Plan) trusts(now time.Time) bool {
	return !p.stopped && now.Sub(p.confirmedAt) < trustedFor
}

func (p *Plan) hasRoom() bool {
	return p.count[waiting] < refillBelow && p.waitingBytes < refillBelowBytes && len(p.ahead) < maxAhead && len(p.unsaved) < maxAhead
}

// NextExchange returns one to start now. If there is none, it says how long until there may be.
func (p *Plan) NextExchange(now time.Time) (start *Exchange, wait time.Duration) {
	if p.exchanging {
		return nil, Never
	}
	saveIn := p.savedAt.Add(renewInterval).Sub(now)
	if p.cursor != p.savedCursor || p.delivered || p.lastError.Error != "" {
		saveIn = p.savedAt.Add(saveInterval).Sub(now)
	}
	readIn := Never
	if !p.caughtUp && p.hasRoom() {
		interval := readInterval
		if p.busy {
			interval = busyReadInterval
		}
		readIn = p.readAt.Add(interval).Sub(now)
	}
	if saveIn > 0 && readIn > 0 {
		return nil, min(saveIn, readIn)
	}

	p.exchanging = true
	// Each save also reads, in case a wake-up was missed.
	// While events wait for a save, it goes alone: behind slow reads it would always be too old.
	urgent := !p.trusts(now) && p.count[waiting]+p.count[due] > 0
	x := &Exchange{Read: p.hasRoom() && !urgent, After: p.readTo}
	if x.Read {
		p.readAt = now
	}
	if saveIn <= 0 {
		x.Save = new(p.Progress())
		x.FindDue = p.count[due] == 0 && !urgent
		x.InHand = p.parkedInHand()
		p.savedAt = now
		p.delivered = false
		p.lastError = feed.Refusal{}
	}
	return x, 0
}

// Progress is all that is not saved yet. A refusal is always saved with the cursor that passes it.
func (p *Plan) Progress() feed.Progress {
	progress := feed.Progress{Cursor: p.cursor, Delivered: p.delivered, LastError: p.lastError, FirstHTMLReply: p.firstPage}
	for _, e := range p.unsaved {
		if e.state == refused {
			progress.Refused = append(progress.Refused, e.refusal)
		} else {
			progress.Unparked = append(progress.Unparked, e.Seq)
		}
	}
	return progress
}

func (p *Plan) parkedInHand() (seqs []int64) {
	for seq, e := range p.inHand {
		if e.Attempts > 0 {
			seqs = append(seqs, seq)
		}
	}
	slices.Sort(seqs)
	return seqs
}

// Exchanged notes what became of an exchange. What it failed to save goes with the next.
func (p *Plan) Exchanged(x *Exchange, outcome Outcome) {
	p.exchanging = false
	p.stopped = p.stopped || outcome.Stop
	if outcome.Saved {
		p.savedCursor = x.Save.Cursor
		p.confirmedAt = p.savedAt
		if p.firstPage == x.Save.FirstHTMLReply {
			p.firstPage = 0
		}
		for range len(x.Save.Refused) + len(x.Save.Unparked) {
			p.move(takeFirst(&p.unsaved), settled)
		}
	}
	for _, parked := range outcome.Due {
		// One that an earlier holder parked may still be about to be sent as new.
		if parked.Seq <= p.readTo && p.inHand[parked.Seq] == nil {
			p.move(&event{Outgoing: parked}, due)
		}
	}
	if outcome.Read {
		p.add(outcome.Page)
	}
}

func (p *Plan) add(page []feed.Outgoing) {
	for _, next := range page {
		p.ahead = append(p.ahead, next.Seq)
		p.readTo = next.Seq
		if next.Data != nil { // or else it is not wanted
			p.move(&event{Outgoing: next}, waiting)
		}
	}
	p.advanceCursor()
	p.busy = len(page) >= busyPage
	p.caughtUp = !feed.MayHaveMore(page, PageEvents)
	if !p.caughtUp {
		p.readAt = time.Time{}
	}
}

// Woken says that the feed may have grown.
func (p *Plan) Woken() { p.caughtUp = false }

// Exchanging is true while an exchange is under way.
func (p *Plan) Exchanging() bool { return p.exchanging }

// Stopped is true once a save has found that no more of what is in hand may be sent.
func (p *Plan) Stopped() bool { return p.stopped }
