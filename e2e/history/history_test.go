package history

import (
	"flag"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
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

// sound is an order that is paid twice, and whose payer is then erased. The shop ships it, and a person is told of the second payment.
func sound() *History {
	paid := func(transaction string, second int) *Payment {
		return &Payment{Transaction: transaction, Cents: 1235, Sent: 1235, PaidAt: at(second).Begin, Fate: Confirmed}
	}
	event := func(seq int64, transaction, match string) Event {
		return Event{
			ID: "e" + transaction, Type: "payment.received", Seq: seq, PaymentSeq: seq, Checkout: "c", Order: "o", Transaction: transaction, Match: match,
		}
	}
	h := &History{
		Rule:      Declining,
		Orders:    []Order{{ID: "o"}},
		Checkouts: []*Checkout{{ID: "c", Order: "o", Price: price, RegistrationNamesOrder: true, Payments: []*Payment{paid("t1", 3), paid("t2", 4)}}},
		Steps: []Step{
			{Span: at(1), Action: Register, Checkout: "c", Result: "200"},
			{Span: at(3), Action: Webhook, Checkout: "c", Transaction: "t1", Body: Body{"w1", "h"}, Result: "200 stored"},
			{Span: at(4), Action: Webhook, Checkout: "c", Transaction: "t2", Body: Body{"w2", "h"}, Result: "503 storage_unavailable"},
			{Span: at(6), Action: Erase, Checkout: "c", Result: Done},
		},
		Messages: []Message{{At: at(5).End, Shown: []int64{1}}},
		Final: Final{
			Rows:       []Row{{Seq: 11, Cents: 1235, Transaction: "t1", Checkout: "c"}, {Seq: 12, Cents: 1235, Transaction: "t2", Checkout: "c"}},
			Events:     []Event{event(11, "t1", "matched"), event(12, "t2", "paid_twice")},
			Cases:      []Case{{ID: 1, Kind: "paid_twice", Checkout: "c", PaymentSeq: 12, OpenedAt: at(4).End, NewsAt: at(4).End}},
			Bodies:     []Body{{"w1", "edited"}, {"w2", "h"}},
			Registered: []string{"c"}, PersonIsNeeded: true, PaidOrders: []string{"o"},
		},
	}
	for _, by := range []Observer{Shop, PullReader, SQLReader, PaymentsReader} {
		for _, e := range h.Final.Events {
			h.Sightings = append(h.Sightings, Sighting{Span: at(5), Event: e, By: by})
		}
	}
	h.Ledger = []Entry{
		{Order: "o", Kind: CartChanged, Price: price},
		{Order: "o", Kind: PriceAsked, Price: price},
		{Order: "o", Kind: Shipped, At: at(20).End, For: Sighting{Span: at(20), Event: h.Final.Events[0], By: Shop}},
	}
	h.report("payments", "count", 2)
	h.report("payments", "amount", 2470)
	h.report("prices", "amount", 2470)
	h.report("open", "amount", 1235)
	return h
}

const price = 123456

func (h *History) report(section, column string, more int64) {
	h.Final.Totals = append(h.Final.Totals, Total{Figure{section, column, false}, more})
}

// changeCart has the order grow a hundredfold, before it is paid.
func (h *History) changeCart() {
	h.Ledger = append(h.Ledger, Entry{At: at(2).Begin, Order: "o", Kind: CartChanged, Price: 100 * price})
}

// registerAnother gives the order a checkout at a hundred times the price.
func (h *History) registerAnother(second int) {
	h.Checkouts = append(h.Checkouts, &Checkout{ID: "d", Order: "o", Price: 100 * price, RegistrationNamesOrder: true})
	h.Steps = append(h.Steps, Step{Span: at(second), Action: Create, Checkout: "d", Order: "o", Price: 100 * price, Result: "201"})
	h.Final.Registered = append(h.Final.Registered, "d")
}

// refund is one of the first payment, made when the feed had come so far.
func (h *History) refund(cents, feedAt int64) {
	id := int64(len(h.Final.Refunds) + 1)
	by := fmt.Sprint("refunder", id)
	h.Steps = append(h.Steps, Step{Span: at(7), Action: Refund, Checkout: "c", Cents: cents, By: by, FeedAt: feedAt, Result: Done})
	h.Final.Refunds = append(h.Final.Refunds, RefundRow{ID: id, PaymentSeq: 11, Cents: cents, Checkout: "c", By: by})
	h.report("refunded", "amount", cents)
}

// closeCase has a person decide the second payment's case.
func (h *History) closeCase(resolution string, feedAt int64) {
	h.Steps = append(h.Steps, Step{Span: at(7), Action: Decide, Checkout: "c", Order: "o", By: "decider", FeedAt: feedAt, Result: Done})
	h.Final.Cases[0].Resolution = resolution
	h.Final.Cases[0].ClosedBy = "decider"
	h.report("open", "amount", -1235)
}

// offerSecond has the shop asked to ship for the second payment too, with no case.
func (h *History) offerSecond(order string, kind EntryKind) {
	h.Final.Cases = nil
	h.report("open", "amount", -1235)
	h.Ledger = append(h.Ledger, Entry{At: at(21).End, Order: order, Kind: kind, For: Sighting{Span: at(21), Event: h.Final.Events[1], By: Shop}})
}

func (h *History) declineFirst(how string) {
	h.Steps = append(h.Steps, Step{Span: at(7), Action: Decline, How: how, Checkout: "c", Seqs: []int64{11}, Result: "200"})
	h.Final.Events[0].Withdrawn = true
}

// holdFunds adds a checkout whose money AllScale keeps, and no case for it.
func (h *History) holdFunds() *Checkout {
	c := &Checkout{ID: "held", Order: "other", Ended: true, Payments: []*Payment{{Transaction: "t3", Cents: 500, Sent: 500, Fate: Held}}}
	h.Checkouts = append(h.Checkouts, c)
	h.Steps = append(h.Steps, Step{Span: at(-5), Action: Register, Checkout: c.ID, Result: "200"})
	h.Final.Registered = append(h.Final.Registered, c.ID)
	return c
}

// row is a way to spoil the sound history, and what alone excuses that.
type row struct {
	spoil  func(*History)
	excuse func(*History)
}

func during(kind FaultKind) func(*History) {
	return func(h *History) { h.Faults = []Fault{{Span{0, time.Minute}, kind}} }
}

func trusting(h *History) { h.Rule = Trusting }

func check(t *testing.T, rows map[string]row) {
	t.Helper()
	for name, row := range rows {
		t.Run(name, func(t *testing.T) {
			h := sound()
			row.spoil(h)
			want, _, _ := strings.Cut(name, "; ")
			require.Contains(t, Report(h, Judge(h)), want)
			if row.excuse != nil {
				row.excuse(h)
				require.Empty(t, Judge(h))
			}
		})
	}
}

func TestTheValidatorsOfTheRecordCanFailAndAreWeakenedOnlyAsDocumented(t *testing.T) {
	sentLate := Sighting{Span: at(20), Event: sound().Final.Events[0], By: Shop}
	check(t, map[string]row{
		"is not in the database": {func(h *History) { h.Final.Registered = nil }, during(Restore)},
		"is not in the database; a decline": {func(h *History) {
			h.declineFirst(BySQL)
			h.Final.Events[0].Withdrawn = false
		}, during(Failover)},
		"is not in the database; a refund": {func(h *History) {
			h.Steps = append(h.Steps, Step{Span: at(7), Action: Refund, Checkout: "c", By: "refunder", Result: Done})
		}, during(Restore)},
		"its bytes are nowhere": {func(h *History) { h.Final.Bodies = h.Final.Bodies[:1] }, during(RedisAway)},
		"its bytes are nowhere; Redis is late": {func(h *History) { h.Final.Bodies = h.Final.Bodies[:1] }, func(h *History) {
			h.Final.RedisWasLate = []string{sound().Final.Bodies[1].WebhookID}
		}},
		"has a second row":    {spoil: func(h *History) { h.Final.Rows[1] = Row{Seq: 12, Cents: 1235, Checkout: "c"} }},
		"no payment that was": {spoil: func(h *History) { h.Final.Rows[1].Cents++ }},
		"missed seq 11":       {spoil: func(h *History) { h.Sightings = slices.Delete(h.Sightings, 2, 3) }},
		"and now it is":       {spoil: func(h *History) { h.Sightings[1].Match = "matched" }},
		"which is gone":       {func(h *History) { h.Sightings = append(h.Sightings, Sighting{Event: Event{Seq: 3}, By: Shop}) }, during(Failover)},
		"never got seq 11":    {spoil: func(h *History) { h.Sightings[0].Refused = true }},
		"was dismissed at": {func(h *History) {
			h.Steps = append(h.Steps, Step{Span: at(6), Action: Dismiss, Seqs: []int64{11}, Result: Done})
			h.Sightings = append(h.Sightings, sentLate)
		}, during(Frozen)},
		"and is in payments":     {func(h *History) { h.Final.Traces = []Trace{{"t1", "payments"}} }, during(Restore)},
		"and is in destinations": {func(h *History) { h.Final.Traces = []Trace{{"t1", "destinations"}} }, during(Mixed)},
		"and is in refunds": {func(h *History) { h.Final.Traces = []Trace{{"t1", "refunds"}} }, func(h *History) {
			h.refund(100, 12)
			h.Steps[len(h.Steps)-1].Marks = []string{"t1"}
		}},
		"given to the shop": {func(h *History) {
			h.Sightings = append(h.Sightings, sentLate)
			h.Sightings[len(h.Sightings)-1].Marks = []string{"t1"}
		}, during(Frozen)},
	})
}

func TestAWrongShipmentIsFound(t *testing.T) {
	accepted := func(h *History) { h.Ledger[2].For.MatchedBy = "operator" }
	check(t, map[string]row{
		"was shipped for 1235 cents; the receiver was not told": {func(h *History) { h.changeCart() }, trusting},
		"was shipped for 1235 cents; it was told after the money came": {func(h *History) {
			h.changeCart()
			h.registerAnother(4)
		}, trusting},
		"was shipped for 1235 cents; it was told in time": {func(h *History) {
			trusting(h)
			h.changeCart()
			h.registerAnother(2)
		}, accepted},
		"was shipped for 1235 cents; its registration names no order": {func(h *History) {
			trusting(h)
			h.changeCart()
			h.registerAnother(2)
			h.Checkouts[0].RegistrationNamesOrder = false
		}, func(h *History) { h.Steps[0].Span = at(4) }},
		"was shipped for 1235 cents; its own checkout has another price": {func(h *History) {
			trusting(h)
			h.Ledger[0].Price *= 2
			h.Checkouts[0].Price *= 2
		}, accepted},
		"for test coins": {spoil: func(h *History) { h.Checkouts[0].Payments[0].Test = true }},
		"refunded before that event": {func(h *History) {
			trusting(h)
			h.refund(100, 10)
		}, accepted},
		"refunded before that event; its void is gone": {func(h *History) {
			h.refund(100, 10)
			h.Steps = append(h.Steps, Step{Span: at(8), Action: Void, Checkout: "c", Result: NoAnswer})
		}, during(Restore)},
		"refunded in full": {func(h *History) { h.refund(1235, 12) }, trusting},
		"had been declined": {func(h *History) {
			h.declineFirst("")
			h.Final.PaidOrders = nil
		}, during(Frozen)},
		"AllScale denies": {func(h *History) { h.Checkouts[0].Payments[0].Fate = Denied }, func(h *History) {
			h.Final.Cases = append(h.Final.Cases, Case{ID: 2, Kind: "conflict", Checkout: "c", Resolution: "ignored"})
		}},
		"shipped twice": {func(h *History) { h.closeCase("fulfilled", 10) }, func(h *History) { h.Steps[len(h.Steps)-1].FeedAt = 11 }},
		"shipped both o and other": {spoil: func(h *History) {
			h.offerSecond("other", Shipped)
			h.Ledger[3].For.PaymentSeq = 11
		}},
		"is a case of paying twice": {spoil: func(h *History) {
			h.Checkouts[0].Payments = h.Checkouts[0].Payments[:1]
			h.closeCase("fulfilled", 10)
		}},
		"was never shipped": {func(h *History) {
			h.Ledger = h.Ledger[:2]
			h.Final.Cases = append(h.Final.Cases, Case{ID: 2, Kind: "unregistered", Checkout: "c", PaymentSeq: 11})
			h.Messages[0].Shown = []int64{1, 2}
			h.report("open", "amount", 1235)
		}, func(h *History) { h.changeCart() }},
	})
}

func TestAStrayCoinIsFound(t *testing.T) {
	const stray = "1235 cents of payment 12 are in no order"
	check(t, map[string]row{
		stray + "; the shop declined it":  {spoil: func(h *History) { h.offerSecond("o", Declined) }},
		stray + "; it was only accepted":  {spoil: func(h *History) { h.closeCase("accepted", 12) }},
		stray + "; its case closed alone": {spoil: func(h *History) { h.closeCase("judged_again", 0) }},
		stray + "; the shop passed over it": {func(h *History) {
			trusting(h)
			h.offerSecond("o", PassedOver)
		}, func(h *History) { h.Ledger = append(h.Ledger, Entry{Order: "o", Kind: PaidByCard}) }},
		stray + "; its refund was voided": {func(h *History) {
			h.closeCase("refunded", 12)
			h.Final.Refunds = []RefundRow{
				{ID: 1, PaymentSeq: 12, Cents: 1235, Checkout: "c", By: "decider"}, {ID: 2, PaymentSeq: 12, Cents: -1235, Checkout: "c", Voids: 1},
			}
		}, func(h *History) {
			h.Final.Refunds = h.Final.Refunds[:1]
			h.report("refunded", "amount", 1235)
		}},
		"765 cents of payment 11 are in no order": {spoil: func(h *History) {
			h.Checkouts[0].Payments = h.Checkouts[0].Payments[:1]
			h.Checkouts[0].Payments[0].Sent = 2000
		}},
		"are held, and nobody is told": {func(h *History) { h.holdFunds() }, func(h *History) {
			h.Final.Cases = append(h.Final.Cases, Case{ID: 2, Kind: "funds_held", Checkout: "held", Resolution: "ignored"})
		}},
		"are held, and nobody is told; other money closed their case": {func(h *History) {
			c := h.holdFunds()
			c.Payments = append(c.Payments, &Payment{Transaction: "t4", Fate: Confirmed})
			h.Final.Cases = append(h.Final.Cases, Case{ID: 2, Kind: "funds_held", Checkout: "held", Resolution: "confirmed"})
		}, during(Restore)},
		"which is other money": {spoil: func(h *History) {
			h.holdFunds()
			h.Final.Cases = append(h.Final.Cases, Case{ID: 2, Kind: "funds_held", Checkout: "held", PaymentSeq: 13, Resolution: "refunded"})
		}},
		"1 are stored, and nobody is told": {spoil: func(h *History) {
			h.Steps[2].Result = "422 invalid_payload"
			h.Final.Rows = h.Final.Rows[:1]
		}},
	})
}

func TestASilenceIsFound(t *testing.T) {
	counted := func(count int) func(*History) {
		return func(h *History) {
			h.Messages = []Message{{At: at(5).End, Shown: []int64{1}, Counted: map[string]int{"paid_twice": count, "overpaid": 3}}}
		}
	}
	check(t, map[string]row{
		"no message had it":                  {spoil: func(h *History) { h.Messages = nil }},
		"no message had it; it opened again": {spoil: func(h *History) { h.Final.Cases[0].NewsAt = at(9).End }},
		"no message had it; the count is one short": {func(h *History) {
			h.Final.Cases = append(h.Final.Cases, Case{ID: 2, Kind: "paid_twice"})
			counted(1)(h)
		}, counted(2)},
		"names the payer":       {spoil: func(h *History) { h.Messages[0].Marks = []string{"t1"} }},
		"says that all is well": {spoil: func(h *History) { h.Final.PersonIsNeeded = false }},
	})
}

func TestWrongBooksAreFound(t *testing.T) {
	check(t, map[string]row{
		"has 2471 for {Section:payments": {spoil: func(h *History) { h.report("payments", "amount", 1) }},
		"has 0 for {Section:open":        {spoil: func(h *History) { h.report("open", "amount", -1235) }},
		"has 100 for {Section:refunded":  {spoil: func(h *History) { h.report("refunded", "amount", 100) }},
		"has 100 for {Section:refunded; its case was reopened": {func(h *History) {
			h.refund(100, 12)
			h.Steps = append(h.Steps, Step{Action: Reopen, Case: 1, By: "reopener"})
			h.Final.Reopenings = []Reopening{{Case: 1, ClosedBy: "refunder1", ReopenedBy: "reopener"}}
		}, func(h *History) { h.Final.Reopenings[0].Case = 2 }},
		"more than was paid": {spoil: func(h *History) {
			h.refund(700, 12)
			h.refund(700, 12)
		}},
		"and 2470 were paid": {spoil: func(h *History) { h.refund(2500, 12) }},
		"all that was left": {spoil: func(h *History) {
			h.refund(100, 12)
			h.Steps[len(h.Steps)-1].Cents = 0
		}},
		"calls it unpaid": {func(h *History) { h.Final.PaidOrders = nil }, func(h *History) { h.Ledger[2].For.Order = "" }},
		"calls it paid":   {spoil: func(h *History) { h.declineFirst("") }},
	})
}
