package history

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
)

const shownOfEach = 2

func dollars(price int64) string { return fmt.Sprintf("%d.%04d", price/10000, price%10000) }

func clock(at time.Duration) string { return fmt.Sprintf("%.3fs", at.Seconds()) }

// Report gives the first violations of each promise, each with the story of its order.
func Report(h *History, violations []Violation) string {
	var out strings.Builder
	byValidator := group(violations, func(v Violation) string { return v.Validator })
	for _, validator := range validators {
		found := byValidator[validator.name]
		if len(found) > 0 {
			fmt.Fprintf(&out, "\nSeed %d, with a %s shop, breaks %q, %d time(s).\n", h.Seed, h.Rule, validator.name, len(found))
		}
		for _, v := range found[:min(len(found), shownOfEach)] {
			fmt.Fprintf(&out, "\n  %s\n%s", strings.TrimPrefix(v.Checkout+": "+v.Text, ": "), story(h, v))
		}
	}
	return out.String()
}

type line struct {
	at   time.Duration
	text string
}

func (e Entry) text() string {
	switch {
	case e.For.Seq != 0:
		return fmt.Sprintf("%s: %s seq %d (withdrawn %t)", e.Order, e.Kind, e.For.Seq, e.For.Withdrawn)
	case e.Price != 0:
		return fmt.Sprintf("%s: %s %s", e.Order, e.Kind, dollars(e.Price))
	default:
		return fmt.Sprintf("%s: %s", e.Order, e.Kind)
	}
}

// story is what touched a violation's order, and the faults meanwhile.
func story(h *History, v Violation) string {
	var out strings.Builder
	var lines []line
	ours := map[string]bool{}
	var order string
	if culprit := newJudge(h).checkouts[v.Checkout]; culprit != nil {
		order = culprit.Order
	}
	for _, c := range h.Checkouts {
		if c.Order != order {
			continue
		}
		ours[c.ID] = true
		fmt.Fprintf(&out, "    %s is for %s at %s (test %t); its webhook names the order: %t; its registration does: %t\n",
			c.ID, c.Order, dollars(c.Price), c.Test, c.WebhookNamesOrder, c.RegistrationNamesOrder)
		for _, p := range c.Payments {
			lines = append(lines, line{p.PaidAt, fmt.Sprintf("%s is paid %d of %d cents (test %t) by %s, which ends as %s",
				c.ID, p.Sent, p.Cents, p.Test, p.Transaction, p.Fate)})
		}
	}
	for _, e := range h.Ledger {
		if e.Order == order || ours[e.For.Checkout] {
			lines = append(lines, line{e.At, e.text()})
		}
	}
	for _, s := range h.Steps {
		if ours[s.Checkout] || order != "" && s.Order == order || v.Seq != 0 && slices.Contains(s.Seqs, v.Seq) {
			what := strings.Join(strings.Fields(fmt.Sprintln(s.Checkout, s.Action, s.Transaction, s.How, s.By)), " ")
			lines = append(lines, line{s.Begin, fmt.Sprintf("%s: %s, at %s", what, s.Result, clock(s.End))})
		}
	}
	shown := map[int64]bool{}
	for _, s := range h.Sightings {
		if (ours[s.Checkout] || s.Seq == v.Seq) && s.By != PaymentsReader && !shown[s.Seq] {
			shown[s.Seq] = true
			lines = append(lines, line{s.End, fmt.Sprintf("%s is first seen as seq %d: %s %s %s %s", s.Checkout, s.Seq, s.Type, s.Match, s.MatchedBy, s.Order)})
		}
	}

	byTime := func(a, b line) int { return cmp.Compare(a.at, b.at) }
	if len(lines) > 0 {
		whole := Span{slices.MinFunc(lines, byTime).at, slices.MaxFunc(lines, byTime).at + time.Second}
		for _, f := range h.Faults {
			if f.overlaps(whole) {
				lines = append(lines, line{f.Begin, fmt.Sprintf("FAULT %s, until %s", f.Kind, clock(f.End))})
			}
		}
	}
	slices.SortStableFunc(lines, byTime)
	for _, l := range lines {
		fmt.Fprintf(&out, "    %9s  %s\n", clock(l.at), l.text)
	}
	for _, c := range h.Final.Cases {
		if ours[c.Checkout] {
			fmt.Fprintf(&out, "    in the end  %s has case %d, %s, for payment %d: %s %s\n",
				c.Checkout, c.ID, c.Kind, c.PaymentSeq, cmp.Or(c.Resolution, "open"), c.ClosedBy)
		}
	}
	for _, r := range h.Final.Refunds {
		if ours[r.Checkout] {
			fmt.Fprintf(&out, "    in the end  %s has refund %d, of %d cents, for payment %d, by %s\n", r.Checkout, r.ID, r.Cents, r.PaymentSeq, r.By)
		}
	}
	return out.String()
}
