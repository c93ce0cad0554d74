package history

import "slices"

// validateUnaided fails if an order was paid just as the shop asked, and still waits. Without this validator, a receiver
// that opened a case for every payment would pass.
func validateUnaided(j *judge) {
	for _, row := range j.Final.Rows {
		c := j.checkouts[row.Checkout]
		p := j.truthOf(row.Checkout, row.Transaction)
		if p == nil || !j.isAsAsked(c, p) {
			continue
		}
		j.checkNotAskedAgain(c, row)
		if _, shipped := j.entry(c.Order, Shipped); !shipped && !j.isInOtherHands(c.Order) {
			j.fail(c.ID, row.Seq, "payment %d is registered and right, and %s was never shipped", row.Seq, c.Order)
		}
	}
}

// checkNotAskedAgain fails if a person fulfilled an order by hand, and its only payment is then called a second one.
func (j *judge) checkNotAskedAgain(c *Checkout, row Row) {
	var payments int
	for _, attempt := range j.attempts[c.Order] {
		payments += len(attempt.Payments)
	}
	hasOtherMoney := payments > 1 || slices.ContainsFunc(j.Final.Events, func(e Event) bool { return e.IsAccepted() && e.Order == c.Order })
	fulfilled := slices.ContainsFunc(j.cases[c.ID], func(early Case) bool { return early.Resolution == "fulfilled" && j.precedes(early.ClosedBy, row.Seq) })
	askedAgain := slices.ContainsFunc(j.cases[c.ID], func(later Case) bool { return later.Kind == "paid_twice" })
	if fulfilled && askedAgain && !hasOtherMoney {
		j.fail(c.ID, row.Seq, "%s was fulfilled by hand, and its only payment is a case of paying twice", c.Order)
	}
}

// isAsAsked is true if a payment has the price that the shop has wanted ever since, and the receiver was told of no other.
func (j *judge) isAsAsked(c *Checkout, p *Payment) bool {
	var last Entry
	for _, e := range j.ledger[c.Order] {
		switch {
		case e.Kind == Cancelled || e.Kind == PaidByCard:
			return false
		case e.Kind == CartChanged, e.Kind == PriceAsked && last.Kind != PriceAsked:
			last = e
		}
	}
	wanted := last.Kind == PriceAsked && last.Price == c.Price && last.At < c.Payments[0].PaidAt
	neverChanged := !slices.ContainsFunc(j.quotes(c.Order), func(q quote) bool { return q.price != c.Price })
	known := neverChanged || j.lastQuoteWas(c, never, func(price int64) bool { return price == c.Price })
	return p.Fate == Confirmed && p.Test == c.Test && fits(p.Cents, c.Price) && j.isWatched(c.ID) && wanted && known
}

// isInOtherHands is true if a person has had a say in an order, or a failover may have lost the shop's.
func (j *judge) isInOtherHands(order string) bool {
	for _, c := range j.attempts[order] {
		if slices.ContainsFunc(j.steps[c.ID], func(s Step) bool { return s.By != "" || s.Action == Decline && j.mayBeUndone(s) }) {
			return true
		}
	}
	return slices.ContainsFunc(j.Final.Events, func(e Event) bool {
		return j.orderOf(e) == order && (e.IsAccepted() || slices.Contains(j.Final.Dismissed, e.Seq))
	})
}

// orderOf finds an event's order as the shop does.
func (j *judge) orderOf(e Event) string {
	if c := j.checkouts[e.Checkout]; c != nil && e.Order == "" {
		return c.Order
	}
	return e.Order
}
