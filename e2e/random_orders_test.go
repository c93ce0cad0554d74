//go:build slow

package e2e

// The stories that a random history's orders, checkouts and payments can have.

import (
	"fmt"

	"github.com/allscalereceiver/allscale-receiver/e2e/history"
)

// In ten-thousandths of a dollar.
const (
	aCent   = 100
	aDollar = 100 * aCent
)

// plot is what the script knows of an order while it writes the order's story.
type plot struct {
	*randomRun
	order *shopOrder
	price int64
}

func (o *randomRun) writeOrder(place, n int) {
	order := &shopOrder{Order: history.Order{ID: fmt.Sprint("order", n), Test: o.random.percent(6)}, isAttended: o.random.percent(25)}
	o.orders[order.ID] = order
	o.history.Orders = append(o.history.Orders, order.Order)

	// Some prices are common, so that money can be accepted for another order. Some are finer than a checkout can be.
	anyPrice := 10*aDollar + o.random.Int64N(90*aDollar)
	w := &plot{randomRun: o, order: order}
	w.fillCart(place, anyOf(o.random, 20*aDollar, 50*aDollar, anyPrice/aCent*aCent, anyPrice/aCent*aCent, anyPrice))
	switch story := o.random.IntN(100); {
	case story < 22:
		w.cartChanges(place)
	case story < 30:
		w.paymentWaitsForADecline(place)
	case story < 40:
		w.orderEnds(place)
	case story < 46:
		w.refundOvertakesItsEvent(place)
	default:
		for i := range anyOf(o.random, 1, 1, 1, 1, 1, 2, 2, 3) {
			begin := place + i*o.random.IntN(3*later)
			w.anyEnding(w.anyCheckout(begin), begin+later/2)
		}
	}
}

func (w *plot) fillCart(place int, price int64) {
	w.price = price
	w.addInTurn(place, func() { w.change(w.order, history.CartChanged, price) })
}

// cartChanges has an order grow or shrink, and perhaps go back. Its older checkouts can still be paid.
func (w *plot) cartChanges(place int) {
	prices := []int64{w.price, anyOf(w.random, w.price*100, w.price/aCent/4*aCent)}
	if w.random.percent(25) {
		prices = append(prices, w.price)
	}
	for i, price := range prices {
		if i > 0 {
			place += later + w.random.IntN(later)
			w.fillCart(place, price)
		}
		if i == 0 || w.random.percent(85) {
			w.anyEnding(w.anyCheckout(place), place+anyOf(w.random, later/2, later+later/2, 5*later, 5*later))
		}
	}
}

// paymentWaitsForADecline has the old price paid first, and the new one before the shop has declined the old.
func (w *plot) paymentWaitsForADecline(place int) {
	w.order.isSlow = true
	old := w.ownCheckout(place, place)
	w.fillCart(place+later/4, w.price*3)
	w.pay(old, place+later/2, w.newPayment(old))
	current := w.ownCheckout(place+2*later, place+2*later)
	w.pay(current, place+3*later, w.newPayment(current))
}

// orderEnds has an order cancelled or paid by card, at about the time when its checkout is paid.
func (w *plot) orderEnds(place int) {
	w.anyEnding(w.anyCheckout(place), place+later)
	how := anyOf(w.random, history.Cancelled, history.PaidByCard)
	w.addInTurn(place+later/2+w.random.IntN(later*2/3), func() { w.change(w.order, how, 0) })
}

func (w *plot) refundOvertakesItsEvent(place int) {
	w.order.isSlow = true
	c := w.anyCheckout(place)
	w.pay(c, place+later/2, w.newPayment(c))
	w.addRefund(c, place+later+later/2)
}

func (w *plot) addRefund(c *shopCheckout, place int) {
	choices := newDice(w.random.Uint64(), 0)
	w.addFor(c, place, func() { w.refundPayment(c, choices) })
}

// newCheckout is one that the shop is about to make. From then on, it wants that price for the order.
func (w *plot) newCheckout(place int) *shopCheckout {
	c := &shopCheckout{
		order: w.order, name: fmt.Sprintf("%s%c", w.order.ID, 'a'+w.order.checkouts), cents: (w.price + 99*w.random.Int64N(2)) / aCent,
		isRealMoney: !w.order.Test, seed: w.random.Uint64(), ready: make(chan struct{}), readyAt: place,
	}
	c.Checkout = &history.Checkout{
		Order: w.order.ID, Payer: "payer-" + c.name, Price: w.price, Test: w.order.Test, WebhookNamesOrder: true, RegistrationNamesOrder: true,
	}
	w.order.checkouts++
	w.addInTurn(place, func() { w.change(w.order, history.PriceAsked, c.Price) })
	return c
}

// The places of a registration that are no place in the script.
const (
	notRegistered = -1
	afterItsCase  = -2
)

func (w *plot) anyCheckout(place int) *shopCheckout {
	if w.price%aCent == 0 && w.random.percent(60) {
		return w.createdCheckout(place)
	}
	paid := place + later/2
	// Early, racing its payment, late, very late, or never.
	c := w.ownCheckout(place, anyOf(w.random, place, place, place, place, paid, paid+later, paid+3*later, paid+12*later, afterItsCase, afterItsCase, notRegistered))
	c.WebhookNamesOrder = w.random.percent(70)
	c.RegistrationNamesOrder = w.random.percent(70)
	if w.random.percent(15) { // the shop gives AllScale one amount, and the receiver another
		c.cents -= 100
	}
	return c
}

// createdCheckout comes from the receiver. The same request may get an earlier one, and then the story of this one ends.
func (w *plot) createdCheckout(place int) *shopCheckout {
	c := w.newCheckout(place)
	description := anyOf(w.random, "Your order", c.name)
	made := c.ready
	w.add(place, func() {
		defer close(made)
		w.create(c, description)
	})
	if w.random.percent(35) { // which changes nothing, unless the receiver was away
		w.addFor(c, place+w.random.IntN(6*later), func() { w.register(c, false) })
	}
	return c
}

// ownCheckout is one that the shop creates at AllScale, and registers by PUT or SQL.
func (w *plot) ownCheckout(place, registeredAt int) *shopCheckout {
	c := w.newCheckout(place)
	c.isOwn = true
	made := c.ready
	w.addInTurn(place, func() {
		defer close(made)
		w.createAtAllScale(c)
	})
	switch registeredAt {
	case notRegistered:
	case afterItsCase:
		c.then("unregistered", func() { w.register(c, false) })
	default:
		for attempt := range 1 + w.random.IntN(2) {
			bySQL := w.random.percent(25)
			w.addFor(c, registeredAt+attempt*later, func() { w.register(c, bySQL) })
		}
	}
	return c
}

func (c *shopCheckout) then(kindOfCase string, sequel func()) {
	c.sequelTo = kindOfCase
	c.sequel = sequel
}

func (w *plot) newPayment(c *shopCheckout) *history.Payment {
	return &history.Payment{
		Transaction: fmt.Sprintf("tx%s%04x", c.name[len("order"):], w.random.IntN(1<<16)),
		Cents:       c.cents, Sent: c.cents, Fee: max(c.cents*6/1000, 10), Test: c.Test,
	}
}

// anyEnding writes what becomes of a checkout from a place on.
func (w *plot) anyEnding(c *shopCheckout, place int) {
	p := w.newPayment(c)
	switch ending := w.random.IntN(100); {
	case ending < 4: // abandoned
	case ending < 11:
		w.expire(c, place, p)
	case ending < 13:
		p.Sent /= 2
		w.stall(c, place, p, history.SentBack, underpaid)
	case ending < 21:
		w.hold(c, place, p)
	case ending < 28:
		w.review(c, place, p)
	case ending < 34:
		w.deny(c, place, p)
	case ending < 41:
		p.Sent += anyOf(w.random, p.Cents/200, p.Cents/10, p.Cents/2, p.Cents)
		w.pay(c, place, p)
	case ending < 46:
		p.Test = !p.Test
		c.isRealMoney = false
		w.pay(c, place, p)
	case ending < 55:
		w.pay(c, place, p)
		w.payAgain(c, place+w.random.IntN(15*later))
	default:
		w.pay(c, place, p)
	}
}

func (w *plot) expire(c *shopCheckout, place int, p *history.Payment) {
	c.Ended = true
	w.addAtAllScale(c, place, func() { w.showUnpaid(c, expired) })
	if w.random.percent(35) {
		w.pay(c, place+2*later, p)
	}
}

// stall has money sent that AllScale does not confirm.
func (w *plot) stall(c *shopCheckout, place int, p *history.Payment, fate history.Fate, status int) {
	w.addAtAllScale(c, place, func() {
		w.meet(c, p, fate)
		w.showPaid(c, p, status)
	})
	w.addFor(c, place, func() { w.lookUp(c) })
}

// hold leaves money with AllScale. It may be confirmed after all, or the payer may send other money.
func (w *plot) hold(c *shopCheckout, place int, p *history.Payment) {
	c.Ended = true
	w.stall(c, place, p, history.Held, anyOf(w.random, failed, expired))
	if next := anyOf(w.random, nil, p, w.newPayment(c)); next != nil {
		c.then("funds_held", func() {
			w.confirm(c, next)
			w.sendWebhook(c, next, fresh)
		})
	}
}

func (w *plot) review(c *shopCheckout, place int, p *history.Payment) {
	w.stall(c, place, p, history.InReview, reviewing)
	end := func(fate history.Fate, status int) func() {
		return func() {
			w.meet(c, p, fate)
			w.showPaid(c, p, status)
			w.lookUp(c)
		}
	}
	confirm := func() {
		w.confirm(c, p)
		w.sendWebhook(c, p, fresh)
	}
	c.then("in_review", anyOf(w.random, func() {}, confirm, confirm, confirm, end(history.Confirmed, confirmed), end(history.Held, failed), end(history.SentBack, rejected)))
}

// deny sends a signed webhook that the API does not bear out, as someone who had the secret could.
func (w *plot) deny(c *shopCheckout, place int, p *history.Payment) {
	status := anyOf(w.random, canceled, expired, underpaid, confirmed)
	c.isUnknown = c.isOwn && w.random.percent(30)
	p.Sent = 0
	if !c.isUnknown && (status == confirmed || status == underpaid) {
		p.Sent = p.Cents / 4
	}
	w.addAtAllScale(c, place, func() {
		w.meet(c, p, history.Denied)
		switch {
		case c.isUnknown:
		case p.Sent == 0:
			w.showUnpaid(c, status)
		default:
			w.showPaid(c, p, status)
		}
	})
	w.addFor(c, place, func() { w.sendWebhook(c, p, fresh) })
}

func (w *plot) pay(c *shopCheckout, place int, p *history.Payment) {
	w.addAtAllScale(c, place, func() { w.confirm(c, p) })
	w.announce(c, place, p)
	if w.random.percent(6) {
		w.addRefund(c, place+w.random.IntN(3*later))
	}
}

// payAgain is a second payment of a checkout. The API goes on showing the first.
func (w *plot) payAgain(c *shopCheckout, place int) {
	p := w.newPayment(c)
	p.Transaction += "again"
	if w.random.percent(8) {
		p.Test = !p.Test
		c.isRealMoney = false
	}
	w.addAtAllScale(c, place, func() { w.meet(c, p, history.Confirmed) })
	w.announce(c, place, p)
}

// announce writes a payment's webhooks, and now and then a request to erase its payer.
func (w *plot) announce(c *shopCheckout, place int, p *history.Payment) {
	send := func(place int, how spelling) { w.addFor(c, place, func() { w.sendWebhook(c, p, how) }) }
	if w.random.percent(4) {
		w.addFor(c, place+w.random.IntN(4*later), func() { w.erase(c) })
	}
	switch fate := w.random.IntN(100); {
	case fate < 10: // lost
		return
	case fate < 15: // overtaken by the API, and by whatever is paid next
		place += 10 * later
	case fate < 25: // it waits in quarantine
		send(place, anyOf(w.random, garbled, garbled, stale))
		if w.random.percent(40) {
			w.addFor(c, place+later, func() { w.erase(c) })
		}
		place += 3 * later
	case fate < 27:
		send(place, forged)
	}
	send(place, fresh)
	for range w.random.IntN(3) {
		send(place+w.random.IntN(2)*w.random.IntN(6*later), anyOf(w.random, fresh, verbatim, newID))
	}
}
