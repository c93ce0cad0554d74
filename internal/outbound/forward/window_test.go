package forward

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// Whatever the order of the answers, and though the first event is never answered.
func TestTheCursorPassesNoUnsettledEventAndTheWindowStaysSmall(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	w := newWindow(0)
	var inFlight []int64
	for w.hasRoom() || len(w.waiting) > 0 || len(inFlight) > 1 {
		switch step := random.IntN(4); {
		case step == 0 && w.hasRoom():
			w.add([]store.Outgoing{{Event: store.Event{Seq: w.readTo + 2, Data: []byte("{}")}}, {Event: store.Event{Seq: w.readTo + 3}}})
		case step == 1 && len(w.waiting) > 0:
			inFlight = append(inFlight, w.take().Seq)
		case step > 1 && len(inFlight) > 1:
			i := 1 + random.IntN(len(inFlight)-1)
			if random.IntN(5) == 0 {
				w.putBack(store.Outgoing{Event: store.Event{Seq: inFlight[i], Data: []byte("{}")}})
			} else {
				w.settle(inFlight[i])
			}
			inFlight = slices.Delete(inFlight, i, i+1)
		}
		require.Zero(t, w.cursor)
		require.LessOrEqual(t, len(w.seqs), maxUnsettled)
	}
	w.settle(inFlight[0])
	require.Equal(t, w.readTo, w.cursor)
	require.Zero(t, len(w.seqs)+len(w.settled)+w.bytes)
}
