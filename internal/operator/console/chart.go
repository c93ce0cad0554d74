package console

import (
	"time"

	"github.com/shopspring/decimal"

	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
)

const (
	chartDays   = 30
	chartHeight = 1000 // in the SVG's own units
)

// chart is the overview's bar chart, with a bar for each day. If Coin is set, a bar is that coin's total amount.
// Otherwise it is the number of payments, since amounts in different coins cannot be added. Test coins are left out.
type chart struct {
	Coin                string
	Bars                []bar
	Total, Top, Half    decimal.Decimal
	First, Middle, Last time.Time
}

type bar struct {
	Day          time.Time
	Value        decimal.Decimal
	X, Y, Height int64
}

func newChart(totals []backoffice.DayTotal, today time.Time, coin string) chart {
	c := chart{Coin: coin, Bars: make([]bar, chartDays), First: today.Add(-(chartDays - 1) * day), Middle: today.Add(-chartDays / 2 * day), Last: today}
	var highest decimal.Decimal
	for _, total := range totals {
		i := total.Day.Sub(c.First) / day
		if i < 0 || i >= chartDays || total.Test || coin != "" && coin != total.CoinSymbol {
			continue
		}
		value := decimal.NewFromInt(total.Payments)
		if coin != "" {
			value = decimal.RequireFromString(total.AmountCoins) // Postgres wrote the number, so it parses
		}
		c.Bars[i].Value = c.Bars[i].Value.Add(value)
		c.Total = c.Total.Add(value)
		highest = decimal.Max(highest, c.Bars[i].Value)
	}
	c.Half = roundUp(highest.Mul(decimal.New(5, -1)))
	c.Top = c.Half.Add(c.Half)
	for i := range c.Bars {
		b := &c.Bars[i]
		// Rounded up, so that a day with one payment among thousands still shows.
		b.Height = b.Value.Mul(decimal.NewFromInt(chartHeight)).Div(c.Top).Ceil().IntPart()
		b.Day = c.First.Add(time.Duration(i) * day)
		b.X = int64(i)*10 + 1
		b.Y = chartHeight - b.Height
	}
	return c
}

// Figure formats one of the chart's values: a count, or an amount with its coin.
func (c chart) Figure(value decimal.Decimal) string {
	if c.Coin == "" {
		return grouped(value.String())
	}
	return amount(value.String()) + " " + short(c.Coin)
}

// roundUp rounds up to a whole number with one significant digit, for the axis.
func roundUp(n decimal.Decimal) decimal.Decimal {
	n = decimal.Max(n.Ceil(), decimal.NewFromInt(1))
	return n.RoundCeil(1 - int32(len(n.String()))) //nolint:gosec // A count of digits.
}
