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
	{"fulfilled once, or a person is told", validateFulfilled},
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
	steps     map[string][]Step // by checkout
	rows      map[string][]Row  // by checkout
	cases     map[string][]Case // by checkout

	validator  string
	violations []Violation
}

func newJudge(h *History) *judge {
	j := &judge{
		History:   h,
		checkouts: map[string]*Checkout{},
		steps:     group(h.Steps, func(s Step) string { return s.Checkout }),
		rows:      group(h.Final.Rows, func(r Row) string { return r.Checkout }),
		cases:     group(h.Final.Cases, func(c Case) string { return c.Checkout }),
	}
	for _, c := range h.Checkouts {
		j.checkouts[c.ID] = c
	}
	return j
}

func group[T any, K comparable](items []T, key func(T) K) map[K][]T {
	groups := map[K][]T{}
	for _, item := range items {
		groups[key(item)] = append(groups[key(item)], item)
	}
	return groups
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
	return (s.Result == Done || strings.HasPrefix(s.Result, "200")) && !j.mayBeUndone(s)
}

// registration begins when a checkout's was first tried, and ends when it was sure. Either may be never.
func (j *judge) registration(checkout string) Span {
	span := Span{never, never}
	for _, s := range j.steps[checkout] {
		if s.Action == Register {
			span.Begin = min(span.Begin, s.Begin)
		}
		if s.Action == Register && j.holds(s) {
			span.End = min(span.End, s.End)
		}
	}
	return span
}

// truthOf is nil for a row that nobody paid. The API shows a checkout's first payment.
func (j *judge) truthOf(row Row) *Payment {
	if c := j.checkouts[row.Checkout]; c != nil {
		for _, p := range c.Payments {
			if row.Transaction == p.Transaction || row.Transaction == "" {
				return p
			}
		}
	}
	return nil
}
