package casework

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/cases"
)

// price reads "5", which is in USD, or "5 EUR".
func price(text string) store.Price {
	words := append(strings.Fields(text), "USD")
	return store.Price{Amount: words[0], Currency: words[1]}
}

// caseOf is about an order's first payment. A payment that ends in "!" has been a wrong amount.
func caseOf(kind store.CaseKind, prices, payments []string) backoffice.Case {
	c := backoffice.Case{Kind: kind, PaymentSeq: new(int64(1)), Match: new(store.Match(kind))}
	for _, text := range prices {
		c.OrderPrices = append(c.OrderPrices, price(text))
		c.OrderPrice = new(price(text))
	}
	for i, text := range payments {
		text, wrong := strings.CutSuffix(text, "!")
		c.OrderPayments = append(c.OrderPayments, backoffice.OrderPayment{Seq: int64(i + 1), Price: price(text), WasWrongAmount: wrong})
	}
	c.Price = &c.OrderPayments[0].Price
	return c
}

func TestAdviceLooksAtTheOrdersWholeMoney(t *testing.T) {
	type list = []string
	for name, row := range map[string]struct {
		kind             store.CaseKind
		prices, payments list
		orderPaid        bool
		want             string
	}{
		"too little":          {"wrong_amount", list{"100"}, list{"40!"}, false, `^60.00 USD is missing.*refund it\.$`},
		"too much":            {"wrong_amount", list{"500", "5"}, list{"500!"}, false, `^495.00 USD too much.*was 500.00 USD, then 5.00 USD\.$`},
		"another currency":    {"wrong_amount", list{"100"}, list{"40 EUR!"}, false, `^It is in another currency`},
		"the other coin":      {"wrong_amount", list{"100 USDT"}, list{"40 USDC!"}, false, `^60.00 USDT is missing`},
		"the same price anew": {"wrong_amount", list{"100", "100.0"}, list{"40!"}, false, `refund it\.$`},

		"two parts":               {"wrong_amount", list{"100", "60"}, list{"40!", "60"}, true, `^This and payment 2 of 60.00 USD add up to 100.00 USD.*Close it as fulfilled`},
		"two parts, one declined": {"declined", list{"100", "60"}, list{"60", "40!"}, false, `add up to 100.00 USD.*Accept one of them`},
		"the second part, late":   {"paid_twice", list{"100", "60"}, list{"60", "40!"}, true, `add up to 100.00 USD`},
		"three parts":             {"wrong_amount", list{"100", "30"}, list{"40!", "30", "30!"}, true, `payment 2 of 30.00 USD and payment 3 of 30.00 USD add up`},
		"two parts and a stray":   {"wrong_amount", list{"100", "60"}, list{"40!", "7!", "60"}, true, `^This and payment 3 of 60.00 USD add up`},
		"parts that fall short":   {"wrong_amount", list{"100", "50"}, list{"40!", "50"}, true, `^Refund it`},
		"parts in two currencies": {"wrong_amount", list{"100", "60"}, list{"40 EUR!", "60"}, true, `^Refund it`},
		"a true double payment":   {"paid_twice", list{"100", "50"}, list{"50", "50"}, true, `^Refund it`},
		"its rival was declined":  {"paid_twice", list{"50"}, list{"50", "50"}, false, `^The order no longer counts as paid`},
	} {
		c := caseOf(row.kind, row.prices, row.payments)
		c.OrderPaid = row.orderPaid
		assert.Regexp(t, row.want, Advice(c), name)
	}
	assert.Equal(t, "receiver refund 1 --amount AMOUNT", Commands(caseOf("wrong_amount", list{"5"}, list{"500!"}))[0])
}

func TestWhatARefundWarnsOf(t *testing.T) {
	now := time.Date(2026, 12, 3, 12, 0, 0, 0, time.UTC)
	for name, row := range map[string]struct {
		matched, awaited bool
		cases.Transfer
		want string
	}{
		"a shop that has had the event": {matched: true, want: `^$`},
		"an event that ships nothing":   {awaited: true, want: `^$`},
		"all of it, still waiting":      {matched: true, awaited: true, want: "marked as withdrawn"},
		"a part, still waiting":         {matched: true, awaited: true, Transfer: cases.Transfer{Amount: "1"}, want: `, and will still fulfil the order\.$`},
		"earlier today":                 {Transfer: cases.Transfer{At: now.Add(-time.Hour)}, want: `^$`},
		"last month":                    {Transfer: cases.Transfer{At: now.AddDate(0, 0, -3)}, want: "2026-11-30.*November 2026 changes"},
	} {
		left := backoffice.Refundable{PaymentSeq: new(int64(1)), Coin: "USDT", Remaining: new("5"), Usual: new("5"), Matched: row.matched, Awaited: row.awaited}
		effect, err := refunding(left, row.Transfer, now)
		require.NoError(t, err)
		assert.Regexp(t, row.want, strings.Join(effect.Warnings, " "), name)
	}
}
