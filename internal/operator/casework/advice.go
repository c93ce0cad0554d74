package casework

// The advice that depends on an order's whole money. Each function that begins with "if" is an Exception.

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/shopspring/decimal"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
)

const refundOrMove = "Refund it, or accept it for another order."

func when(applies bool, advice string) string {
	if applies {
		return advice
	}
	return ""
}

func ifMatched(c backoffice.Case) string {
	return when(isMatched(c), "See what the shop has done for the order, and stop it or refund the payment.")
}

func ifRefunded(c backoffice.Case) string {
	return when(standsAs(c, store.Refunded),
		"If the refund has reached the payer, close it as refunded. If it never went out, void the refund, and then accept the payment.")
}

func ifOtherMoneyWasRefunded(c backoffice.Case) string {
	return when(c.OtherMoneyRefunded && c.PaidExpected && !c.OrderPaid,
		"Find out whether the payer sent money twice. If so, accept it. If this is the money that went back, close it as ignored.")
}

func ifOrderPaid(c backoffice.Case) string { return when(c.OrderPaid, refundOrMove) }

func ifOrderIsFreeAgain(c backoffice.Case) string {
	return when(!c.OrderPaid, "The order no longer counts as paid. Accept it if the order should be fulfilled, or else refund it.")
}

func ifRegisteredSince(c backoffice.Case) string {
	return when(c.Expected != nil, "If the order was fulfilled, close it as fulfilled. If not, accept it.")
}

func ifDifferenceIsKnown(c backoffice.Case) string {
	due := cmp.Or(c.OrderPrice, c.Expected)
	switch {
	case c.Price == nil || due == nil:
		return ""
	case hasRefund(c):
		return "If what is left of it pays for the order, accept it. Or else refund the rest."
	case c.PaidOrderPrice || c.OrderPrice == nil && c.PaidExpected:
		return "It has the order's present price, so accept it if the order should be fulfilled. Or else refund it."
	case !sameMoney(*c.Price, *due):
		return "It is in another currency than the order. If it covers the price, accept it. Or else refund it."
	}
	missing := amountOf(*due).Sub(amountOf(*c.Price))
	difference := store.Price{Amount: missing.Abs().String(), Currency: due.Currency}
	if missing.IsPositive() {
		return fmt.Sprintf("%s is missing. Take the rest in another way, and then accept it. Or else refund it.", difference)
	}
	return fmt.Sprintf("%s too much came. Refund the difference, and then accept it. Or else refund it all.", difference)
}

// isTooMuch is true of a payment that is above its order's price, and of which nothing has been refunded yet.
func isTooMuch(c backoffice.Case) bool {
	due := cmp.Or(c.OrderPrice, c.Expected)
	if c.PaymentSeq == nil || c.Price == nil || due == nil || c.PaidOrderPrice || hasRefund(c) {
		return false
	}
	return sameMoney(*c.Price, *due) && amountOf(*c.Price).GreaterThan(amountOf(*due))
}

// ifPartsAddUp is for a shop that took the rest of a price through a second checkout of the same order.
func ifPartsAddUp(c backoffice.Case) string {
	parts, total := partsOfAPrice(c)
	if parts == nil {
		return ""
	}
	var others []string
	for _, part := range parts[1:] {
		others = append(others, fmt.Sprintf("payment %d of %s", part.Seq, part.Price))
	}
	addsUp := fmt.Sprintf("This and %s add up to %s, which has been the order's price, so nothing is owed back.", strings.Join(others, " and "), total)
	if c.OrderPaid {
		return addsUp + " Close it as fulfilled."
	}
	return addsUp + " Accept one of them, and close the rest as fulfilled."
}

// partsOfAPrice finds payments of the order that add up to one of its prices: the case's own, which comes first, with
// one other or with all the others. It returns no parts if there are none.
func partsOfAPrice(c backoffice.Case) (parts []backoffice.OrderPayment, total store.Price) {
	var own, others []backoffice.OrderPayment
	for _, p := range c.OrderPayments {
		if c.PaymentSeq != nil && p.Seq == *c.PaymentSeq {
			own = append(own, p)
		} else {
			others = append(others, p)
		}
	}
	if len(own) == 0 || len(others) == 0 {
		return nil, total
	}
	for _, rest := range append(slices.Collect(slices.Chunk(others, 1)), others) {
		parts = slices.Concat(own, rest)
		// Two payments that each had the right price are a double payment, even if the cart once came to their sum.
		if !slices.ContainsFunc(parts, func(p backoffice.OrderPayment) bool { return p.WasWrongAmount }) {
			continue
		}
		if i := slices.IndexFunc(c.OrderPrices, func(price store.Price) bool { return addUpTo(parts, price) }); i >= 0 {
			return parts, c.OrderPrices[i]
		}
	}
	return nil, total
}

func addUpTo(parts []backoffice.OrderPayment, price store.Price) bool {
	var sum decimal.Decimal
	for _, part := range parts {
		if !sameMoney(part.Price, price) {
			return false
		}
		sum = sum.Add(amountOf(part.Price))
	}
	return sum.Equal(amountOf(price))
}

// sameMoney is true if two amounts may be added, for advice. The payer may pick either stablecoin.
func sameMoney(a, b store.Price) bool {
	isStablecoin := func(p store.Price) bool {
		return slices.Contains([]string{"USDT", "USDC"}, strings.ToUpper(p.Currency))
	}
	return strings.EqualFold(a.Currency, b.Currency) || isStablecoin(a) && isStablecoin(b)
}

// amountOf parses an amount that Postgres wrote.
func amountOf(p store.Price) decimal.Decimal { return decimal.RequireFromString(p.Amount) }

// priceHistory names each price that the case's order has had. It is empty if the price never changed.
func priceHistory(c backoffice.Case) string {
	var prices []string
	for _, price := range c.OrderPrices {
		prices = append(prices, price.String())
	}
	prices = slices.Compact(prices)
	return when(len(prices) > 1, "The order's price was "+strings.Join(prices, ", then ")+".")
}
