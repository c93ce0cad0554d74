package history

import (
	"cmp"
	"maps"
	"slices"
)

// validateBooks fails unless the report's totals, the refunds and the orders that count as paid agree with the ledger.
func validateBooks(j *judge) {
	for _, c := range j.Checkouts {
		j.checkRefunds(c)
	}
	for _, order := range j.Orders {
		if !order.Test && len(j.attempts[order.ID]) > 0 {
			j.checkPaid(order.ID)
		}
	}

	want := books{}
	j.bookPayments(want)
	j.bookRefunds(want)
	j.bookOpenCases(want)
	want.add(Figure{"payouts", "count", false}, exactly(int64(len(j.Final.Payouts))))
	got := map[Figure]int64{}
	for _, total := range j.Final.Totals {
		got[total.Figure] += total.Value
		want.add(total.Figure, bounds{})
	}
	byName := func(a, b Figure) int {
		return cmp.Or(cmp.Compare(a.Section, b.Section), cmp.Compare(a.Column, b.Column))
	}
	for _, figure := range slices.SortedFunc(maps.Keys(want), byName) {
		if b := want[figure]; got[figure] < b.least || got[figure] > b.most {
			j.fail("", 0, "the report has %d for %+v, and the ledger %d to %d", got[figure], figure, b.least, b.most)
		}
	}
}

// bounds differ only where the receiver may or may not have heard a figure from AllScale's API.
type bounds struct{ least, most int64 }

func exactly(value int64) bounds { return bounds{value, value} }

func (b bounds) less(cents int64) bounds { return bounds{max(b.least-cents, 0), max(b.most-cents, 0)} }

type books map[Figure]bounds

func (b books) add(figure Figure, more bounds) {
	b[figure] = bounds{b[figure].least + more.least, b[figure].most + more.most}
}

// fromAPI is an amount that only the API gives.
func (j *judge) fromAPI(c *Checkout, p *Payment, cents int64) bounds {
	if j.isDescribed(c, p) {
		return exactly(cents)
	}
	return bounds{0, cents}
}

func (j *judge) bookPayments(want books) {
	for _, row := range j.Final.Rows {
		c := j.checkouts[row.Checkout]
		p := j.truthOf(row.Checkout, row.Transaction)
		if p == nil {
			continue
		}
		want.add(Figure{"payments", "count", p.Test}, exactly(1))
		want.add(Figure{"payments", "amount", p.Test}, exactly(p.Cents))
		want.add(Figure{"prices", "amount", p.Test}, exactly(p.Cents))
		want.add(Figure{"payments", "fee", p.Test}, j.fromAPI(c, p, p.Fee))
		want.add(Figure{"payments", "net", p.Test}, j.fromAPI(c, p, p.Sent-p.Fee))
		want.add(Figure{"payments", "overpaid", p.Test}, j.fromAPI(c, p, max(p.Sent-p.Cents, 0)))
	}
}

// bookMoneyOf books money of a checkout as real or as test coins. Without a payment, the receiver may not know which.
func (j *judge) bookMoneyOf(want books, section, checkout string, seq int64, amount bounds) {
	if row, found := j.row(checkout, seq); found {
		want.add(Figure{section, "amount", row.Test}, amount)
		return
	}
	c := j.checkouts[checkout]
	if c.Test || slices.ContainsFunc(c.Payments, func(p *Payment) bool { return p.Test }) {
		amount.least = 0
		want.add(Figure{section, "amount", true}, amount)
	}
	want.add(Figure{section, "amount", false}, amount)
}

func (j *judge) row(checkout string, seq int64) (Row, bool) {
	i := slices.IndexFunc(j.rows[checkout], func(r Row) bool { return r.Seq == seq })
	if i < 0 {
		return Row{}, false
	}
	return j.rows[checkout][i], true
}

// bookRefunds takes each amount from the person who gave one.
func (j *judge) bookRefunds(want books) {
	for _, c := range j.Checkouts {
		for _, r := range j.standingRefunds(c.ID) {
			if !j.isTakenBack(r) {
				j.bookMoneyOf(want, "refunded", c.ID, r.PaymentSeq, exactly(cmp.Or(j.acts[r.By].Cents, r.Cents)))
			}
		}
	}
}

// isTakenBack is true if a person has reopened each case that a refund had closed.
func (j *judge) isTakenBack(r RefundRow) bool {
	closings := slices.DeleteFunc(slices.Clone(j.Final.Reopenings), func(o Reopening) bool { return o.ClosedBy != r.By })
	openedByTheWay := slices.ContainsFunc(closings, func(o Reopening) bool { return j.acts[o.ReopenedBy].Case != o.Case })
	stillClosed := slices.ContainsFunc(j.cases[r.Checkout], func(c Case) bool { return c.ClosedBy == r.By })
	return len(closings) > 0 && !openedByTheWay && !stillClosed
}

func (j *judge) bookOpenCases(want books) {
	for _, open := range j.Final.Cases {
		c := j.checkouts[open.Checkout]
		if open.Resolution != "" || c == nil || len(c.Payments) == 0 || open.Kind == "quarantined" {
			continue
		}
		p := c.Payments[0]
		if row, found := j.row(c.ID, open.PaymentSeq); found {
			p = cmp.Or(j.truthOf(c.ID, row.Transaction), p)
		}
		refunded := j.refunded(c.ID, func(r RefundRow) bool { return r.PaymentSeq == open.PaymentSeq })
		// A refund comes out of the excess first, if the receiver knows of one.
		excess := j.fromAPI(c, p, max(p.Sent-p.Cents, 0))
		amount := bounds{p.Cents + min(excess.least, refunded), p.Cents + min(excess.most, refunded)}
		if open.Kind == "overpaid" {
			amount = exactly(excess.most)
		}
		j.bookMoneyOf(want, "open", c.ID, open.PaymentSeq, amount.less(refunded))
	}
}

// checkRefunds fails if more was ever refunded than was paid, or if a refund of all that was left did leave some.
func (j *judge) checkRefunds(c *Checkout) {
	var paid, refunded int64
	for _, p := range c.Payments {
		paid += max(p.Cents, p.Sent)
	}
	ofPayment := map[int64]int64{}
	for _, r := range j.refunds[c.ID] {
		refunded += r.Cents
		ofPayment[r.PaymentSeq] += r.Cents
		if refunded > paid {
			j.fail(c.ID, 0, "with refund %d, %d cents are refunded, and %d were paid", r.ID, refunded, paid)
			return
		}
		row, found := j.row(c.ID, r.PaymentSeq)
		p := j.truthOf(c.ID, row.Transaction)
		if !found || p == nil {
			continue
		}
		sum := ofPayment[row.Seq]
		asked := j.acts[r.By]
		switch {
		case sum > max(p.Cents, p.Sent):
			j.fail(c.ID, 0, "with refund %d, %d cents of payment %d are refunded, which is more than was paid", r.ID, sum, row.Seq)
		case asked.Action == Refund && asked.Cents == 0 && sum+ofPayment[0] < min(p.Cents, p.Sent):
			j.fail(c.ID, 0, "refund %d was for all that was left of payment %d, and only %d cents are refunded", r.ID, row.Seq, sum)
		}
	}
}

// checkPaid fails if a shipped order could get a new checkout, or one that nothing pays for could not.
func (j *judge) checkPaid(order string) {
	checkout := j.attempts[order][0].ID
	paid := slices.Contains(j.Final.PaidOrders, order)
	if shipment, shipped := j.entry(order, Shipped); shipped && j.isKnown(shipment) && !paid {
		j.fail(checkout, shipment.For.Seq, "%s was shipped, and the receiver calls it unpaid", order)
	}
	isOurs := func(checkout string) bool {
		return j.checkouts[checkout] != nil && j.checkouts[checkout].Order == order
	}
	byHand := slices.ContainsFunc(j.Final.Cases, func(c Case) bool { return c.Resolution == "fulfilled" && (c.Order == order || isOurs(c.Checkout)) })
	offered := slices.ContainsFunc(j.Final.Events, func(e Event) bool {
		return e.AsksToShip() && j.orderOf(e) == order && !slices.ContainsFunc(j.declines(e), j.holds)
	})
	if paid && !byHand && !offered {
		j.fail(checkout, 0, "nothing pays for %s, and the receiver calls it paid", order)
	}
}
