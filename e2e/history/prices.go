package history

import (
	"slices"
	"strings"
	"time"
)

// quote is a price that the shop gave the receiver for an order, at some moment of a span. If it may never have arrived, the span has no end.
type quote struct {
	Span
	price    int64
	checkout string
}

func (j *judge) quotes(order string) (quotes []quote) {
	for _, c := range j.attempts[order] {
		if span := j.registration(c.ID); c.RegistrationNamesOrder && span.Begin != never {
			quotes = append(quotes, quote{span, c.Price, c.ID})
		}
	}
	for _, s := range j.Steps {
		switch {
		case s.Action != Create || s.Order != order || strings.HasPrefix(s.Result, "4"):
		case s.Checkout == "":
			quotes = append(quotes, quote{Span: Span{s.Begin, never}, price: s.Price})
		case s.Result == "200" && j.holds(s): // the receiver gave out an earlier checkout as the order's present one
			quotes = append(quotes, quote{Span: s.Span, price: s.Price})
		}
	}
	return quotes
}

// lastQuoteWas is true if, from a checkout's first payment until a later time, the last price that the shop had given
// the receiver was surely such a one.
func (j *judge) lastQuoteWas(c *Checkout, until time.Duration, such func(price int64) bool) bool {
	quotes := j.quotes(c.Order)
	// A registration that names no order becomes the order's once the payment names that.
	rivals := append(slices.Clone(quotes), quote{j.registration(c.ID), c.Price, c.ID})
	return slices.ContainsFunc(quotes, func(last quote) bool {
		inTime := last.End < c.Payments[0].PaidAt || last.checkout == c.ID // a payment waits for its own registration
		return such(last.price) && inTime && !slices.ContainsFunc(rivals, func(other quote) bool {
			return !such(other.price) && other.overlaps(Span{last.Begin, until})
		})
	})
}

// cartAt is what an order cost at a moment.
func (j *judge) cartAt(order string, at time.Duration) (price int64) {
	for _, e := range j.ledger[order] {
		if e.Kind == CartChanged && e.At <= at {
			price = e.Price
		}
	}
	return price
}
