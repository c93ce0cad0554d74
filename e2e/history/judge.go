package history

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"
)

// Violation is one way in which a promise was broken.
type Violation struct {
	Validator string
	// Checkout, or else Seq, says which steps matter.
	Checkout string
	Seq      int64
	Text     string
}

var validators = []struct {
	name     string
	validate func(*judge)
}{
	{"200 means committed", validateCommitted},
	{"nothing authentic is dropped", validateKept},
	{"one payment, one row, seen once", validateOnce},
	{"the shop hears of everything", validateHeard},
	{"an order ships once, for its price", validateShipments},
	{"every coin is accounted for", validateCoins},
	{"each open case was in a message", validateTold},
	{"the right money needs no person", validateUnaided},
	{"the books equal the ledger", validateBooks},
	{"an erased payer stays erased", validateErased},
}

// Judge returns nothing if every promise was kept.
func Judge(h *History) []Violation {
	j := newJudge(h)
	for _, v := range validators {
		j.validator = v.name
		v.validate(j)
	}
	return j.violations
}

const never = time.Duration(math.MaxInt64)

// judge is a History, with ways to look things up in it.
type judge struct {
	*History
	checkouts map[string]*Checkout
	steps     map[string][]Step      // by checkout
	rows      map[string][]Row       // by checkout
	cases     map[string][]Case      // by checkout
	refunds   map[string][]RefundRow // by checkout
	attempts  map[string][]*Checkout // by order
	ledger    map[string][]Entry     // by order
	handled   map[int64][]Entry      // by the seq of the payment
	events    map[int64]Event        // by seq
	acts      map[string]Step        // by the name under which a person acted

	validator  string
	violations []Violation
}

func newJudge(h *History) *judge {
	j := &judge{
		History:   h,
		checkouts: index(h.Checkouts, func(c *Checkout) string { return c.ID }),
		steps:     group(h.Steps, func(s Step) string { return s.Checkout }),
		rows:      group(h.Final.Rows, func(r Row) string { return r.Checkout }),
		cases:     group(h.Final.Cases, func(c Case) string { return c.Checkout }),
		refunds:   group(h.Final.Refunds, func(r RefundRow) string { return r.Checkout }),
		attempts:  group(h.Checkouts, func(c *Checkout) string { return c.Order }),
		ledger:    group(h.Ledger, func(e Entry) string { return e.Order }),
		handled:   group(h.Ledger, func(e Entry) int64 { return e.For.PaymentSeq }),
		events:    index(h.Final.Events, func(e Event) int64 { return e.Seq }),
		acts:      index(h.Steps, func(s Step) string { return s.By }),
	}
	delete(j.acts, "")
	return j
}

func group[T any, K comparable](items []T, key func(T) K) map[K][]T {
	groups := map[K][]T{}
	for _, item := range items {
		groups[key(item)] = append(groups[key(item)], item)
	}
	return groups
}

func index[T any, K comparable](items []T, key func(T) K) map[K]T {
	indexed := map[K]T{}
	for _, item := range items {
		indexed[key(item)] = item
	}
	return indexed
}

func (j *judge) fail(checkout string, seq int64, format string, args ...any) {
	j.violations = append(j.violations, Violation{j.validator, checkout, seq, fmt.Sprintf(format, args...)})
}

func (j *judge) during(span Span, kinds ...FaultKind) bool {
	return slices.ContainsFunc(j.Faults, func(f Fault) bool { return slices.Contains(kinds, f.Kind) && f.overlaps(span) })
}

// mayBeUndone is true of what a restore went back on. A shop's own commit does not wait for a standby that is cut off.
func (j *judge) mayBeUndone(s Step) bool {
	return j.during(s.Span, Restore) || s.How == BySQL && j.during(s.Span, Failover)
}

// holds is true of a step that was said to be committed, and that nothing may have undone.
func (j *judge) holds(s Step) bool {
	return (s.Result == Done || strings.HasPrefix(s.Result, "20")) && !j.mayBeUndone(s)
}

// registration begins when a checkout's was first tried, and ends when it was sure. Either may be never.
func (j *judge) registration(checkout string) Span {
	span := Span{never, never}
	for _, s := range j.steps[checkout] {
		if s.Action != Register && s.Action != Create {
			continue
		}
		span.Begin = min(span.Begin, s.Begin)
		if j.holds(s) {
			span.End = min(span.End, s.End)
		}
	}
	return span
}

// isWatched is true if the receiver had to ask AllScale's API about a checkout.
func (j *judge) isWatched(checkout string) bool { return j.registration(checkout).End != never }

// truthOf is nil for a payment that nobody made. One with no transaction is from the API, which shows the first that it confirmed.
func (j *judge) truthOf(checkout, transaction string) *Payment {
	if c := j.checkouts[checkout]; c != nil {
		for _, p := range c.Payments {
			if transaction == p.Transaction || transaction == "" && (p.Fate == Confirmed || p.Fate == Denied) {
				return p
			}
		}
	}
	return nil
}

// entry is the first of a kind in an order's ledger.
func (j *judge) entry(order string, kind EntryKind) (Entry, bool) {
	i := slices.IndexFunc(j.ledger[order], func(e Entry) bool { return e.Kind == kind })
	if i < 0 {
		return Entry{}, false
	}
	return j.ledger[order][i], true
}

// declines are the shop's tries to decline an event.
func (j *judge) declines(e Event) (tries []Step) {
	for _, s := range j.steps[e.Checkout] {
		if s.Action == Decline && s.Seqs[0] == e.Seq {
			tries = append(tries, s)
		}
	}
	return tries
}

// isKnown is true if the receiver can tell that an order was shipped. It cannot if the event named no order, or
// was lost in a restore or a failover. Nor can it if the shop declined the event, and took a copy that was on its way.
func (j *judge) isKnown(shipment Entry) bool {
	_, stands := j.events[shipment.For.Seq]
	return stands && shipment.For.Order != "" && len(j.declines(shipment.For.Event)) == 0
}

// precedes is true if a person had surely acted before an event was made.
func (j *judge) precedes(by string, seq int64) bool {
	feedAt := j.acts[by].FeedAt
	return feedAt != 0 && feedAt < seq
}

// standingRefunds are those of a checkout that have not been voided.
func (j *judge) standingRefunds(checkout string) []RefundRow {
	all := j.refunds[checkout]
	return slices.DeleteFunc(slices.Clone(all), func(r RefundRow) bool {
		return r.Voids != 0 || slices.ContainsFunc(all, func(void RefundRow) bool { return void.Voids == r.ID })
	})
}

// refunded adds up the standing refunds of a checkout that count.
func (j *judge) refunded(checkout string, counts func(RefundRow) bool) (cents int64) {
	for _, r := range j.standingRefunds(checkout) {
		if counts(r) {
			cents += r.Cents
		}
	}
	return cents
}

// fits is true if cents are a price, rounded either way.
func fits(cents, price int64) bool { return cents == price/100 || cents == (price+99)/100 }
