package history

import "slices"

// validateCoins fails unless every coin that was paid ends in a shipped order, a refund, a person's decision or an open case.
func validateCoins(j *judge) {
	for _, row := range j.Final.Rows {
		if p := j.truthOf(row.Checkout, row.Transaction); p != nil && p.Fate == Confirmed {
			j.accountForRow(row, p)
		}
	}
	for _, c := range j.Checkouts {
		j.accountForHeldMoney(c)
		j.accountForQuarantine(c)
	}
}

func (j *judge) accountForRow(row Row, p *Payment) {
	var excess int64
	if j.isDescribed(j.checkouts[row.Checkout], p) && p.Sent*100 > p.Cents*101 {
		excess = p.Sent - p.Cents
	}
	left := p.Cents + excess - j.refunded(row.Checkout, func(r RefundRow) bool { return r.PaymentSeq == row.Seq })
	if j.hasShipped(row) || j.isDismissed(row) || j.isUnseen(row) {
		left -= p.Cents
	}
	told := slices.ContainsFunc(j.cases[row.Checkout], func(c Case) bool {
		coversIt := c.Kind != "overpaid" || left <= excess
		// The API may tell of an excess before the payment is stored.
		isItsOwn := c.PaymentSeq == row.Seq || c.PaymentSeq == 0 && c.Kind == "overpaid"
		return isItsOwn && coversIt && j.isWithAPerson(c) && !j.isOutdated(c)
	})
	if left > 0 && !told {
		j.fail(row.Checkout, row.Seq, "%d cents of payment %d are in no order, refund, decision or open case", left, row.Seq)
	}
}

// isDescribed is true if the API had to be asked about this very payment, which alone tells what was sent.
func (j *judge) isDescribed(c *Checkout, p *Payment) bool {
	return j.isWatched(c.ID) && !c.Ended && len(c.Payments) == 1 && p.Fate == Confirmed
}

func (j *judge) hasShipped(row Row) bool {
	return slices.ContainsFunc(j.handled[row.Seq], func(e Entry) bool { return e.Kind == Shipped })
}

// isDismissed is true if a person chose that the shop should not hear of a payment.
func (j *judge) isDismissed(row Row) bool {
	return slices.ContainsFunc(j.Final.Dismissed, func(seq int64) bool {
		e := j.events[seq]
		return e.PaymentSeq == row.Seq && e.AsksToShip() && !e.Withdrawn
	})
}

// isUnseen is true if the shop kept a payment for a paid order, or declined it in vain, and the receiver could not know.
func (j *judge) isUnseen(row Row) bool {
	return slices.ContainsFunc(j.handled[row.Seq], func(e Entry) bool {
		if e.Kind == Declined {
			return slices.ContainsFunc(j.declines(e.For.Event), func(s Step) bool { return s.How == BySQL && j.during(s.Span, Failover) })
		}
		shipment, shipped := j.entry(e.Order, Shipped)
		_, byCard := j.entry(e.Order, PaidByCard)
		if shipped && !j.isKnown(shipment) {
			return true
		}
		// Only a trusting shop passes over another checkout's money. The receiver keeps test and real money apart.
		inOtherCoins := shipped && shipment.For.Test != e.For.Test && shipment.For.Checkout != e.For.Checkout
		return j.Rule == Trusting && (byCard || e.For.Order == "" || inOtherCoins)
	})
}

// isWithAPerson is true of a case that is open, or that a person has dealt with. To accept only hands the payment to the shop.
func (j *judge) isWithAPerson(c Case) bool {
	switch c.Resolution {
	case "", "fulfilled", "ignored":
		return true
	case "refunded":
		return !j.isVoidedSince(c)
	default:
		return false
	}
}

// isVoidedSince is true if a refund of a case's money was taken back after the case had been closed as refunded.
func (j *judge) isVoidedSince(c Case) bool {
	refunds := j.refunds[c.Checkout]
	i := slices.IndexFunc(refunds, func(r RefundRow) bool { return r.By == c.ClosedBy })
	return i >= 0 && slices.ContainsFunc(refunds, func(void RefundRow) bool {
		return void.Voids != 0 && void.ID > refunds[i].ID && void.PaymentSeq == refunds[i].PaymentSeq
	})
}

// isOutdated is true of a decision after which the shop was asked to ship for the payment, and declined.
func (j *judge) isOutdated(c Case) bool {
	return slices.ContainsFunc(j.handled[c.PaymentSeq], func(e Entry) bool {
		_, stands := j.events[e.For.Seq]
		return e.Kind == Declined && stands && j.precedes(c.ClosedBy, e.For.Seq)
	})
}

// accountForHeldMoney is for money that AllScale has neither confirmed nor sent back.
func (j *judge) accountForHeldMoney(c *Checkout) {
	if len(c.Payments) == 0 || !j.isWatched(c.ID) {
		return
	}
	p := c.Payments[0]
	if p.Fate != Held && p.Fate != InReview {
		return
	}
	// The API shows only a checkout's newest money, so it cannot make up for a case that was lost.
	if len(c.Payments) > 1 && j.during(Span{p.PaidAt, c.Payments[1].PaidAt}, Restore, Failover) {
		return
	}
	if !j.hasCase(c, "funds_held", "in_review") {
		j.fail(c.ID, 0, "the %d cents of %s are %s, and nobody is told", p.Sent, p.Transaction, p.Fate)
	}
	for _, held := range j.cases[c.ID] {
		// A case that was first closed as fulfilled has taken the next payment for its own, whichever money that is.
		wasReopened := slices.ContainsFunc(j.Final.Reopenings, func(r Reopening) bool { return r.Case == held.ID })
		if held.Kind == "funds_held" && held.Resolution == "refunded" && held.PaymentSeq != 0 && !wasReopened {
			j.fail(c.ID, 0, "the refund of %s, which is held, is put to payment %d, which is other money", p.Transaction, held.PaymentSeq)
		}
	}
}

// accountForQuarantine is for payments of which Postgres has a webhook, and no row.
func (j *judge) accountForQuarantine(c *Checkout) {
	kept := map[string]bool{}
	for _, s := range j.steps[c.ID] {
		if s.Action == Webhook && isInPostgres(s) && !j.mayBeUndone(s) {
			kept[s.Transaction] = true
		}
	}
	if len(kept) > len(j.rows[c.ID]) && !j.hasCase(c, "quarantined") {
		j.fail(c.ID, 0, "webhooks came for %d payment(s), %d are stored, and nobody is told", len(kept), len(j.rows[c.ID]))
	}
}

func (j *judge) hasCase(checkout *Checkout, kinds ...string) bool {
	return slices.ContainsFunc(j.cases[checkout.ID], func(c Case) bool { return slices.Contains(kinds, c.Kind) && j.isWithAPerson(c) })
}
