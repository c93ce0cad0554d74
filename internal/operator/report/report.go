// Package report sums up a period for the books. Amounts are exact, different
// coins are never added together, and nothing is estimated.
package report

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/shopspring/decimal"

	"github.com/allscalereceiver/allscale-receiver/internal/operator/export"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
)

// Request says what to sum up.
type Request struct {
	// Since is the first moment that counts, and Until the first that does not.
	Since, Until time.Time
	Zone         *time.Location
	Store        string
	ByDay        bool
	TestCoins    bool
}

type section string

const (
	payments section = "payments"
	prices   section = "prices"
	payouts  section = "payouts"
	// Each of these two sections is left out if it has no lines.
	refunded section = "refunded"
	open     section = "open"
)

var sections = []section{payments, prices, payouts, refunded, open}

func (s section) isOptional() bool { return s == refunded || s == open }

// group is the key of a report's line. Only amounts of the same group are added together.
type group struct {
	section    section
	day, store string
	test       bool
	unit       string // a coin or a currency
	event      string // a payout's event, a case's kind, or what refundEvent gives
}

// sum adds up the amounts that are known, and counts those that are not.
type sum struct {
	total          decimal.Decimal
	known, unknown int64
}

func (s *sum) add(amount *string) {
	if amount == nil {
		s.unknown++
		return
	}
	// Postgres wrote the number, so it parses.
	s.total = s.total.Add(decimal.RequireFromString(*amount))
	s.known++
}

// String formats the total. It is empty if no amount is known, which is not the same as a total of 0.
func (s sum) String() string {
	if s.known == 0 {
		return ""
	}
	return s.total.StringFixed(max(2, places(s.total)))
}

// places counts the digits after the decimal point, without trailing zeros.
func places(amount decimal.Decimal) int32 {
	return -decimal.RequireFromString(amount.String()).Exponent()
}

type line struct {
	group
	count            int64
	amount, fee, net sum
	overpaid         sum
}

type summary struct {
	Request
	lines   map[group]*line
	leftOut int64 // payments in test coins
	refunds []backoffice.Refund
}

func (s *summary) count(g group, at time.Time, amount *string) *line {
	if s.ByDay {
		g.day = at.In(s.Zone).Format(time.DateOnly)
	}
	if s.lines[g] == nil {
		s.lines[g] = &line{group: g}
	}
	l := s.lines[g]
	l.count++
	l.amount.add(amount)
	return l
}

// summarise adds up the period's payments, refunds, cases and payouts. It calls visit with each payment that it counts.
func summarise(ctx context.Context, books backoffice.Books, r Request, visit func(backoffice.BookedPayment) error) (*summary, error) {
	s := &summary{Request: r, lines: map[group]*line{}}
	err := books.EachPayment(ctx, func(p backoffice.BookedPayment) error {
		if p.Test && !r.TestCoins {
			s.leftOut++
			return nil
		}
		paid := s.count(group{section: payments, store: p.Store, test: p.Test, unit: p.Coin}, p.ReceivedAt, &p.Amount)
		paid.fee.add(p.Fee)
		paid.net.add(p.Net)
		paid.overpaid.add(p.Overpaid)
		s.count(group{section: prices, store: p.Store, test: p.Test, unit: p.Currency}, p.ReceivedAt, &p.Price)
		return visit(p)
	})
	if err != nil {
		return nil, err
	}
	err = books.EachRefund(ctx, func(f backoffice.Refund) error {
		if !f.Test || r.TestCoins {
			s.count(group{section: refunded, store: f.Store, test: f.Test, unit: refundCoin(f), event: refundEvent(f)}, f.RefundedAt, f.AmountCoins)
			s.refunds = append(s.refunds, f)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	err = books.EachOpenCase(ctx, func(c backoffice.BookedCase) error {
		if !c.Test || r.TestCoins {
			s.count(group{section: open, store: c.Store, test: c.Test, unit: c.Coin, event: string(c.Kind)}, c.At, c.Amount)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return s, books.EachPayout(ctx, func(e backoffice.BookedPayout) error {
		s.count(group{section: payouts, store: e.Store, unit: e.Coin, event: e.Event}, e.ReceivedAt, e.Amount)
		return nil
	})
}

func refundCoin(f backoffice.Refund) string { return strings.ToUpper(export.Text(f.CoinSymbol)) }

// refundEvent is the kind of the case that a refund closed, or else says what the row is.
func refundEvent(f backoffice.Refund) string {
	switch {
	case f.Voids != nil:
		return "void"
	case f.CaseKind != nil:
		return string(*f.CaseKind)
	default:
		return "refund"
	}
}

func (s *summary) linesOf(wanted section) []*line {
	lines := slices.DeleteFunc(slices.Collect(maps.Values(s.lines)), func(l *line) bool { return l.section != wanted })
	slices.SortFunc(lines, func(a, b *line) int {
		return cmp.Or(cmp.Compare(a.day, b.day), cmp.Compare(a.store, b.store), cmp.Compare(a.shownUnit(), b.shownUnit()), cmp.Compare(a.event, b.event))
	})
	return lines
}

func (g group) shownUnit() string { return backoffice.Payment{CoinSymbol: g.unit, Test: g.test}.Coin() }

const clock = "received_at"

// period returns the report's opening sentences: the period, its time zone, and the clock by which rows are dated.
func (s *summary) period() []string {
	const layout = "2006-01-02 15:04:05 -07:00"
	from := "the beginning"
	if !s.Since.IsZero() {
		from = s.Since.In(s.Zone).Format(layout)
	}
	return []string{
		fmt.Sprintf("From %s up to %s, in the time zone %s.", from, s.Until.In(s.Zone).Format(layout), s.Zone),
		"By the receiver's clock, when it first had each payment or payout (" + clock + ").",
	}
}

// remarks say what the figures leave out.
func (s *summary) remarks() (remarks []string) {
	var all, withoutFee, withoutAmount, refundsWithoutAmount int64
	for _, l := range s.lines {
		if l.section == refunded {
			refundsWithoutAmount += l.amount.unknown
		}
		if l.section == payouts {
			withoutAmount += l.amount.unknown
		}
		if l.section == payments {
			all += l.count
			withoutFee += max(l.fee.unknown, l.net.unknown)
		}
	}
	say := func(applies bool, remark string) {
		if applies {
			remarks = append(remarks, remark)
		}
	}
	say(s.Store != "", "Only the store "+s.Store+".")
	say(s.Until.After(time.Now()), "The period is not over.")
	say(withoutFee > 0, fmt.Sprintf("The fee or the net amount is not known for %d of %d payment(s). Those columns sum only the others.", withoutFee, all))
	say(withoutAmount > 0, fmt.Sprintf("%d payout event(s) came without an amount.", withoutAmount))
	say(len(s.refunds) > 0, "A refund counts on its own day, whenever its payment came.")
	say(refundsWithoutAmount > 0, fmt.Sprintf("%d refund(s) or void(s) were recorded without an amount.", refundsWithoutAmount))
	say(s.leftOut > 0, fmt.Sprintf("%d payment(s) in test coins are left out; --test shows them.", s.leftOut))
	return remarks
}
