package forward

import (
	"cmp"
	"slices"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

const (
	pageEvents = 500
	// The next page is read while this many events still wait, unless they are large.
	refillBelow, refillBelowBytes = 250, 1 << 20
	// How far sending may run ahead of an event that is slow to be answered.
	maxUnsettled = 10_000
)

// window is the stretch of the feed between the cursor and the last event read.
// Its size is bounded, whatever the backlog.
type window struct {
	cursor  int64 // every event up to here is delivered, parked or not wanted
	readTo  int64
	waiting []store.Outgoing
	bytes   int
	// The seqs beyond the cursor, in order, and those of them that are settled.
	seqs    []int64
	settled map[int64]bool
}

func newWindow(cursor int64) window {
	return window{cursor: cursor, readTo: cursor, settled: map[int64]bool{}}
}

func (w *window) hasRoom() bool {
	return len(w.waiting) < refillBelow && w.bytes < refillBelowBytes && len(w.seqs) < maxUnsettled
}

func (w *window) add(page []store.Outgoing) {
	for _, event := range page {
		if w.seqs, w.readTo = append(w.seqs, event.Seq), event.Seq; event.Data == nil {
			w.settle(event.Seq)
		} else {
			w.waiting, w.bytes = append(w.waiting, event), w.bytes+len(event.Data)
		}
	}
}

func (w *window) take() store.Outgoing {
	event := w.waiting[0]
	w.waiting[0] = store.Outgoing{} // lets go of its data
	w.waiting, w.bytes = w.waiting[1:], w.bytes-len(event.Data)
	return event
}

func (w *window) putBack(event store.Outgoing) {
	i, _ := slices.BinarySearchFunc(w.waiting, event.Seq, func(e store.Outgoing, seq int64) int { return cmp.Compare(e.Seq, seq) })
	w.waiting, w.bytes = slices.Insert(w.waiting, i, event), w.bytes+len(event.Data)
}

func (w *window) settle(seq int64) {
	for w.settled[seq] = true; len(w.seqs) > 0 && w.settled[w.seqs[0]]; w.seqs = w.seqs[1:] {
		w.cursor = w.seqs[0]
		delete(w.settled, w.cursor)
	}
}
