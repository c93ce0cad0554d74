package history

import (
	"cmp"
	"slices"
	"time"
)

// books follows the feed with the model. The feed says in which order payments were judged.
// It does not say when a registration or a person's decision came between them, so where
// their spans leave that open, either match is allowed.
type books struct {
	*judge
	payments map[int64]*payment
	// paidBy is each order's matched payment so far.
	paidBy map[order]int64
	// byHand is when each order was fulfilled in a way that the feed does not put to it.
	byHand map[order][]Span
}

type payment struct {
	*Payment
	checkout *Checkout
	seq      int64
	// match is what the feed has said of it so far.
	match string
}

func validateFulfilled(j *judge) {
	b := &books{judge: j, payments: map[int64]*payment{}, paidBy: map[order]int64{}, byHand: map[order][]Span{}}
	for _, row := range j.Final.Rows {
		if row.Recovered { // it was judged as the API showed it, whichever webhook came later
			row.Transaction = ""
		}
		if truth := j.truthOf(row); truth != nil { // or else another validator has it
			b.payments[row.Seq] = &payment{Payment: truth, checkout: j.checkouts[row.Checkout], seq: row.Seq}
		}
	}
	b.noteDecisions()
	for _, e := range j.Final.Events {
		switch p := b.payments[e.PaymentSeq]; {
		case p == nil:
		case e.Type == received:
			b.judged(p, e, p.PaidAt)
		case e.Type == matchedLate && p.match == matched:
			b.fail(e.Checkout, e.Seq, "payment %d is matched again, at seq %d", p.seq, e.Seq)
		case e.Type == matchedLate && e.MatchedBy == "operator":
			b.accepted(p, e)
		case e.Type == matchedLate:
			b.judged(p, e, max(p.PaidAt, j.registration(e.Checkout).Begin))
		}
	}
	for _, row := range j.Final.Rows {
		if p := b.payments[row.Seq]; p != nil && p.match != matched {
			b.needsACase(p)
		}
	}
	if !j.Final.PersonIsNeeded && slices.ContainsFunc(j.Final.Cases, func(c Case) bool { return c.Resolution == "" }) {
		j.fail("", 0, "a case is open, and status says that all is well")
	}
}

// decision is when a case was closed. If the command did not say that it was, it is never sure.
func (b *books) decision(c Case) Span {
	for _, s := range b.steps[c.Checkout] {
		if s.Action == Decide && s.By == c.ClosedBy && s.Result == Done {
			return s.Span
		}
	}
	return Span{0, never}
}

func (b *books) noteDecisions() {
	for _, c := range b.Final.Cases {
		checkout := b.checkouts[c.Checkout]
		if c.Resolution != "fulfilled" || checkout == nil {
			continue
		}
		span := b.decision(c)
		// A conflict's payment may be another order's by now. With no payment and no order, it takes a moment to find the order.
		if c.Kind == "conflict" || c.PaymentSeq == 0 && !checkout.WebhookNamesOrder {
			span.End = never
		}
		b.fulfilledByHand(checkout, span)
	}
}

// fulfilledByHand counts for an order that only the registration names from when that came.
func (b *books) fulfilledByHand(c *Checkout, span Span) {
	known := orderOf(c, new(Payment), false)
	b.byHand[known] = append(b.byHand[known], span)
	if named := orderOf(c, new(Payment), true); named != known {
		b.byHand[named] = append(b.byHand[named], Span{span.Begin, max(span.End, b.registration(c.ID).End)})
	}
}

// isPaid is for a match that was given no earlier than a moment.
func (b *books) isPaid(o order, notBefore time.Duration) (surely, perhaps bool) {
	surely = b.paidBy[o] != 0 || slices.ContainsFunc(b.byHand[o], func(s Span) bool { return s.End < notBefore })
	return surely, surely || len(b.byHand[o]) > 0
}

func (b *books) judged(p *payment, e Event, notBefore time.Duration) {
	c := p.checkout
	registration := b.registration(c.ID)
	o := orderOf(c, p.Payment, true)
	surely, perhaps := b.isPaid(o, notBefore)
	perhaps = perhaps || b.goesToAnOlderPayment(p, o)
	var allowed []string
	if registration.End >= notBefore && e.Type == received {
		allowed = append(allowed, expectedMatch(c, p.Payment, false, false))
	}
	if registration.Begin != never {
		allowed = append(allowed, expectedMatch(c, p.Payment, true, surely), expectedMatch(c, p.Payment, true, perhaps))
	}
	if !slices.Contains(allowed, e.Match) {
		b.fail(c.ID, e.Seq, "seq %d says %s, where the model allows %v", e.Seq, e.Match, slices.Compact(allowed))
	}
	p.match = e.Match
	if e.Match == matched {
		b.paidBy[o] = p.seq
		b.keepsTheQueue(p, o, notBefore)
	}
}

// goesToAnOlderPayment is true if one gets the order in the same commit. Its event then follows the new payment's.
func (b *books) goesToAnOlderPayment(p *payment, o order) bool {
	return slices.ContainsFunc(b.Final.Events, func(e Event) bool {
		older := b.payments[e.PaymentSeq]
		return e.MatchedBy == "registration" && older != nil && older.seq < p.seq && orderOf(older.checkout, older.Payment, true) == o
	})
}

// keepsTheQueue fails if an older payment should have had the order.
func (b *books) keepsTheQueue(p *payment, o order, notBefore time.Duration) {
	for _, older := range b.payments {
		waiting := older.seq < p.seq && older.match == unregistered && orderOf(older.checkout, older.Payment, true) == o
		if waiting && b.registration(older.checkout.ID).End < notBefore && !b.isSettled(older) && expectedMatch(older.checkout, older.Payment, true, false) == matched {
			b.fail(p.checkout.ID, p.seq, "payment %d is matched ahead of %d, which was registered by then", p.seq, older.seq)
		}
	}
}

func (b *books) accepted(p *payment, e Event) {
	i := slices.IndexFunc(b.cases[e.Checkout], func(c Case) bool { return c.PaymentSeq == p.seq && c.Resolution == "accepted" })
	if i < 0 {
		b.fail(e.Checkout, e.Seq, "seq %d says that a person accepted payment %d, and none did", e.Seq, p.seq)
		return
	}
	span := b.decision(b.cases[e.Checkout][i])
	o := order{cmp.Or(e.Order, e.Checkout), p.Test}
	if surely, _ := b.isPaid(o, span.Begin); surely {
		b.fail(e.Checkout, e.Seq, "seq %d accepts payment %d for %s, which was paid", e.Seq, p.seq, o.id)
	}
	p.match = matched
	b.paidBy[o] = p.seq
	if e.Order == "" {
		b.fulfilledByHand(p.checkout, span)
	}
}

func (b *books) isSettled(p *payment) bool {
	return slices.ContainsFunc(b.cases[p.checkout.ID], func(c Case) bool {
		return c.PaymentSeq == p.seq && (c.Resolution == "fulfilled" || c.Resolution == "refunded")
	})
}

// needsACase is for a payment that no order was fulfilled for.
func (b *books) needsACase(p *payment) {
	kind := p.match
	if kind == unregistered {
		_, perhaps := b.isPaid(orderOf(p.checkout, p.Payment, true), never)
		kind = expectedMatch(p.checkout, p.Payment, slices.Contains(b.Final.Registered, p.checkout.ID), perhaps)
	}
	told := slices.ContainsFunc(b.cases[p.checkout.ID], func(c Case) bool {
		return c.PaymentSeq == p.seq && c.Kind == kind && (c.Resolution == "" || c.ClosedBy != "")
	})
	switch {
	case told || b.isSettled(p):
	case kind == matched:
		b.fail(p.checkout.ID, p.seq, "payment %d is registered and right, and its order was never fulfilled", p.seq)
	default:
		b.fail(p.checkout.ID, p.seq, "payment %d is %s, and nobody is told", p.seq, kind)
	}
}
