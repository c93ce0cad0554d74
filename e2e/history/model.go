package history

// The match, as docs/events.md gives it.

const (
	received    = "payment.received"
	matchedLate = "payment.matched"

	matched      = "matched"
	unregistered = "unregistered"
	testCoins    = "test_coins"
	wrongAmount  = "wrong_amount"
	paidTwice    = "paid_twice"
)

// order is what may be paid once. Test and real money are apart.
type order struct {
	id   string
	test bool
}

// orderOf is the registered one, else the webhook's, else the checkout itself.
func orderOf(c *Checkout, p *Payment, registered bool) order {
	if c.WebhookNamesOrder || registered && c.RegistrationNamesOrder {
		return order{c.Order, p.Test}
	}
	return order{c.ID, p.Test}
}

// expectedMatch is the first row of the table that applies.
func expectedMatch(c *Checkout, p *Payment, registered, orderIsPaid bool) string {
	roundedDown := c.Price / 100
	roundedUp := (c.Price + 99) / 100
	switch {
	case !registered:
		return unregistered
	case p.Test && !c.Test:
		return testCoins
	case p.Cents != roundedDown && p.Cents != roundedUp:
		return wrongAmount
	case orderIsPaid:
		return paidTwice
	default:
		return matched
	}
}
