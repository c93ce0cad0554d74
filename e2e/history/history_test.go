package history

import (
	"flag"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

var saved = flag.String("history", "", "judge this saved history")

func TestASavedHistory(t *testing.T) {
	path := *saved
	if path == "" {
		path = filepath.Join(t.TempDir(), "sound.json")
		require.NoError(t, sound().Save(path))
	}
	h, err := Load(path)
	require.NoError(t, err)
	require.NotEmpty(t, h.Steps)
	if violations := Judge(h); len(violations) > 0 {
		t.Fatal(Report(h, violations))
	}
}

func at(second int) Span {
	begin := time.Duration(second) * time.Second
	return Span{begin, begin + 1}
}

// sound is an order that is paid twice, and whose payer is then erased.
func sound() *History {
	h := &History{
		Checkouts: []*Checkout{{ID: "c", Order: "o", Price: 123456, WebhookNamesOrder: true, Payments: []*Payment{
			{Transaction: "t1", Cents: 1235, PaidAt: 2 * time.Second}, {Transaction: "t2", Cents: 1234, PaidAt: 3 * time.Second},
		}}},
		Steps: []Step{
			{Span: at(1), Action: Register, Checkout: "c", Result: "200"},
			{Span: at(2), Action: Webhook, Checkout: "c", Transaction: "t1", Body: Body{"w1", "h"}, Result: "200 stored"},
			{Span: at(3), Action: Webhook, Checkout: "c", Transaction: "t2", Body: Body{"w2", "h"}, Result: "503 storage_unavailable"},
			{Span: at(5), Action: Erase, Checkout: "c", Result: Done},
		},
		Final: Final{
			Rows: []Row{{Seq: 1, Cents: 1235, Transaction: "t1", Checkout: "c"}, {Seq: 2, Cents: 1234, Transaction: "t2", Checkout: "c"}},
			Events: []Event{
				{ID: "e1", Type: received, Seq: 1, PaymentSeq: 1, Checkout: "c", Match: matched},
				{ID: "e2", Type: received, Seq: 2, PaymentSeq: 2, Checkout: "c", Match: paidTwice},
			},
			Cases:      []Case{{Kind: paidTwice, Checkout: "c", PaymentSeq: 2}},
			Bodies:     []Body{{"w1", "edited"}, {"w2", "h"}},
			Registered: []string{"c"}, PersonIsNeeded: true,
		},
	}
	for _, by := range []Observer{Shop, PullReader, SQLReader, PaymentsReader} {
		for _, e := range h.Final.Events {
			h.Sightings = append(h.Sightings, Sighting{Span: at(4), Event: e, By: by})
		}
	}
	return h
}

func (h *History) rejudge(seq int64, match string) {
	h.Final.Events[seq-1].Match = match
	for i := range h.Sightings {
		h.Sightings[i].Event = h.Final.Events[h.Sightings[i].Seq-1]
	}
}

func TestEachValidatorCanFailAndIsWeakenedOnlyAsDocumented(t *testing.T) {
	sentLate := Sighting{Span: at(20), Event: sound().Final.Events[0], By: Shop}
	for want, row := range map[string]struct {
		spoil     func(*History)
		excusedBy FaultKind
	}{
		"is not in the database": {func(h *History) { h.Final.Registered = nil }, Restore},
		"its bytes are nowhere":  {func(h *History) { h.Final.Bodies = h.Final.Bodies[:1] }, RedisAway},
		"has a second row":       {func(h *History) { h.Final.Rows[1] = Row{Seq: 2, Cents: 1235, Checkout: "c"} }, ""},
		"no payment that was":    {func(h *History) { h.Final.Rows[1].Cents++ }, ""},
		"missed seq 1":           {func(h *History) { h.Sightings = slices.Delete(h.Sightings, 2, 3) }, ""},
		"and now it is":          {func(h *History) { h.Sightings[1].Match = matched }, ""},
		"which is gone":          {func(h *History) { h.Sightings = append(h.Sightings, Sighting{Event: Event{Seq: 3}, By: Shop}) }, Failover},
		"never got seq 1":        {func(h *History) { h.Sightings[0].Refused = true }, ""},
		"was dismissed at": {func(h *History) {
			h.Steps = append(h.Steps, Step{Span: at(6), Action: Dismiss, Seqs: []int64{1}, Result: Done})
			h.Sightings = append(h.Sightings, sentLate)
		}, Frozen},
		"allows [paid_twice]":    {func(h *History) { h.rejudge(2, matched) }, ""},
		"says unregistered":      {func(h *History) { h.rejudge(1, unregistered) }, ""},
		"nobody is told":         {func(h *History) { h.Final.Cases = nil }, ""},
		"says that all is well":  {func(h *History) { h.Final.PersonIsNeeded = false }, ""},
		"and is in payments":     {func(h *History) { h.Final.Traces = []Trace{{"t1", "payments"}} }, Restore},
		"and is in destinations": {func(h *History) { h.Final.Traces = []Trace{{"t1", "destinations"}} }, Mixed},
		"given to the shop": {func(h *History) {
			h.Sightings = append(h.Sightings, sentLate)
			h.Sightings[len(h.Sightings)-1].Marks = []string{"t1"}
		}, Frozen},
	} {
		t.Run(want, func(t *testing.T) {
			h := sound()
			row.spoil(h)
			require.Contains(t, Report(h, Judge(h)), want)

			h.Faults = []Fault{{Span{0, time.Minute}, row.excusedBy}}
			if row.excusedBy != "" {
				require.Empty(t, Judge(h))
			}
		})
	}
}
