package history

import "slices"

// validateShipments fails if an order is shipped twice, or for other money than its price, unless a person chose so.
func validateShipments(j *judge) {
	orders := index(j.Orders, func(o Order) string { return o.ID })
	for _, shipment := range j.Ledger {
		if shipment.Kind != Shipped {
			continue
		}
		e := shipment.For
		p := j.truthOf(e.Checkout, e.Transaction)
		if p == nil {
			j.fail(e.Checkout, e.Seq, "%s was shipped for a payment that nobody made", shipment.Order)
			continue
		}
		j.checkSpentOnce(shipment)
		j.checkNotTakenBack(shipment, p)
		j.checkBorneOut(shipment, p)
		if e.IsAccepted() {
			continue
		}
		if p.Test && !orders[shipment.Order].Test {
			j.fail(e.Checkout, e.Seq, "%s was shipped for test coins", shipment.Order)
		}
		j.checkPrice(shipment, p)
		j.checkNotRefunded(shipment, p)
		j.checkNotShippedByHand(shipment)
	}
}

func (j *judge) checkPrice(shipment Entry, p *Payment) {
	e := shipment.For
	c := j.checkouts[e.Checkout]
	cart := j.cartAt(shipment.Order, shipment.At)
	if fits(p.Cents, cart) {
		return
	}
	// A trusting shop cannot see a change of its cart that the receiver had not been told of when the money came.
	// Nor do the prices of test orders bind real money.
	wasTold := e.Order != "" && p.Test == c.Test && j.lastQuoteWas(c, shipment.At, func(price int64) bool { return !fits(p.Cents, price) })
	if j.Rule == Trusting && fits(p.Cents, c.Price) && !wasTold {
		return
	}
	j.fail(e.Checkout, e.Seq, "%s costs %s, and was shipped for %d cents", shipment.Order, dollars(cart), p.Cents)
}

// checkNotRefunded fails if part of the price had gone back before the event was made.
func (j *judge) checkNotRefunded(shipment Entry, p *Payment) {
	e := shipment.For
	isOnlyPayment := len(j.checkouts[e.Checkout].Payments) == 1
	var gone int64
	for _, r := range j.standingRefunds(e.Checkout) {
		if !j.precedes(r.By, e.Seq) || r.PaymentSeq != e.PaymentSeq && !isOnlyPayment {
			continue
		}
		gone += r.Cents
		if r.Cents == 0 { // nothing said how much, so it was all
			gone += p.Sent
		}
	}
	if gone > max(p.Sent-p.Cents, 0) && !j.mayHaveLostAnUndoing(e.Checkout) {
		j.fail(e.Checkout, e.Seq, "%s was shipped for seq %d, though %d cents had been refunded before that event", shipment.Order, e.Seq, gone)
	}
}

// checkNotTakenBack fails if the payment was declined, or refunded in full, while its event waited. A trusting shop cannot see that.
func (j *judge) checkNotTakenBack(shipment Entry, p *Payment) {
	if j.Rule == Trusting {
		return
	}
	e := shipment.For
	wasKnown := func(s Step) bool { return j.holds(s) && j.shouldHaveHeard(e, s) }
	gone := j.refunded(e.Checkout, func(r RefundRow) bool { return r.PaymentSeq == e.PaymentSeq && wasKnown(j.acts[r.By]) })
	if gone >= max(p.Cents, p.Sent) && !j.mayHaveLostAnUndoing(e.Checkout) {
		j.fail(e.Checkout, e.Seq, "%s was shipped at %s, for a payment that had been refunded in full", shipment.Order, clock(shipment.At))
	}
	if slices.ContainsFunc(j.declines(e.Event), func(s Step) bool { return s.How != BySQL && wasKnown(s) }) {
		j.fail(e.Checkout, e.Seq, "%s was shipped at %s, for an event that had been declined", shipment.Order, clock(shipment.At))
	}
}

// checkBorneOut fails if there was no money behind a webhook, and no person learnt of it. The shop does not wait for the API.
func (j *judge) checkBorneOut(shipment Entry, p *Payment) {
	e := shipment.For
	_, stands := j.events[e.Seq]
	told := slices.ContainsFunc(j.cases[e.Checkout], func(c Case) bool { return c.Kind == "conflict" && j.isWithAPerson(c) })
	if p.Fate == Denied && stands && j.isWatched(e.Checkout) && !told {
		j.fail(e.Checkout, e.Seq, "%s was shipped for a payment that AllScale denies, and nobody is told", shipment.Order)
	}
}

// checkNotShippedByHand looks for the one second shipment that the shop cannot rule out by itself.
func (j *judge) checkNotShippedByHand(shipment Entry) {
	e := shipment.For
	for _, c := range j.Final.Cases {
		byHand := c.Resolution == "fulfilled" && e.Order != "" && j.acts[c.ClosedBy].Order == e.Order
		if byHand && j.precedes(c.ClosedBy, e.Seq) && !j.mayHaveLostAnUndoing(c.Checkout) {
			j.fail(e.Checkout, e.Seq, "%s was shipped twice: by hand for case %d, and then for seq %d", shipment.Order, c.ID, e.Seq)
		}
	}
}

// mayHaveLostAnUndoing is true if a void or a reopening may have counted for a while, until the database went back.
func (j *judge) mayHaveLostAnUndoing(checkout string) bool {
	return slices.ContainsFunc(j.steps[checkout], func(s Step) bool {
		return (s.Action == Void || s.Action == Reopen) && j.during(s.Span, Restore, Failover)
	})
}

func (j *judge) checkSpentOnce(shipment Entry) {
	e := shipment.For
	for _, other := range j.handled[e.PaymentSeq] {
		if other.Kind == Shipped && other.For.Seq < e.Seq && j.isKnown(other) {
			j.fail(e.Checkout, e.Seq, "payment %d shipped both %s and %s", e.PaymentSeq, other.Order, shipment.Order)
		}
	}
}
